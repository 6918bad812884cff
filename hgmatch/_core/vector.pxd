from libc.stdint cimport int64_t, uint64_t


cdef extern from "vector.h" nogil:
    ctypedef void wide_void  # the result of a function whose loops use the widest vectors that the CPU has
    void prefetch(const void* address)
    int lowest_set_bit(uint64_t bits)


cdef inline padded(Py_ssize_t n_rows, Py_ssize_t n_columns):
    """Zeros, in rows that fill whole lines of the cache, of eight numbers each. A vector then never spans two."""
    import numpy as np

    cdef Py_ssize_t width = (n_columns + 7) // 8 * 8
    room = np.zeros(n_rows * width + 8)
    cdef double[::1] numbers = room
    cdef Py_ssize_t skip = -(<size_t>&numbers[0] // sizeof(double)) % 8
    return room[skip:skip + n_rows * width].reshape(n_rows, width)


cdef union Number:
    double value
    int64_t bits


cdef inline int64_t bits_of(double value) noexcept nogil:
    """Positive numbers are in the order of their bits, and compilers vectorise only the maximum of integers."""
    cdef Number number
    number.value = value
    return number.bits


cdef inline double decay(double x) noexcept nogil:
    """exp(-x) for x >= 0, to eight digits. Unlike the C library's, it lets a loop be vectorised."""
    cdef Number power
    cdef double log_2 = 0.6931471805599453, rounder = 6755399441055744.0  # adding 1.5 * 2^52 leaves no fraction
    x = min(x, 700.0)
    power.value = rounder - x * (1 / log_2)
    x = (rounder - power.value) * log_2 - x
    power.bits = <uint64_t>(power.bits + 1023) << 52
    return power.value * (
        1 + x + x * x * (1 / 2.0 + x * (1 / 6.0))
        + (x * x) * (x * x) * (1 / 24.0 + x * (1 / 120.0) + x * x * (1 / 720.0 + x * (1 / 5040.0)))
    )


cdef inline double magnitude(int64_t bits) noexcept nogil:
    """The inverse of `bits_of`."""
    cdef Number number
    number.bits = bits
    return number.value


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    """In sixteen running sums, which a compiler may put in vectors of any width without changing the result."""
    cdef double sums[16]
    cdef Py_ssize_t group, lane
    cdef double total = 0
    for lane in range(16):
        sums[lane] = 0
    for group in range(n // 16):
        for lane in range(16):
            sums[lane] += a[16 * group + lane] * b[16 * group + lane]
    for lane in range(n // 16 * 16, n):
        total += a[lane] * b[lane]
    for lane in range(4):
        total += (sums[lane] + sums[lane + 4]) + (sums[lane + 8] + sums[lane + 12])
    return total
