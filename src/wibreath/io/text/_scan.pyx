# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False
"""The parser of text logs: `scan` gives every cell of a sample, and `RowScanner` reads the rest.

Both ask `read_cell(text, offset)` about odd cells, which gives (kind, value, end) or None.
"""

cimport cython
from libc.math cimport NAN, fabs, floor, isnan, pow
from libc.stdint cimport int8_t, int64_t, uint8_t
from libc.string cimport memchr, memcmp, memcpy, memset

import numpy as np

cdef enum:
    SHORTEST_ARRAY = 16
    SHORTEST_ENCODED = 64
    LONGEST_QUOTED = 64
    LONGEST_OPENING = 64
    SLACK = 32  # cells after the last, which a vector may write
    MOST_COLUMNS = 32
    CLAIMED_ROWS = 512

include "../_pages.pxi"
include "_tokens.pxi"
include "_scanner.pxi"


def is_plain(bytes text not None):
    return fastest_is_plain(<Text>text, <Text>text + len(text))


def scan(bytes text not None, read_cell, bint portable=False):
    """Return the lines that are not blank, their cells' values and kinds, and their words.

    With `portable`, integers are read as on a processor without AVX2.
    """
    cdef Scanner scanner = Scanner(read_cell)
    if portable:
        scanner.read_small_integers = portable_read
    scanner.open(text)
    scanner.start_over(len(text) + SLACK)
    lines = bytearray()
    while scanner.next_line():
        scanner.scan_line()
        if scanner.count > scanner.line[FIRST]:
            lines += (<char*>scanner.line)[: sizeof(scanner.line)]
    cdef Py_ssize_t at, count = scanner.count
    for at in range(count):
        scanner.wide[at] = scanner.value(at)
    values, kinds = scanner.wide.base[:count], scanner.kinds.base[:count]
    return np.frombuffer(lines, np.intp).reshape(-1, FIELDS), values, kinds, list(scanner.words)


@cython.final
cdef class Rows:
    """Rows of one size, in an array that grows. Room that is never filled costs nothing."""

    cdef object array
    cdef uint8_t[:, ::1] view
    cdef Py_ssize_t count

    def __cinit__(self, Py_ssize_t size, dtype):
        self.move(1, size, dtype)

    cdef int move(self, Py_ssize_t room, Py_ssize_t size, dtype) except -1:
        array = np.empty((room, size), dtype)
        if self.count:
            array[: self.count] = self.array[: self.count]
        self.array, self.view = array, array.view(np.uint8)
        return 0

    cdef inline void* add(self) except NULL:
        if self.count == self.view.shape[0]:
            room = max(2 * self.count, min(128 * self.count, (4 << 20) // self.view.shape[1]))
            self.move(room, self.array.shape[1], self.array.dtype)
        if self.count and self.count % CLAIMED_ROWS == 0:
            room = min(CLAIMED_ROWS, self.view.shape[0] - self.count)
            claim_pages(&self.view[self.count, 0], room * self.view.shape[1])
        self.count += 1
        return &self.view[self.count - 1, 0]


@cython.final
cdef class RowScanner:
    """Reduces each line as soon as it is scanned, so that its cells never leave the cache.

    `ends_table(line, only_words)` is shown each line that may be a header.
    """

    cdef Scanner scanner
    cdef object context, ends_table, sizes
    cdef readonly list misfits  # the latest run of rows that do not fit, each with the reason
    cdef public Py_ssize_t skipped  # lines that are no rows of CSI
    cdef bint marked
    cdef Py_ssize_t arrays, lead, trail, shared, needed, columns, start, size, known_size, dropped
    cdef Py_ssize_t[MOST_COLUMNS] numbers, kinds
    cdef double[MOST_COLUMNS + 1] found, key  # the size, and then each column's cell
    cdef double limit, place, decimals
    cdef dict groups
    cdef Rows notes, values  # of the latest group

    def __cinit__(self, read_cell, context, ends_table):
        self.scanner, self.context, self.ends_table = Scanner(read_cell), context, ends_table
        self.misfits, self.groups, self.sizes = [], {}, ()

    def expect(self, shape=(0, 0, 0, 0), sizes=(), limit=0, shared=(), needed=(), optional=()):
        """Say which rows fit: by default, none. Columns are pairs of a number and a kind.

        Rows with as many values, and with the same cells in the `shared` columns, form a group.
        """
        columns = [*shared, *needed, *optional]
        if len(columns) > MOST_COLUMNS or min(shape) < 0 or self.groups:
            raise ValueError("the shape or the columns are impossible, or rows are waiting")
        self.marked, self.arrays, self.lead, self.trail = shape
        self.sizes, self.limit, self.known_size, self.columns = sizes, limit, 0, len(columns)
        self.shared, self.needed = len(shared), len(shared) + len(needed)
        for index, (number, kind) in enumerate(columns):
            self.numbers[index], self.kinds[index] = <int>number, kind

    def read(self, bytes text not None, Py_ssize_t at, Py_ssize_t patience):
        """Stop after a new header or `patience` misfits running, and return the offset, or None."""
        cdef Scanner scanner = self.scanner
        cdef Py_ssize_t* line = scanner.line
        scanner.open(text)
        scanner.end = scanner.base + at - 1 if 0 < at <= scanner.limit - scanner.base else NULL
        while scanner.next_line():
            if scanner.begin == scanner.end:
                continue
            scanner.start_over(scanner.end - scanner.begin + SLACK)
            scanner.scan_line()
            if not line[IS_DATA]:
                self.skipped += scanner.count > 0
                if line[OTHERS] >= 2 and scanner.count <= 2 * line[OTHERS]:
                    if self.ends_table(text[line[BEGIN]:line[END]], line[OTHERS] == scanner.count):
                        return line[END]
            elif (reason := self.examine(line)) is None:
                if self.misfits:
                    self.drop(len(self.misfits))  # They were only damaged.
                self.keep()
            else:
                self.misfits.append((text[line[BEGIN] : line[END]], reason))
                if len(self.misfits) == patience:
                    return line[END]

    def drop(self, count, reason=None):
        """Reject the first misfits, for their own reasons or for this one."""
        for _, own in self.misfits[:count]:
            self.context.reject(reason or own)
            self.dropped += 1
        del self.misfits[:count]

    def take(self):
        """Return the words, and each group's shared cells, notes [notes, rows] and values.

        A row's notes are its place, how many rows were dropped before it, its time's decimals, and
        its other columns. The values are int8 if they all fit, and else float32.
        """
        cdef Rows notes, values
        groups, words = [], list(self.scanner.words)
        for key, (notes, values) in self.groups.items():
            cells = memoryview(key).cast("d").tolist()[1:]
            groups.append((cells, notes.array[: notes.count].T, values.array[: values.count]))
        self.groups, self.notes, self.values = {}, None, None
        self.scanner.forget_words()
        return words, groups

    cdef str examine(self, const Py_ssize_t* line):
        """Find the row's values and columns, or say why it does not fit."""
        cdef Py_ssize_t column, at, start = self.lead + (line[MARKER] if self.marked else 0)
        cdef Py_ssize_t stop = line[CLOSE] if self.arrays else line[STOP] - self.trail
        cdef Scanner cells = self.scanner
        cdef double cell
        if line[MARKERS] > 1 or line[ARRAYS] > max(self.arrays, 1):
            return "spliced rows"
        if line[CUT] or line[ARRAYS] < self.arrays:
            return "cut row"
        if line[ARRAYS] != self.arrays or self.marked > line[MARKERS] or stop <= start or (
            self.arrays and line[OPEN] != start
        ):
            return "wrong number of columns"
        if stop - start != self.known_size and stop - start not in self.sizes:
            return "wrong number of values"
        self.start, self.found[0] = start, stop - start
        self.size = self.known_size = stop - start
        for column in range(self.columns):
            at = self.numbers[column] + (start if self.numbers[column] < 0 else stop)
            if 0 <= at < cells.count and cells.kinds[at] == self.kinds[column]:
                cell = self.found[1 + column] = cells.value(at)
            else:
                cell = self.found[1 + column] = NAN
            if isnan(cell) and column < self.needed:
                return "damaged column" if column < self.shared else "corrupt timestamp"
            if column == self.shared < self.needed:
                self.decimals = cells.decimals(at) if cell != floor(cell) else 0

    cdef int keep(self) except -1:
        cdef Scanner cells = self.scanner
        cdef const int8_t* octets = &cells.octets[self.start]
        cdef Py_ssize_t at, size = self.size, key_bytes = (1 + self.shared) * sizeof(double)
        cdef uint8_t most = 0
        cdef bint sound = True, narrow = True
        for at in range(size):
            most = max(most, min(<uint8_t>octets[at], <uint8_t>-octets[at]))
        for at in range(self.start, self.start + size * (most == -WIDE)):
            sound &= cells.kinds[at] == NUMBER and fabs(cells.value(at)) <= self.limit
            narrow &= cells.value(at) == cells.octets[at]
        if not (sound and most):
            self.context.reject("empty CSI" if sound else "damaged value")
            self.dropped += 1
            return 0
        if self.notes is None or memcmp(self.found, self.key, key_bytes):
            memcpy(self.key, self.found, key_bytes)
            if (key := (<char*>self.key)[:key_bytes]) not in self.groups:
                self.groups[key] = Rows(3 + self.columns - self.shared, float), Rows(size, np.int8)
            self.notes, self.values = self.groups[key]
        cdef double* notes = <double*>self.notes.add()
        notes[0], notes[1], notes[2] = self.place, self.dropped, self.decimals
        self.place += 1
        for at in range(self.columns - self.shared):
            notes[3 + at] = self.found[1 + self.shared + at]
        if self.values.view.shape[1] == size and not narrow:
            self.values.move(self.values.view.shape[0], size, np.float32)
        cdef float* row = <float*>self.values.add()
        if self.values.view.shape[1] == size:
            memcpy(row, octets, size)
        else:
            for at in range(size):
                row[at] = cells.value(self.start + at)
        return 0
