# Splits one line into cells, knowing nothing of any logger's columns.
#
# Every loop stops at a newline, and `open` leaves out what follows the last one: that is what keeps
# the reads in bounds. A cell takes at least one byte of text, which bounds the writes. Most cells
# are small integers and are kept as one octet; the others have a wide value.

cdef extern from "small_integers.h":
    ctypedef Text (*IntegerReader)(Text at, Text end, int8_t** out) noexcept
    Text portable_read(Text at, Text end, int8_t** out) noexcept
    IntegerReader fastest_reader()
    bint fastest_is_plain(Text at, Text end)

cdef IntegerReader FASTEST_READER = fastest_reader()

cdef enum:  # the kinds of cell, as in cells.py
    NUMBER, EMPTY, WORD, MAC

cdef enum:  # the fields of a line, as in cells.py
    BEGIN, END, FIRST, STOP, OPEN, CLOSE, ARRAYS, MARKER, MARKERS, OTHERS, CUT, IS_DATA, FIELDS

cdef enum:
    WIDE = -128  # the octet of a cell that has a wide value


@cython.final
cdef class Scanner:
    cdef Text base, limit  # of the text
    cdef IntegerReader read_small_integers
    cdef int8_t[::1] octets
    cdef double[::1] wide
    cdef uint8_t[::1] kinds
    cdef int[::1] ends  # in their line, of lone numbers and times
    cdef Py_ssize_t count, room
    cdef Py_ssize_t[FIELDS] line
    cdef Py_ssize_t opening_bytes  # of a line, whose cells are still in place
    cdef dict words  # each with its number
    cdef bytes latest_word
    cdef double latest_number
    cdef bytes text
    cdef object read_cell
    cdef Text begin, end  # of the current line
    cdef int delimited  # whether the line has more than spaces between its cells; -1 if unknown
    # The last line's opening, such as "CSI_DATA,AP,1a:00:00:00:00:00,", and the fields it gave.
    cdef uint8_t[LONGEST_OPENING] opening
    cdef Py_ssize_t[FIELDS] opened

    def __cinit__(self, read_cell):
        self.read_cell, self.read_small_integers = read_cell, FASTEST_READER
        self.forget_words()

    cdef forget_words(self):
        self.words, self.latest_word = {b"CSI_DATA": 0}, b"CSI_DATA"
        self.latest_number = self.opening_bytes = 0

    cdef int start_over(self, Py_ssize_t text_bytes) except -1:
        """Forget the cells, and make room for those of so much text."""
        self.count = 0
        if text_bytes > self.room:
            self.octets = np.empty(2 * text_bytes, np.int8)
            self.kinds = np.empty(2 * text_bytes, np.uint8)
            self.wide, self.ends = np.empty(2 * text_bytes), np.empty(2 * text_bytes, np.intc)
            self.room, self.opening_bytes = 2 * text_bytes, 0
        return 0

    cdef inline double value(self, Py_ssize_t at) noexcept:
        return self.wide[at] if self.octets[at] == WIDE else self.octets[at]

    cdef int decimals(self, Py_ssize_t cell) noexcept:
        """How many digits end a time, before any zone. That tells 1.5 from 1.500."""
        cdef Text at, stop = self.begin + min(max(self.ends[cell], 0), self.end - self.begin)
        stop -= 6 * (stop - self.begin > 6 and (stop - 6)[0] in b"+-" and (stop - 3)[0] == c':')
        while stop > self.begin and not is_digit((stop - 1)[0]):
            stop -= 1
        at = stop
        while at > self.begin and is_digit((at - 1)[0]):
            at -= 1
        return stop - at

    cdef inline void add(self, int kind, double value) noexcept:
        cdef Py_ssize_t at = self.count
        if kind == NUMBER and -128 < value < 128 and <int>value == value:
            self.octets[at] = <int>value
        else:
            self.octets[at], self.wide[at] = WIDE, value
        self.kinds[at] = kind
        self.line[OTHERS] += kind != NUMBER
        self.count = at + 1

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

    cdef inline Text add_complex(self, Text at) noexcept:
        """Add the two parts of a complex number if one starts here, and return its end or NULL."""
        cdef double[2] parts
        if (at := read_complex(at, parts)):
            self.add(NUMBER, parts[0])
            self.add(NUMBER, parts[1])
        return at

    cdef int add_word(self, Text start, Text stop) except -1:
        cdef Py_ssize_t size = stop - start
        if len(self.latest_word) != size or memcmp(<Text>self.latest_word, start, size):
            self.latest_word = start[:size]
            self.latest_number = self.words.setdefault(self.latest_word, len(self.words))
        self.add(WORD, self.latest_number)
        return 0

    cdef void mark_array(self, Py_ssize_t first) noexcept:
        if not self.line[ARRAYS]:
            self.line[OPEN], self.line[CLOSE] = first, self.count
        self.line[ARRAYS] += 1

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

    cdef int open(self, bytes text) except -1:
        self.text, self.base, self.end = text, <Text>text, NULL
        self.limit = self.base + <Py_ssize_t>text.rfind(b"\n") + 1
        return 0

    cdef bint next_line(self) noexcept:
        self.begin = self.end + 1 if self.end else self.base
        self.end = <Text>memchr(self.begin, c'\n', self.limit - self.begin)
        return self.end != NULL

    cdef inline Text begin_line(self) noexcept:
        """Return where to scan from: after the opening, if its cells are still in place."""
        cdef Py_ssize_t same = self.opening_bytes if self.count == 0 else 0
        if 0 < same < self.end - self.begin and not memcmp(self.begin, self.opening, same):
            self.line, self.count = self.opened, self.opened[STOP]
        else:
            memset(self.line, 0, sizeof(self.line))
            self.line[FIRST], same = self.count, 0
        self.line[BEGIN], self.line[END] = self.begin - self.base, self.end + 1 - self.base
        self.opening_bytes, self.delimited = same, -1
        return self.begin + same

    cdef void remember_opening(self, Text stop) noexcept:
        """Only a quote or a bracket can make the cells before an address depend on later bytes."""
        cdef Py_ssize_t size = stop - self.begin
        if self.line[FIRST] == 0 and size <= LONGEST_OPENING:
            if not memchr(self.begin, c'"', size) and not memchr(self.begin, c'[', size):
                memcpy(self.opening, self.begin, size)
                self.opening_bytes, self.opened, self.opened[STOP] = size, self.line, self.count

    cdef bint is_delimited(self) noexcept:
        cdef Text at = self.begin
        if self.delimited < 0:
            while at < self.end and at[0] != c'[' and not CLASSES[at[0]] & DELIMITER:
                at += 1
            if at < self.end and at[0] == c'[':  # a terminal's prefix, or the array
                at = <Text>memchr(at, c']', self.end - at)
                while at and at < self.end and not CLASSES[at[0]] & DELIMITER:
                    at += 1
            self.delimited = at != NULL and at < self.end
        return self.delimited

    cdef int scan_line(self) except -1:
        cdef Text at, after
        cdef bint filled = False  # whether the current cell has had anything in it
        cdef bint colons = False  # whether colons separate numbers, as in Wi-ESP's rows
        cdef double value
        at = self.begin_line()
        while at < self.end:
            if CLASSES[at[0]] & DELIMITER:
                if not filled:
                    self.add(EMPTY, NAN)
                at, filled = at + 1, False
                continue
            if at[0] == c'[':
                after = self.array(at + 1)
                at, filled = after, filled or after > at + 1
                continue

            if at[0] == c'"' and not filled and (after := self.quoted_cell(at)):
                pass
            elif CLASSES[at[0]] & BLANK or (at[0] == c'-' and at[1] == c'>'):
                at += 1
                continue
            elif (after := self.number(at, colons, not filled)):
                after = self.add_small_integers(after)
            elif not colons and (after := read_mac(at, &value)):
                self.add(MAC, value)
                colons = after[0] == c':'
                if after[0] == c',':
                    self.remember_opening(after + 1)
            else:
                after = self.add_complex(at) or self.odd_cell(at) or self.word(at)
            at, filled = after, True
        self.close_line()
        return 0

    cdef inline Text number(self, Text at, bint colons, bint opens_cell) noexcept:
        cdef double value, address
        cdef Text after = read_number(at, &value)
        if not after:
            return NULL
        if after[0] == c':':
            # One or two digits may be an hour, or the start of an address.
            if not colons and after - at <= 2 and not (
                after == at + 1 and read_mac(after + 1, &address)
            ):
                return NULL
        elif not CLASSES[after[0]] & ENDS_NUMBER:
            return NULL
        elif after[0] == c')':
            if at > self.begin and (at - 1)[0] == c'(' and after[1] in b',;\t"\n' and opens_cell:
                value = -value  # as a spreadsheet's accounting format writes it
        elif after[0] == c',':
            if self.has_decimal_comma(at, after):
                return NULL
        elif opens_cell and after[0] == c' ' and is_letter(after[1]) and self.is_delimited():
            return NULL  # a label, such as "12 bpm"
        self.ends[self.count] = after - self.begin
        self.add(NUMBER, value)
        return after

    cdef inline bint has_decimal_comma(self, Text at, Text comma) noexcept:
        """Whether this is a cell like 1,25 or 1,250,000 between semicolons or tabs."""
        cdef Text after = comma
        if at > self.begin and (at - 1)[0] not in b";\t":
            return False
        while after[0] == c',' and is_digit(after[1]) and after - comma < 24:
            after += 1
            while is_digit(after[0]):
                after += 1
        if after[0] | 32 == c'e':
            return after > comma and after[1] in b"+-"
        return after > comma and (
            after[0] == c';' or after[0] == c'\t' or (after == self.end and at > self.begin)
        )

    cdef Text array(self, Text start) noexcept:
        """Read what follows a bracket. If it is no array, leave it to be read as cells."""
        cdef Py_ssize_t first = self.count
        cdef Text at = start, after
        cdef int depth = 1
        cdef double value
        while depth:
            if CLASSES[at[0]] & IN_ARRAY:
                at += 1
            elif at[0] == c'[' and depth == 1:
                at, depth = at + 1, 2
            elif at[0] == c']':
                at, depth = at + 1, depth - 1
            elif (after := read_number(at, &value)) and CLASSES[after[0]] & ENDS_NUMBER:
                self.add(NUMBER, value)
                at = self.add_small_integers(after)
            elif (after := self.add_complex(at)):
                at = after
            else:
                break
        if self.count - first < SHORTEST_ARRAY:
            self.count = first
            return start
        self.mark_array(first)
        self.line[CUT] |= depth > 0
        return at

    cdef Text quoted_cell(self, Text quote):
        """Read a short cell in quotes as one, whatever delimiters it holds."""
        cdef Py_ssize_t room = min(self.end - quote - 1, LONGEST_QUOTED)
        cdef Text close = <Text>memchr(quote + 1, c'"', room)
        cdef Text at = quote + 1
        if not close or not (close + 1 == self.end or CLASSES[close[1]] & DELIMITER):
            return NULL
        while at < close and not CLASSES[at[0]] & DELIMITER:
            at += 1
        if at == close or memchr(quote, c'[', close - quote):
            return NULL
        if not self.odd_cell(quote + 1, close):
            self.add_word(quote + 1, close)
        return close + 1

    cdef Text odd_cell(self, Text at, Text must_end=NULL):
        """Let Python try a date, a number in a local style, or an array as base64 or hex."""
        cdef Text run = at
        cdef Py_ssize_t first = self.count, stop
        cdef uint8_t octet
        if not is_digit(at[at[0] == c'-']):
            while run - at < SHORTEST_ENCODED:
                if not (is_letter(run[0]) or is_digit(run[0]) or run[0] in b"+/"):
                    return NULL
                run += 1
        found = self.read_cell(self.text, at - self.base)
        if found is None:
            return NULL
        kind, value, stop = found
        if not at < self.base + stop <= self.end or (must_end and self.base + stop != must_end):
            return NULL
        if isinstance(value, bytes):
            for octet in (<bytes>value)[:self.base + stop - at]:
                self.add(NUMBER, <signed char>octet)
            self.mark_array(first)
        else:
            self.ends[self.count] = self.base + stop - self.begin
            self.add(kind, bounded(value))
        return self.base + stop

    cdef Text word(self, Text start) except NULL:
        cdef Text at = start
        while True:
            if at[0] == c'C' and self.end - at >= 8 and not memcmp(at, b"CSI_DATA", 8):
                self.line[MARKER] = self.count
                self.line[MARKERS] += 1
                self.add(WORD, 0)
                return at + 8
            at += 1
            if CLASSES[at[0]] & ENDS_WORD:
                break
            if at[0] == c' ':
                before_time = is_digit(at[1]) and is_digit(at[2]) and at[3] == c':'
                is_tag = at - start == 3 and not memcmp(start, b"CSI", 3)
                if before_time or is_tag or self.ends_prefix(at) or not self.is_delimited():
                    break
        self.add_word(start, at)
        return at

    cdef bint ends_prefix(self, Text space) noexcept:
        """Whether this space parts a terminal's "[RX]" or "INFO -" from the row's first number."""
        cdef Text at = self.begin
        cdef bint in_time
        if (space - 1)[0] not in b"]-" or not is_digit(space[1 + (space[1] == c'-')]):
            return False
        while at < space:
            # Python's logging writes 12:01:02,345.
            in_time = at - self.begin >= 3 and (at - 3)[0] == c':' and space - at > 4
            if CLASSES[at[0]] & DELIMITER and not (in_time and at[4] == c' '):
                return False
            at += 1
        return True
