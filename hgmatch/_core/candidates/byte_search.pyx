"""The nearest descriptors by Euclidean distance, where their entries are bytes, as SIFT's are.

Rounded copies are compared first. By the triangle inequality, those that are too far even after allowing for the
rounding cannot be among the nearest. The few others are measured in full, so the result is exact.
"""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int32_t, uint8_t, uint16_t, uint32_t

from ..common cimport index_t
from ..spatial.nearest_list cimport insert


cdef extern from "byte_screen.h" nogil:
    enum:
        PANEL_ROWS, PANEL_COLUMNS
    bint can_screen()
    int lowest_bit(uint32_t bits)
    int32_t squared_distance(const uint8_t *a, const uint8_t *b, Py_ssize_t width)
    void screen_panel(
        const uint32_t *rows, const uint8_t *panel, Py_ssize_t n_pairs, const uint16_t *row_halves,
        const uint16_t *column_halves, const uint16_t *limits, uint32_t *masks,
    )

# Tolerance: rounding lengthens a vector of up to 256 entries by at most 8, and its square must stay below 2^16.
cdef double LONGEST_ROUNDED = 246
cdef double LARGEST_ROUNDED = 127


def available():
    """Whether this processor can run a `ByteSearch`."""
    return can_screen()


cdef class ByteSearch:
    """Of ``queries`` among ``descriptors``, both of at most 256 columns."""

    cdef const uint8_t[:, ::1] queries, descriptors
    cdef const uint32_t[:, :, ::1] rows
    cdef const uint8_t[:, :, :, ::1] panels
    cdef const uint16_t[::1] row_halves, column_halves
    cdef double step, slack

    def __init__(self, queries, descriptors):
        self.queries, self.descriptors = queries, descriptors
        self.step = max(1.0, least_step(queries), least_step(descriptors))
        rounded, self.row_halves, row_error = round_rows(queries, self.step, PANEL_ROWS)
        pairs = rounded.view(np.uint16).reshape(len(rounded) // PANEL_ROWS, PANEL_ROWS, -1)
        self.rows = np.multiply(pairs.swapaxes(1, 2), 0x10001, dtype=np.uint32, order="C")
        rounded, self.column_halves, column_error = round_rows(descriptors, self.step, PANEL_COLUMNS)
        pairs = rounded.view(np.uint16).reshape(len(rounded) // PANEL_COLUMNS, PANEL_COLUMNS, -1)
        self.panels = pairs.swapaxes(1, 2).copy()[..., None].view(np.uint8)
        self.slack = row_error + column_error

    def search(self, Py_ssize_t start, Py_ssize_t stop, float[:, ::1] squares, index_t[:, ::1] nearest):
        """Fill these rows of the lists, whose squared distances begin infinite."""
        cdef uint16_t limits[PANEL_ROWS]
        cdef uint32_t masks[PANEL_ROWS]
        cdef Py_ssize_t group, panel, row, i, j, k = squares.shape[1], width = self.queries.shape[1]
        cdef double reach
        with nogil:
            for group in range(start // PANEL_ROWS, (stop + PANEL_ROWS - 1) // PANEL_ROWS):
                for row in range(PANEL_ROWS):
                    limits[row] = 0xFFFF
                for panel in range(self.panels.shape[0]):
                    screen_panel(
                        &self.rows[group, 0, 0], &self.panels[panel, 0, 0, 0], self.panels.shape[1],
                        &self.row_halves[group * PANEL_ROWS], &self.column_halves[panel * PANEL_COLUMNS], limits, masks,
                    )
                    for row in range(PANEL_ROWS):
                        i = group * PANEL_ROWS + row
                        if not (masks[row] and start <= i < stop):
                            continue
                        while masks[row]:
                            j = panel * PANEL_COLUMNS + lowest_bit(masks[row])
                            masks[row] &= masks[row] - 1
                            if j < self.descriptors.shape[0]:
                                insert(
                                    &squares[i, 0], &nearest[i, 0], k,
                                    squared_distance(&self.queries[i, 0], &self.descriptors[j, 0], width), j,
                                )
                        reach = (sqrt(squares[i, k - 1]) + self.slack) / self.step
                        limits[row] = <uint16_t>min(reach * reach / 2 + 2, 65535.0)  # the halves are rounded up


cdef double least_step(const uint8_t[:, ::1] vectors) noexcept nogil:
    """The finest rounding that keeps entries within 7 bits and dot products within 16."""
    cdef Py_ssize_t i, j
    cdef int32_t square, longest = 0
    cdef uint8_t largest = 0
    for i in range(vectors.shape[0]):
        square = 0
        for j in range(vectors.shape[1]):
            square += vectors[i, j] * vectors[i, j]
            largest = max(largest, vectors[i, j])
        longest = max(longest, square)
    return max(sqrt(longest) / LONGEST_ROUNDED, largest / LARGEST_ROUNDED)


cdef round_rows(const uint8_t[:, ::1] vectors, double step, Py_ssize_t multiple):
    """In steps, padded to a multiple of rows and an even width; half of each square; and the longest error."""
    cdef Py_ssize_t i, j, n = vectors.shape[0], width = vectors.shape[1]
    cdef uint8_t[:, ::1] rounded = np.zeros(((n + multiple - 1) // multiple * multiple, width + width % 2), np.uint8)
    cdef uint16_t[::1] halves = np.zeros(rounded.shape[0], np.uint16)
    cdef const uint8_t[::1] levels = np.rint(np.arange(256) / step).astype(np.uint8)
    cdef const double[::1] errors = np.square(np.arange(256) - step * np.asarray(levels))
    cdef int32_t square
    cdef uint8_t value
    cdef double error, worst = 0
    with nogil:
        for i in range(n):
            square, error = 0, 0
            for j in range(width):
                value = vectors[i, j]
                square += levels[value] * levels[value]
                error += errors[value]
                rounded[i, j] = levels[value]
            halves[i], worst = (square + 1) // 2, max(worst, error)
    return np.asarray(rounded), np.asarray(halves), sqrt(worst)
