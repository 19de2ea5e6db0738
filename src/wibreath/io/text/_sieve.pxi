# Reads a log whose columns are known. Each line is reduced as soon as it is scanned, so its cells
# never leave the cache.

cdef enum:  # what is noted of each row, as in text/rows.py. Its own columns follow.
    PLACE, SIZE, INDEX, LARGEST, FRAME, NOTES

cdef enum:
    MOST_COLUMNS = 32
    CLAIMED_ROWS = 512
    LONGEST_DOUBT = 1 << 18  # bytes

cdef enum:  # what a row can be
    WHOLE, SPLICED, CUT_SHORT, MISSHAPEN


@cython.final
cdef class Pile:
    """Rows of one size, in an array that grows."""

    cdef object array
    cdef char* data
    cdef Py_ssize_t count, room, row_bytes

    def __cinit__(self, Py_ssize_t size, dtype):
        self.move(np.empty((1, size), dtype))

    cdef int move(self, array) except -1:
        cdef uint8_t[:, ::1] view = array.view(np.uint8)
        if self.count:
            array[:self.count] = self.filled()
        self.array, self.data = array, <char*>&view[0, 0]
        self.room, self.row_bytes = view.shape[0], view.shape[1]
        return 0

    cdef inline void* new_row(self) except NULL:
        if self.count == self.room:
            # Room that is never filled costs nothing, and moving does.
            rows = max(2 * self.room, min(128 * self.room, (4 << 20) // self.row_bytes))
            self.move(np.empty((rows, self.array.shape[1]), self.array.dtype))
        cdef char* row = self.data + self.count * self.row_bytes
        if self.count and self.count % CLAIMED_ROWS == 0:
            claim_pages(row, min(CLAIMED_ROWS, self.room - self.count) * self.row_bytes)
        self.count += 1
        return row

    cdef filled(self):
        return self.array[:self.count]


@cython.final
cdef class Sieve:
    """Gathers the rows of one shape, with their values and some of their columns.

    Args:
        shape: A `Shape`.
        shared: The columns that seldom change. Each set of values in them is a frame.
        own: The columns to note for each row.
        knows: Says whether so many values can be a packet.
    """

    cdef Scanner scanner
    cdef bint marked
    cdef Py_ssize_t arrays, lead, trail, shared, columns, size, known_size, start, stop
    cdef object knows
    cdef Py_ssize_t[MOST_COLUMNS] numbers
    cdef uint8_t[MOST_COLUMNS] kinds
    cdef double[MOST_COLUMNS] frame, found
    cdef double frame_number
    cdef dict frames, piles
    cdef Pile notes, pile
    cdef readonly Py_ssize_t data_lines, spliced, cut, misshapen

    def __cinit__(self, read_cell, shape, shared, own, knows=bool):
        self.knows = knows
        self.marked, self.arrays, self.lead, self.trail = shape
        self.shared, self.columns = len(shared), len(shared) + len(own)
        if self.columns > MOST_COLUMNS or min(shape) < 0:
            raise ValueError("the shape or the columns are impossible")
        for index, (number, kind) in enumerate([*shared, *own]):
            self.numbers[index], self.kinds[index] = <int>number, kind
        self.scanner, self.frames, self.piles = Scanner(read_cell), {}, {}
        self.notes = Pile(NOTES + len(own), np.float64)

    def add(self, bytes text not None, Py_ssize_t patience=0, is_new_header=None):
        """Return how many bytes were taken, and whether the log has changed after those.

        It has changed at a new header, and at the first of `patience` rows running that do not
        fit. Fewer such rows at the end are not taken, since only later ones can tell. Without
        `patience`, everything is taken.
        """
        cdef Scanner scanner = self.scanner
        cdef Text doubted = NULL
        cdef Text trusted = NULL
        cdef Py_ssize_t misfits = 0
        cdef int verdict = WHOLE
        cdef bint is_data, heads
        if not text:
            return 0, False
        scanner.open(text)
        if not patience:
            trusted = scanner.limit
        while scanner.next_line():
            if scanner.begin == scanner.end:
                continue
            scanner.start_over(scanner.end - scanner.begin + SLACK)
            scanner.scan_line()
            is_data, heads = scanner.line[IS_DATA], False
            if is_data:
                verdict = self.examine(scanner.line)
            if scanner.begin >= trusted:
                if not is_data and scanner.line[OTHERS] == scanner.count > 1:
                    heads = is_new_header(scanner.begin[: scanner.end + 1 - scanner.begin])
                if heads and not doubted:
                    return scanner.begin - scanner.base, True
                if doubted and (
                    heads or scanner.begin - doubted > LONGEST_DOUBT or is_data and self.fits(verdict)
                ):
                    # They were only damaged: go back and count them.
                    trusted, scanner.end = scanner.begin, doubted - 1 if doubted > scanner.base else NULL
                    doubted, misfits = NULL, 0
                    continue
                if is_data and not self.fits(verdict):
                    doubted, misfits = doubted or scanner.begin, misfits + 1
                    if misfits == patience:
                        return doubted - scanner.base, True
                    continue
            if is_data:
                self.spliced += verdict == SPLICED
                self.cut += verdict == CUT_SHORT
                self.misshapen += verdict == MISSHAPEN
                if verdict == WHOLE:
                    self.keep(self.start, self.stop)
                self.data_lines += 1
        return (doubted or scanner.limit) - scanner.base, False

    def result(self):
        """Return the notes [notes, rows], the values by size, the frames and the words.

        A column is NaN where a row has no cell of its kind. The values of a size are int8 if they
        all fit, and else float32, with NaN for what is no number.
        """
        values = {size: (<Pile>pile).filled() for size, pile in self.piles.items()}
        frames = [memoryview(frame).cast("d").tolist() for frame in self.frames]
        return self.notes.filled().T, values, frames, list(self.scanner.words)

    cdef int examine(self, const Py_ssize_t* line) noexcept:
        """Find the row's values and columns, if it is whole."""
        cdef Cells cells = self.scanner
        cdef Py_ssize_t column, at, start = self.lead + (line[MARKER] if self.marked else 0)
        cdef Py_ssize_t stop = line[CLOSE] if self.arrays else line[STOP] - self.trail
        if line[MARKERS] > 1 or line[ARRAYS] > max(self.arrays, 1):
            return SPLICED
        if line[CUT] or line[ARRAYS] < self.arrays:
            return CUT_SHORT
        if (
            line[ARRAYS] != self.arrays
            or (self.marked and not line[MARKERS])
            or (self.arrays and line[OPEN] != start)
            or stop <= start
        ):
            return MISSHAPEN
        self.start, self.stop = start, stop
        for column in range(self.columns):
            at = self.numbers[column] + (start if self.numbers[column] < 0 else stop)
            if 0 <= at < cells.count and cells.kinds[at] == self.kinds[column]:
                self.found[column] = cells.value(at)
            else:
                self.found[column] = NAN
        return WHOLE

    cdef int fits(self, int verdict) except -1:
        cdef Py_ssize_t column, size = self.stop - self.start
        if verdict != WHOLE or not (size == self.known_size or self.knows(size)):
            return False
        self.known_size = size
        for column in range(self.columns):
            if isnan(self.found[column]):
                return False
        return True

    cdef int keep(self, Py_ssize_t start, Py_ssize_t stop) except -1:
        cdef Cells cells = self.scanner
        cdef double* notes = <double*>self.notes.new_row()
        cdef double* found = self.found
        cdef Py_ssize_t column, shared_bytes = self.shared * sizeof(double)
        if not self.frames or memcmp(found, self.frame, shared_bytes):
            memcpy(self.frame, found, shared_bytes)
            key = (<char*>found)[:shared_bytes]
            self.frame_number = self.frames.setdefault(key, len(self.frames))
        if stop - start != self.size:
            if stop - start not in self.piles:
                self.piles[stop - start] = Pile(stop - start, np.int8)
            self.pile, self.size = self.piles[stop - start], stop - start
        notes[PLACE], notes[SIZE], notes[FRAME] = self.data_lines, self.size, self.frame_number
        notes[INDEX] = self.pile.count
        notes[LARGEST] = self.add_values(cells, start)
        for column in range(self.shared, self.columns):
            notes[NOTES + column - self.shared] = found[column]
        return 0

    cdef double add_values(self, Cells cells, Py_ssize_t start) except -1:
        """Returns their largest magnitude, or NaN."""
        cdef const int8_t* octets = &cells.octets[start]
        cdef Py_ssize_t at, size = self.size
        cdef uint8_t largest_octet = 0
        if self.pile.row_bytes == size:
            for at in range(size):
                largest_octet = max(largest_octet, min(<uint8_t>octets[at], <uint8_t>-octets[at]))
            if largest_octet < -WIDE or are_octets(cells, start, start + size):
                memcpy(self.pile.new_row(), octets, size)
                return largest_octet
            self.pile.move(np.empty(self.pile.array.shape, np.float32))

        cdef float* row = <float*>self.pile.new_row()
        cdef float largest = 0
        for at in range(size):
            row[at] = cells.value(start + at) if cells.kinds[start + at] == NUMBER else NAN
            if fabsf(row[at]) > largest or isnan(row[at]):
                largest = fabsf(row[at])
        return largest


cdef bint are_octets(Cells cells, Py_ssize_t start, Py_ssize_t stop) noexcept:
    """Whether the only wide value among these cells is a true -128."""
    cdef Py_ssize_t at
    for at in range(start, stop):
        if cells.kinds[at] != NUMBER or cells.value(at) != cells.octets[at]:
            return False
    return True
