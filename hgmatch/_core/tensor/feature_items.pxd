"""Put the items of a feature tree in order along an axis, as far as it needs."""

from libc.math cimport INFINITY, nextafterf, sqrtf
from libc.string cimport memset

from ..common cimport index_t

cdef enum:
    BUCKETS = 2048  # Budget: at most, of a counting sort
    MAX_SAMPLE = 512  # Budget: items that choose a pivot
    # Budget: a processor may hold back every load until it knows where earlier stores go. So where a comparison
    # decides that, this many are made before the first store, which halves the time.
    BLOCK = 4


cdef struct Item:
    float feature[3]
    index_t number


cdef inline void enclose(
    const Item* items, Py_ssize_t first, Py_ssize_t last, Py_ssize_t step, float* box
) noexcept nogil:
    """The three minima and three maxima of every ``step``-th item."""
    cdef float low[3]
    cdef float high[3]
    cdef int axis
    for axis in range(3):
        low[axis], high[axis] = INFINITY, -INFINITY
    while first < last:
        for axis in range(3):
            low[axis] = min(items[first].feature[axis], low[axis])
            high[axis] = max(items[first].feature[axis], high[axis])
        first += step
    for axis in range(3):
        box[axis], box[3 + axis] = low[axis], high[axis]


cdef inline void sort_roughly(
    Item* items, Py_ssize_t size, int axis, float low, float width, Item* copy, index_t* ends
) noexcept nogil:
    """Into buckets of equal width. Bucket b then runs from ``ends[b]`` to ``ends[b + 1]``.

    ``copy`` has room for the items and a short number for each.
    """
    cdef unsigned short* buckets = <unsigned short*>(copy + size)
    cdef Py_ssize_t t, count = min(size // 4, <Py_ssize_t>BUCKETS)
    cdef float fineness = count / width, high = low + width
    cdef index_t total = 0
    memset(ends, 0, (count + 1) * sizeof(index_t))
    for t in range(size):
        buckets[t] = min(<Py_ssize_t>((min(max(items[t].feature[axis], low), high) - low) * fineness), count - 1)
        copy[t] = items[t]
    for t in range(size):
        ends[buckets[t] + 1] += 1
    for t in range(count):
        ends[t + 1], total = total, total + ends[t + 1]
    for t in range(size):
        items[ends[buckets[t] + 1]] = copy[t]
        ends[buckets[t] + 1] += 1


cdef inline void select(Item* items, Py_ssize_t first, Py_ssize_t last, Py_ssize_t rank, int axis) noexcept nogil:
    """Quickselect: afterwards no item before ``rank`` lies further along the axis than one from it on."""
    cdef Py_ssize_t cut
    cdef float pivot
    while first < rank < last:
        pivot = guess_pivot(items, first, last, rank, axis)
        cut = partition(items, first, last, axis, pivot)
        if cut == first:  # the pivot is the minimum: pass all its copies at once
            first = partition(items, first, last, axis, nextafterf(pivot, INFINITY))
        elif rank < cut:
            last = cut
        else:
            first = cut


cdef inline float guess_pivot(
    Item* items, Py_ssize_t first, Py_ssize_t last, Py_ssize_t rank, int axis
) noexcept nogil:
    """From a sample, a little to the middle of ``rank``, so that it is left in a short range (Floyd and Rivest)."""
    cdef Item sample[MAX_SAMPLE]
    cdef Py_ssize_t t, place, size = last - first, count = min(size // 64, MAX_SAMPLE)
    cdef float a, b, c
    if count < 8:
        a, b = items[first + size // 4].feature[axis], items[first + size // 2].feature[axis]
        c = items[first + 3 * size // 4].feature[axis]
        return max(min(a, b), min(max(a, b), c))
    for t in range(count):
        sample[t] = items[first + t * (size // count)]
    place = (rank - first) * count // size
    place += <Py_ssize_t>(sqrtf(min(place, count - place)) + 1) * (1 if 2 * place < count else -1)
    select(sample, 0, count, place, axis)
    a = INFINITY
    for t in range(place, count):
        a = min(a, sample[t].feature[axis])
    return a


cdef inline Py_ssize_t partition(Item* items, Py_ssize_t first, Py_ssize_t last, int axis, float pivot) noexcept nogil:
    """Move the items below the pivot to the front, without a branch to mispredict."""
    cdef Py_ssize_t j, t = first, cut = first
    cdef bint below[BLOCK]
    while t + BLOCK <= last:
        for j in range(BLOCK):
            below[j] = items[t + j].feature[axis] < pivot
        for j in range(BLOCK):
            items[t + j], items[cut] = items[cut], items[t + j]
            cut += below[j]
        t += BLOCK
    for t in range(t, last):
        below[0] = items[t].feature[axis] < pivot
        items[t], items[cut] = items[cut], items[t]
        cut += below[0]
    return cut
