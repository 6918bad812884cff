"""Parse a table that holds nothing but ordinary numbers, exactly as ``float`` would."""

from libc.math cimport isfinite
from libc.stdint cimport uint64_t

cdef extern from "Python.h":
    double PyOS_string_to_double(const char* text, char** end, void* overflow_exception) except? -1.0

ctypedef const unsigned char* cursor

cdef enum:
    MAX_LENGTH = 63  # of a number, in characters
    MAX_DIGITS = 15  # so many digits are exact in a double,
    MAX_POWER = 22  # and so is ten to this power, which leaves one correctly rounded operation (Clinger 1990)

cdef double[MAX_POWER + 1] POWERS = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11,
    1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
]


def read_rows(bytes data, Py_ssize_t start, unsigned char delimiter, bytes marks, double[:, ::1] table):
    """Fill `table` from ``data[start:]``, and return the number of rows, or -1 if there is more than full rows.

    `marks` has each column's decimal mark, or a zero byte where it may have none. A space as the `delimiter` stands for
    any run of spaces and tabs. Empty lines are passed over.
    """
    cdef Py_ssize_t width = table.shape[1], row = 0, column
    if not 0 <= start <= len(data) or len(marks) != width or not width or not delimiter:
        raise ValueError("start, marks or delimiter does not fit the data and the table.")
    # Bytes end in a zero, which stops every scan below.
    cdef cursor at = <cursor>data + start, end = <cursor>data + len(data), mark = marks, number_end
    while True:
        at = _after_padding(at, delimiter)
        if at == end:
            return row
        if _is_line_end(at[0]):
            at += 1
            continue
        if row == table.shape[0]:
            return -1
        for column in range(width):
            number_end = _number(at, mark[column], &table[row, column])
            if number_end == NULL:
                return -1
            at = _after_padding(number_end, delimiter)
            if column == width - 1:
                if at != end and not _is_line_end(at[0]):
                    return -1
            elif at[0] == delimiter:
                at = _after_padding(at + 1, delimiter)
            elif delimiter != c' ' or at == number_end:
                return -1
        row += 1


cdef inline bint _is_line_end(unsigned char letter) noexcept:
    return letter == c'\n' or letter == c'\r'


cdef inline cursor _after_padding(cursor at, unsigned char delimiter) noexcept:
    while at[0] == c' ' or (at[0] == c'\t' and delimiter != c'\t'):
        at += 1
    return at


cdef inline cursor _after_digits(cursor at, uint64_t* value) noexcept:
    """Append the digits to `value`, which may wrap around."""
    while c'0' <= at[0] <= c'9':
        value[0] = 10 * value[0] + (at[0] - c'0')
        at += 1
    return at


cdef inline cursor _after_sign(cursor at) noexcept:
    return at + (at[0] == c'-' or at[0] == c'+')


cdef inline cursor _number(cursor start, unsigned char mark, double* value) except? NULL:
    """Where a finite number ends, or NULL."""
    cdef uint64_t digits = 0, exponent = 0
    cdef cursor part = _after_sign(start), at = _after_digits(part, &digits), sign
    cdef Py_ssize_t n_digits = at - part, power = 0
    cdef bint is_exact = True
    if mark and at[0] == mark:
        part = at + 1
        at = _after_digits(part, &digits)
        n_digits += at - part
        power = part - at
    if not n_digits:
        return NULL
    if at[0] == c'e' or at[0] == c'E':
        sign = at + 1
        part = _after_sign(sign)
        at = _after_digits(part, &exponent)
        if at == part:
            return NULL
        is_exact = at - part <= MAX_DIGITS
        if is_exact:
            power += -<Py_ssize_t>exponent if sign[0] == c'-' else <Py_ssize_t>exponent
    if not is_exact or n_digits > MAX_DIGITS or not -MAX_POWER <= power <= MAX_POWER:
        return _long_number(start, at, mark, value)
    value[0] = <double>digits / POWERS[-power] if power < 0 else <double>digits * POWERS[power]
    if start[0] == c'-':
        value[0] = -value[0]
    return at


cdef cursor _long_number(cursor start, cursor end, unsigned char mark, double* value) except? NULL:
    """By Python's own conversion, which needs the GIL."""
    cdef char[MAX_LENGTH + 1] text
    cdef Py_ssize_t i
    if end - start > MAX_LENGTH:
        return NULL
    for i in range(end - start):
        text[i] = c'.' if start[i] == mark else start[i]
    text[end - start] = 0
    value[0] = PyOS_string_to_double(text, NULL, NULL)
    return end if isfinite(value[0]) else NULL
