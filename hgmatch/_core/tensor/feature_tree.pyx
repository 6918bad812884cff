"""A k-d tree over triangle features, for queries that want hundreds of neighbours in no particular order.

Such queries are what ``cKDTree`` is slow at, since it keeps a heap. Here hits pile up in a buffer that is
cut back now and then, and one buffer serves all six vertex orders of a query triangle. Queries are taken in the
tree's order, so that each finds its leaves in the cache, and can guess its radius from the one before.
"""

import numpy as np

cimport cython
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, isfinite, sqrtf
from libc.stdint cimport int32_t, uint32_t
from libc.string cimport memcpy, memset

from ..common cimport MAX_DEPTH, PyErr_CheckSignals, index_t
from .feature_items cimport BUCKETS, Item, enclose, select, sort_roughly
from ..vector cimport lowest_set_bit, wide_void

cdef enum:
    # Budget: one bit each in a word; scanning so many costs about as much as one more level of branching
    LEAF_SIZE = 32
    TWIG_LEVELS = 5  # Budget: a twig is a node with up to LEAF_SIZE leaves, whose boxes are all tested at once
    # Budget: items for which a counting sort splits several levels at once. Fewer are split by selection,
    LEAST_SORTED = 128
    MOST_SORTED = 262144  # Budget: and so are more, whose copy would not stay in the cache
    UNSPLIT = 3  # an axis
    SAMPLE = 64  # Budget: items that choose a node's axis
    MAX_GUESSES = 12  # Budget: of a bound by interpolation, which takes about four unless hits tie; then by halving
    # Budget: queries that hand on their radius; a fixed number, so that ties fall alike on any number of threads
    RUN = 64
    HITS_PER_BATCH = 1000000  # Budget: a tenth of a second between looks at Ctrl-C
    ITEMS_PER_BATCH = 10000000  # Budget: the same while building

# Budget: between queries, the squared radius varies by about 1.4 / sqrt(k) of itself. Twice that seldom fails.
cdef float GUESS_MARGIN = 3


cdef struct Leaf:  # the same bytes as its items, arranged for vectors
    float features[3][LEAF_SIZE]
    index_t numbers[LEAF_SIZE]


cdef struct Hits:
    float* distances  # squared
    uint32_t* numbers  # 8 * triangle + variant
    Py_ssize_t count
    float bound  # no further hit is this far


@cython.final
cdef class FeatureTree:
    """A balanced tree in an array: node v has the children 2v and 2v + 1, and its items are contiguous.

    A leaf is full or empty, but for the last, whose spare items are infinitely far.
    """

    cdef float[:, ::1] storage
    cdef float[:, ::1] boxes  # per node: three minima, three maxima
    cdef float[:, :, ::1] twigs  # the same for the leaves of each twig, side by side
    cdef unsigned char[::1] axes  # along which each node is split
    cdef Item* items
    cdef Py_ssize_t size, n_filled
    cdef int depth, twig_depth

    def __init__(self, const float[:, ::1] features, int n_threads):
        cdef Py_ssize_t t, node, batch, stop, n_nodes, per_batch, n_bad = 0
        cdef int level
        self.size, self.n_filled = features.shape[0], (features.shape[0] + LEAF_SIZE - 1) // LEAF_SIZE
        while self.n_filled > 1 << self.depth:
            self.depth += 1
        self.storage = np.empty((self.n_filled * LEAF_SIZE + 1, 4), np.float32)
        self.storage[self.size:] = INFINITY
        self.boxes = np.empty((2 << self.depth, 6), np.float32)
        self.axes = np.full(2 << self.depth, UNSPLIT, np.uint8)
        cdef float[:, :, ::1] copies = np.empty((n_threads, min(self.size + 1, <Py_ssize_t>MOST_SORTED), 5), np.float32)
        self.items = <Item*>&self.storage[0, 0]
        for batch in range(0, self.size, ITEMS_PER_BATCH):
            stop = min(self.size, batch + ITEMS_PER_BATCH)
            for t in prange(batch, stop, nogil=True, num_threads=n_threads, schedule="static"):
                self.items[t].feature[0] = features[t, 0]
                self.items[t].feature[1] = features[t, 1]
                self.items[t].feature[2] = features[t, 2]
                self.items[t].number = t
                n_bad += not isfinite(features[t, 0] + features[t, 1] + features[t, 2])
            PyErr_CheckSignals()
        if n_bad:  # a selection among NaNs would never end
            raise ValueError("features must be finite")
        for level in range(self.depth + 1):
            n_nodes = 1 << level
            per_batch = max(n_nodes * ITEMS_PER_BATCH // (self.size + 1), n_threads)
            for batch in range(0, n_nodes, per_batch):
                stop = min(n_nodes, batch + per_batch)
                for node in prange(batch, stop, nogil=True, num_threads=n_threads, schedule="static"):
                    if level == self.depth:
                        self.close_leaf(node)
                    elif self.axes[n_nodes + node] == UNSPLIT:
                        self.split(level, node, <Item*>&copies[threadid(), 0, 0])
                PyErr_CheckSignals()
        for node in range((1 << self.depth) - 1, 0, -1):
            for t in range(3):
                self.boxes[node, t] = min(self.boxes[2 * node, t], self.boxes[2 * node + 1, t])
                self.boxes[node, 3 + t] = max(self.boxes[2 * node, 3 + t], self.boxes[2 * node + 1, 3 + t])
        self.twig_depth = max(self.depth - TWIG_LEVELS, 0)
        self.twigs = np.empty((1 << self.twig_depth, 6, LEAF_SIZE), np.float32)
        self.twigs[:, :, :], n_nodes = INFINITY, 1 << (self.depth - self.twig_depth)
        for node in range(1 << self.depth):
            for t in range(6):
                self.twigs[node // n_nodes, t, node % n_nodes] = self.boxes[(1 << self.depth) + node, t]

    cdef inline Py_ssize_t start(self, int level, Py_ssize_t node) noexcept nogil:
        return min(((node * self.n_filled) >> level) * LEAF_SIZE, self.size)

    cdef void split(self, int level, Py_ssize_t node, Item* copy) noexcept nogil:
        """Along the widest axis, for as many levels as leave the parts reasonably thick."""
        cdef Py_ssize_t first = self.start(level, node), last = self.start(level, node + 1), part, cut
        cdef index_t ends[BUCKETS + 1]
        cdef float box[6]
        cdef float width, second = 0
        cdef int axis, widest = 0, levels = 1, bucket = 0
        enclose(self.items, first, last, (last - first) // SAMPLE + 1, box)
        for axis in range(1, 3):
            second = max(second, min(box[3 + axis] - box[axis], box[3 + widest] - box[widest]))
            if box[3 + axis] - box[axis] > box[3 + widest] - box[widest]:
                widest = axis
        width, ends[0], ends[1] = box[3 + widest] - box[widest], 0, last - first
        if LEAST_SORTED <= last - first <= MOST_SORTED and 1e-30 < width < INFINITY:
            # One more level, unless the levels below could no longer make the parts square.
            while level + levels < self.depth and width / (1 << levels) * min(self.depth - level - levels, 3) > second:
                levels += 1
            sort_roughly(self.items + first, last - first, widest, box[widest], width, copy, ends)
        last = first
        for part in range(1, 1 << levels):
            cut = self.start(level + levels, (node << levels) + part)
            while first + ends[bucket + 1] < cut:
                bucket += 1
            select(self.items, max(first + ends[bucket], last), first + ends[bucket + 1], cut, widest)
            last = cut
        for part in range(levels):
            memset(&self.axes[((1 << level) + node) << part], widest, 1 << part)

    cdef void close_leaf(self, Py_ssize_t node) noexcept nogil:
        cdef Py_ssize_t t, axis, first = self.start(self.depth, node), last = self.start(self.depth, node + 1)
        cdef Leaf leaf
        enclose(self.items, first, last, 1, &self.boxes[(1 << self.depth) + node, 0])
        if first < last:
            for t in range(LEAF_SIZE):
                leaf.numbers[t] = self.items[first + t].number
                for axis in range(3):
                    leaf.features[axis][t] = self.items[first + t].feature[axis]
            memcpy(&self.items[first], &leaf, sizeof(Leaf))

    def query(self, const float[:, :, ::1] queries, Py_ssize_t k, int n_threads):
        """The k nearest (item, variant) pairs of each query, which has up to 8 variants.

        Returns their distances, items and variants, each of shape (n_queries, k).
        """
        if k > queries.shape[1] * self.size:
            raise ValueError(f"cannot find {k} neighbours among {queries.shape[1] * self.size}")
        if not np.isfinite(queries).all():
            raise ValueError("queries must be finite")
        cdef Py_ssize_t n = queries.shape[0], n_runs = (n + RUN - 1) // RUN if k else 0
        cdef Py_ssize_t per_batch = max(HITS_PER_BATCH // max(RUN * k, 1), n_threads)
        cdef float[:, ::1] distances = np.empty((n, k), np.float32)
        cdef index_t[:, ::1] numbers = np.empty((n, k), np.int32)
        cdef unsigned char[:, ::1] variants = np.empty((n, k), np.uint8)
        cdef float[:, ::1] hit_distances = np.empty((n_threads, 2 * k + 3 * LEAF_SIZE), np.float32)
        cdef uint32_t[:, ::1] hit_numbers = np.empty((n_threads, 2 * k + 3 * LEAF_SIZE), np.uint32)
        cdef const Py_ssize_t[::1] order = self.leaves_of(queries, n_threads).argsort(kind="stable")
        cdef Hits hits
        cdef Py_ssize_t batch, stop, run, turn, q
        cdef float guess, margin = 1 + GUESS_MARGIN / sqrtf(k)
        for batch in range(0, n_runs, per_batch):
            stop = min(n_runs, batch + per_batch)
            for run in prange(batch, stop, nogil=True, num_threads=n_threads, schedule="dynamic"):
                hits, guess = Hits(&hit_distances[threadid(), 0], &hit_numbers[threadid(), 0], 0, 0), INFINITY
                for turn in range(run * RUN, min(n, (run + 1) * RUN)):
                    q = order[turn]
                    search(self, &queries[q, 0, 0], queries.shape[1], k, guess, &hits)
                    if hits.count < k:
                        search(self, &queries[q, 0, 0], queries.shape[1], k, INFINITY, &hits)
                    guess = margin * hits.bound
                    unpack(&hits, &distances[q, 0], &numbers[q, 0], &variants[q, 0])
            PyErr_CheckSignals()
        return np.asarray(distances), np.asarray(numbers), np.asarray(variants)

    cdef leaves_of(self, const float[:, :, ::1] queries, int n_threads):
        """The leaf in whose cell the first variant of each query lies."""
        numbers = np.empty(queries.shape[0], np.int32)
        cdef index_t[::1] leaves = numbers
        cdef Py_ssize_t q, node, axis
        for q in prange(queries.shape[0], nogil=True, num_threads=n_threads, schedule="static"):
            node = 1
            while node < 1 << self.depth:
                axis = self.axes[node]
                node = 2 * node + (queries[q, 0, axis] > self.boxes[2 * node, 3 + axis])
            leaves[q] = node
        return numbers


cdef void search(
    FeatureTree tree, const float* variants, Py_ssize_t n_variants, Py_ssize_t k, float bound, Hits* hits
) noexcept nogil:
    """The k nearest, or fewer if fewer have a squared distance below ``bound``."""
    cdef Py_ssize_t stack[MAX_DEPTH]
    cdef float gaps[MAX_DEPTH]
    cdef Py_ssize_t node, top, variant, n_twigs = 1 << tree.twig_depth
    cdef float left, right, x, y, z
    hits.count, hits.bound = 0, bound
    for variant in range(n_variants):
        x, y, z = variants[3 * variant], variants[3 * variant + 1], variants[3 * variant + 2]
        stack[0], gaps[0], top = 1, gap(&tree.boxes[1, 0], 1, x, y, z), 1
        while top:
            top -= 1
            node = stack[top]
            if gaps[top] >= hits.bound:
                continue
            if node < n_twigs:  # the nearer child goes on top
                left, right = gap(&tree.boxes[2 * node, 0], 1, x, y, z), gap(&tree.boxes[2 * node + 1, 0], 1, x, y, z)
                stack[top], gaps[top] = 2 * node + (left <= right), max(left, right)
                stack[top + 1], gaps[top + 1] = 2 * node + (left > right), min(left, right)
                top += 2
            else:
                visit(tree, node - n_twigs, x, y, z, variant, k, hits)
    if hits.count >= k:
        keep_nearest(hits, k)


cdef wide_void visit(
    FeatureTree tree, Py_ssize_t twig, float x, float y, float z, uint32_t variant, Py_ssize_t k, Hits* hits
) noexcept nogil:
    """Scan those leaves of a twig that are within the bound."""
    cdef const float* box = &tree.twigs[twig, 0, 0]
    cdef float gaps[LEAF_SIZE]
    cdef uint32_t t, bits = 0
    cdef Py_ssize_t leaf
    for t in range(LEAF_SIZE):
        gaps[t] = gap(box + t, LEAF_SIZE, x, y, z)
        bits |= <uint32_t>(gaps[t] < hits.bound) << t
    while bits:
        t, bits = lowest_set_bit(bits), bits & (bits - 1)
        if gaps[t] < hits.bound:
            leaf = (twig << (tree.depth - tree.twig_depth)) + t
            scan(<Leaf*>&tree.items[tree.start(tree.depth, leaf)], x, y, z, variant, hits)
            if hits.count >= 2 * k:
                keep_nearest(hits, k)


cdef inline float gap(const float* box, Py_ssize_t step, float x, float y, float z) noexcept nogil:
    """The squared distance from a point to a box, whose six numbers lie ``step`` apart."""
    return (
        square(x - min(max(x, box[0]), box[3 * step]))
        + square(y - min(max(y, box[step]), box[4 * step]))
        + square(z - min(max(z, box[2 * step]), box[5 * step]))
    )


cdef inline void scan(const Leaf* leaf, float x, float y, float z, uint32_t variant, Hits* hits) noexcept nogil:
    """Add the hits among a leaf's items."""
    cdef float distances[LEAF_SIZE]
    cdef uint32_t t, bits = 0
    cdef Py_ssize_t count = hits.count
    for t in range(LEAF_SIZE):
        distances[t] = (
            square(leaf.features[0][t] - x) + square(leaf.features[1][t] - y) + square(leaf.features[2][t] - z)
        )
        bits |= <uint32_t>(distances[t] < hits.bound) << t
    while bits:
        t = lowest_set_bit(bits)
        hits.distances[count], hits.numbers[count] = distances[t], <uint32_t>leaf.numbers[t] << 3 | variant
        bits, count = bits & (bits - 1), count + 1
    hits.count = count


cdef wide_void keep_nearest(Hits* hits, Py_ssize_t k) noexcept nogil:
    """Search for a bound with k hits below it. Where ties forbid that, the earliest of them stay."""
    cdef float* distances = hits.distances
    cdef Py_ssize_t h, t, word, n_words = (hits.count + LEAF_SIZE - 1) // LEAF_SIZE, count = 0
    cdef int32_t below, n_low = 0, n_high = hits.count, turn = 0, farthest = 0
    cdef float middle, low = 0, high
    cdef uint32_t bits
    for h in range(hits.count):
        farthest = max(farthest, rank_of(distances[h]))
    high = of_rank(farthest + 1)
    for h in range(LEAF_SIZE):
        distances[hits.count + h] = INFINITY
    while n_high > k and rank_of(high) - rank_of(low) > 1:  # n_low < k lie below low, and n_high >= k below high
        turn += 1
        middle = low + (high - low) * (k - n_low) / (n_high - n_low)
        if turn > MAX_GUESSES or not low < middle < high:
            middle = of_rank(rank_of(low) + (rank_of(high) - rank_of(low)) // 2)
        below = 0
        for h in range(n_words * LEAF_SIZE):
            below += distances[h] < middle
        if below < k:
            low, n_low = middle, below
        else:
            high, n_high = middle, below
    if n_high > k:
        for h in range(hits.count):
            if distances[h] == low:
                n_low += 1
                distances[h] = low if n_low <= k else INFINITY
    for word in range(n_words):
        bits = 0
        for t in range(LEAF_SIZE):
            bits |= <uint32_t>(distances[word * LEAF_SIZE + t] < high) << <uint32_t>t
        while bits:
            h = word * LEAF_SIZE + lowest_set_bit(bits)
            distances[count], hits.numbers[count] = distances[h], hits.numbers[h]
            bits, count = bits & (bits - 1), count + 1
    hits.count, hits.bound = k, of_rank(rank_of(high) - 1)


cdef wide_void unpack(const Hits* hits, float* distances, index_t* numbers, unsigned char* variants) noexcept nogil:
    cdef Hits own = hits[0]
    cdef Py_ssize_t h
    for h in range(own.count):
        distances[h], numbers[h] = sqrtf(own.distances[h]), own.numbers[h] >> 3
    for h in range(own.count):
        variants[h] = own.numbers[h] & 7


cdef inline float square(float value) noexcept nogil:
    return value * value


cdef inline int32_t rank_of(float value) noexcept nogil:
    """The place of a number that is not negative among all of its type."""
    cdef int32_t rank
    memcpy(&rank, &value, sizeof(float))
    return rank


cdef inline float of_rank(int32_t rank) noexcept nogil:
    cdef float value
    memcpy(&value, &rank, sizeof(float))
    return value
