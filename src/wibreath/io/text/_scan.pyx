# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False
"""The parser of text logs: `scan` while the columns are unknown, and `Sieve` after.

Both ask `read_cell(text, offset)` about odd cells, which gives (kind, value, end) or None.
"""

cimport cython
from libc.math cimport NAN, fabsf, isnan, pow
from libc.stdint cimport int8_t, int64_t, uint8_t
from libc.string cimport memchr, memcmp, memcpy, memset

import numpy as np

cdef enum:
    SHORTEST_ARRAY = 16
    SHORTEST_ENCODED = 64
    LONGEST_QUOTED = 64
    LONGEST_OPENING = 64
    SLACK = 32  # cells after the last, which a vector may write

include "../_pages.pxi"
include "_tokens.pxi"
include "_cells.pxi"
include "_scanner.pxi"
include "_sieve.pxi"


def scan(bytes text not None, read_cell, bint portable=False):
    """Return the lines that are not blank, their cells' values and kinds, and their words.

    With `portable`, integers are read as on a processor without AVX2.
    """
    cdef Scanner scanner = Scanner(read_cell)
    cdef Pile lines = Pile(FIELDS, np.intp)
    if portable:
        scanner.read_small_integers = portable_read
    scanner.open(text)
    scanner.start_over(len(text) + SLACK)
    while scanner.next_line():
        scanner.scan_line()
        if scanner.count > scanner.line[FIRST]:
            memcpy(lines.new_row(), scanner.line, sizeof(scanner.line))
    cdef Py_ssize_t at, count = scanner.count
    for at in range(count):
        scanner.wide[at] = scanner.value(at)
    values, kinds = scanner.wide.base[:count], scanner.kinds.base[:count]
    return lines.filled(), values, kinds, list(scanner.words)
