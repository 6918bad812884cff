from libc.stdint cimport int64_t, uint64_t


cdef extern from "vector.h" nogil:
    ctypedef void wide_void  # the result of a function whose loops use the widest vectors that the CPU has
    int lowest_set_bit(uint64_t bits)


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
