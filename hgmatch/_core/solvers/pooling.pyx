"""The power iteration of max-pooling matching (Cho, Sun, Duchenne and Ponce, 2014):

    x_v <- d_v x_v + sum over source points j of  max over the pairs w of j of  B_vw x_w,   then x <- x / |x|.
"""

import numpy as np

from libc.math cimport fabs, sqrt

from ..common cimport PyErr_CheckSignals, index_t, offset_t

cdef double NEGLIGIBLE = 1e-100  # Tolerance: smaller entries become 0, before their products turn denormal and slow


def max_pool(
    const offset_t[::1] indptr,
    const index_t[::1] indices,
    const double[::1] data,
    const double[::1] diagonal,
    const index_t[::1] source,
    Py_ssize_t max_steps,
    double tol,
):
    """Iterate from a uniform x. B is CSR with ascending indices, and ``source`` holds the source point of each pair."""
    cdef Py_ssize_t n = diagonal.shape[0], v, e
    cdef double[::1] x = np.full(n, 1 / sqrt(n)), pooled = np.empty(n)
    cdef double total, best, norm, change
    cdef index_t block
    cdef bint same
    for _ in range(max_steps):
        with nogil:
            norm = change = 0
            for v in range(n):
                total, best, block = diagonal[v] * x[v], 0, -1
                for e in range(indptr[v], indptr[v + 1]):
                    same = source[indices[e]] == block
                    block = source[indices[e]]
                    total += (1 - same) * best
                    best = max(same * best, data[e] * x[indices[e]])
                pooled[v] = total + best
                norm += pooled[v] * pooled[v]
            norm = sqrt(norm)
            for v in range(n):
                best = pooled[v] / norm if pooled[v] > NEGLIGIBLE * norm else 0
                change = max(change, fabs(best - x[v]))
                x[v] = best
        if change <= tol:
            break
        PyErr_CheckSignals()
    return np.asarray(x)
