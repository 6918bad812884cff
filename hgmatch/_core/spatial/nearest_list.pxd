from ..common cimport index_t


cdef inline void insert(float *keys, index_t *numbers, Py_ssize_t k, float key, index_t number) noexcept nogil:
    """Keep the k least keys in ascending order. Of equal ones, the earlier stays ahead."""
    cdef Py_ssize_t place = k - 1
    if key < keys[place]:
        while place > 0 and key < keys[place - 1]:
            keys[place], numbers[place] = keys[place - 1], numbers[place - 1]
            place -= 1
        keys[place], numbers[place] = key, number
