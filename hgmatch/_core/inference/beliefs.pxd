"""Belief propagation for a one-to-one matching in which rows and columns may stay unmatched.

A pair's *odds* are its likelihood ratio against both its ends having no partner. The messages are those of Williams and
Lau, "Approximate evaluation of marginal association probabilities with belief propagation" (2014). They are exact
where the candidates form no cycle. See doc/model.md, equation 6.
"""

from libc.math cimport log

from ..common cimport index_t


cdef struct Row:  # its candidates, with a number for each
    Py_ssize_t count
    const index_t* column
    const double* odds
    double* message  # to the column
    double* probability


cdef inline double update_row(Row row, double* column_total) noexcept nogil:
    """Renew a row's messages and probabilities, and return 1 over the probability that it has no partner.

    ``column_total`` is 1 plus the messages to each column. A row may list a column again with odds of 0.
    """
    cdef Py_ssize_t c
    cdef double message, total = 1
    for c in range(row.count):
        row.probability[c] = row.odds[c] / max(1.0, column_total[row.column[c]] - row.message[c])
        total += row.probability[c]
    for c in range(row.count):
        message = row.odds[c] / max(1.0, total - row.probability[c])
        column_total[row.column[c]] = max(1.0, column_total[row.column[c]] - row.message[c]) + message
        row.message[c] = message
        row.probability[c] /= total
    return total


cdef inline double bethe_row(Row row, double* column_alone) noexcept nogil:
    """A row's part of log Z, the log of the summed odds of all matchings. It takes its pairs off ``column_alone``.

    Bethe's estimate (Vontobel, 2013) is the sum of p log(odds / p) + (1 - p) log(1 - p) over the pairs, less that of
    q log q over the rows and columns, where q is the probability of having no partner. The caller adds the columns'.
    """
    cdef Py_ssize_t c
    cdef double p, alone = 1, total = 0
    for c in range(row.count):
        p = row.probability[c]
        if p > 1e-12:  # the others add less than rounding does
            alone -= p
            total += p * log(row.odds[c] / p) + x_log_x(1 - p)
            column_alone[row.column[c]] -= p
    return total - x_log_x(alone)


cdef inline double x_log_x(double x) noexcept nogil:
    return x * log(x) if 0 < x < 1 else 0
