# Where the scanner puts what it finds. A cell takes at least one byte of text, which bounds the
# writes. Most cells are small integers and are kept as one octet; the others have a wide value.

cdef extern from "small_integers.h":
    ctypedef Text (*IntegerReader)(Text at, Text end, int8_t** out) noexcept
    Text portable_read(Text at, Text end, int8_t** out) noexcept
    IntegerReader fastest_reader()

cdef IntegerReader FASTEST_READER = fastest_reader()

cdef enum:  # the kinds of cell, as in text/cells.py
    NUMBER, EMPTY, WORD, MAC

cdef enum:  # the fields of a line, as in text/cells.py
    BEGIN, END, FIRST, STOP, OPEN, CLOSE, ARRAYS, MARKER, MARKERS, OTHERS, CUT, IS_DATA, FIELDS

cdef enum:
    WIDE = -128  # the octet of a cell that has a wide value


cdef class Cells:
    cdef Text base, limit  # of the text
    cdef IntegerReader read_small_integers
    cdef int8_t[::1] octets
    cdef double[::1] wide
    cdef uint8_t[::1] kinds
    cdef Py_ssize_t count, room
    cdef Py_ssize_t[FIELDS] line
    cdef Py_ssize_t opening_bytes  # of a line, whose cells are still in place
    cdef dict words  # each with its number
    cdef bytes latest_word
    cdef double latest_number

    def __cinit__(self):
        self.read_small_integers = FASTEST_READER
        self.words, self.latest_word = {b"CSI_DATA": 0}, b"CSI_DATA"

    @cython.final
    cdef int start_over(self, Py_ssize_t text_bytes) except -1:
        """Forget the cells, and make room for those of so much text."""
        self.count = 0
        if text_bytes > self.room:
            self.octets = np.empty(2 * text_bytes, np.int8)
            self.kinds = np.empty(2 * text_bytes, np.uint8)
            self.wide = np.empty(2 * text_bytes)
            self.room, self.opening_bytes = 2 * text_bytes, 0
        return 0

    @cython.final
    cdef inline double value(self, Py_ssize_t at) noexcept:
        return self.wide[at] if self.octets[at] == WIDE else self.octets[at]

    @cython.final
    cdef inline void add(self, int kind, double value) noexcept:
        cdef Py_ssize_t at = self.count
        if kind == NUMBER and -128 < value < 128 and <int>value == value:
            self.octets[at] = <int>value
        else:
            self.octets[at], self.wide[at] = WIDE, value
        self.kinds[at] = kind
        self.line[OTHERS] += kind != NUMBER
        self.count = at + 1

    @cython.final
    cdef inline Text add_small_integers(self, Text separator) noexcept:
        """Add those that follow a separator, and return the separator after the last."""
        cdef int8_t* first = &self.octets[self.count]
        cdef int8_t* stop = first
        if separator[0] not in b", ;\t" or separator - self.base < 3 or separator[1] > c'9':
            return separator
        separator = self.read_small_integers(separator, self.limit, &stop)
        memset(&self.kinds[self.count], NUMBER, stop - first)
        self.count += stop - first
        return separator

    @cython.final
    cdef inline Text add_complex(self, Text at) noexcept:
        """Add the two parts of a complex number if one starts here, and return its end or NULL."""
        cdef double[2] parts
        if (at := read_complex(at, parts)):
            self.add(NUMBER, parts[0])
            self.add(NUMBER, parts[1])
        return at

    @cython.final
    cdef int add_word(self, Text start, Text stop) except -1:
        cdef Py_ssize_t size = stop - start
        if len(self.latest_word) != size or memcmp(<Text>self.latest_word, start, size):
            self.latest_word = start[:size]
            self.latest_number = self.words.setdefault(self.latest_word, len(self.words))
        self.add(WORD, self.latest_number)
        return 0

    @cython.final
    cdef void mark_array(self, Py_ssize_t first) noexcept:
        if not self.line[ARRAYS]:
            self.line[OPEN], self.line[CLOSE] = first, self.count
        self.line[ARRAYS] += 1

    @cython.final
    cdef void close_line(self) noexcept:
        """Note whether the line is a row of CSI or a piece of one, not a header or a message."""
        while self.count > self.line[FIRST] and self.kinds[self.count - 1] == EMPTY:
            self.count -= 1
            self.line[OTHERS] -= 1
        cdef Py_ssize_t others = self.line[OTHERS], numbers = self.count - self.line[FIRST] - others
        self.line[STOP] = self.count
        self.line[IS_DATA] = (
            (self.line[MARKERS] and (numbers > 1 or others < 4))
            or numbers >= 2 * SHORTEST_ARRAY
            or (numbers > 1 and not others)
        )
