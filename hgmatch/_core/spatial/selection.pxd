cdef inline double select(double* values, Py_ssize_t n, Py_ssize_t rank) noexcept nogil:
    """Reorder the values so that none before ``rank`` is larger than one after it, and return the one there."""
    cdef Py_ssize_t low, high, first = 0, last = n - 1
    cdef double pivot
    while first < last:
        low, high, pivot = first, last, values[rank]
        while low <= high:
            while values[low] < pivot:
                low += 1
            while pivot < values[high]:
                high -= 1
            if low <= high:
                values[low], values[high] = values[high], values[low]
                low, high = low + 1, high - 1
        first, last = low if high < rank else first, high if rank < low else last
    return values[rank]


cdef inline double median(double* values, Py_ssize_t n) noexcept nogil:
    cdef double upper = select(values, n, n // 2)
    return upper if n % 2 else (upper + select(values, n // 2, n // 2 - 1)) / 2
