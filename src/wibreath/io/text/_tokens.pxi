# The classes of bytes, and the tokens that need no context: numbers and addresses.

ctypedef const uint8_t* Text

cdef enum:  # classes of bytes
    BLANK = 1  # skipped between cells
    DELIMITER = 2
    ENDS_NUMBER = 4
    ENDS_WORD = 8
    IN_ARRAY = 16  # skipped between the values of an array

cdef uint8_t CLASSES[256]
for _members, _class in (
    (b" \"'<>(){}=:]", BLANK),
    (b",;\t|", DELIMITER),
    (b" \"'<>)}]\n,;\t|", ENDS_NUMBER),
    (b"\"[>=:\n,;\t|", ENDS_WORD),
    (b" \"'(),;\t|", IN_ARRAY),
):
    for _member in _members:
        CLASSES[_member] |= _class

cdef int8_t HEX_DIGITS[256]  # -1 for other bytes
for _member in range(256):
    HEX_DIGITS[_member] = "0123456789abcdef".find(chr(_member).lower())


cdef inline bint is_digit(uint8_t byte) noexcept:
    return <unsigned>(byte - c'0') < 10


cdef inline bint is_letter(uint8_t byte) noexcept:
    return <unsigned>((byte | 32) - c'a') < 26


cdef inline double bounded(double value) noexcept:
    """No log means such a number, and later arithmetic on it would overflow."""
    return value if -1e30 <= value <= 1e30 else NAN


cdef inline Text read_number(Text at, double* value) noexcept:
    """Return the end of the number that starts here, or NULL."""
    cdef bint negative = at[0] == c'-', shrinks
    cdef double digits, scale = 1, exponent = 0
    cdef int64_t whole = 0
    at += negative or at[0] == c'+'
    if not (is_digit(at[0]) or (at[0] == c'.' and is_digit(at[1]))):
        if not (negative and at[0] in b"iI" and at[1] == c'n' and at[2] == c'f'):
            return NULL
        while is_letter(at[0]):
            at += 1
        value[0] = 0  # Minus infinity is a null tone in decibels.
        return at
    while is_digit(at[0]) and whole < 100_000_000_000_000_000LL:  # quicker than in floating point
        whole = 10 * whole + (at[0] - c'0')
        at += 1
    digits = whole
    while is_digit(at[0]):
        digits = 10 * digits + (at[0] - c'0')
        at += 1
    if at[0] == c'.':
        at += 1
        while is_digit(at[0]):
            digits = 10 * digits + (at[0] - c'0')
            scale *= 10
            at += 1
        digits /= scale
    if at[0] | 32 == c'e' and is_digit(at[1 + (at[1] == c'-' or at[1] == c'+')]):
        shrinks = at[1] == c'-'
        at += 1 + (shrinks or at[1] == c'+')
        while is_digit(at[0]):
            exponent = 10 * exponent + (at[0] - c'0')
            at += 1
        digits = digits / pow(10, exponent) if shrinks else digits * pow(10, exponent)
    value[0] = bounded(0 - digits if negative else digits)
    return at


cdef Text read_complex(Text at, double* values) noexcept:
    """Read 1+2j or 2j as two values in the buffer's order, and return its end or NULL."""
    cdef double real = 0, imaginary
    at = read_number(at, &imaginary)
    if at and at[0] in b"+-":
        real = imaginary
        at = read_number(at + (at[0] == c'+' and at[1] == c'-'), &imaginary)
    if not at or at[0] not in b"ijJ" or not CLASSES[at[1]] & ENDS_NUMBER:
        return NULL
    values[0], values[1] = imaginary, real
    return at + 1


cdef inline Text read_mac(Text at, double* value) noexcept:
    """Return the end of the MAC address that starts here, or NULL."""
    cdef int64_t address = 0
    cdef int octet
    for octet in range(6):
        if octet:
            if at[0] != c':' and at[0] != c'-':
                return NULL
            at += 1
        if HEX_DIGITS[at[0]] < 0 or HEX_DIGITS[at[1]] < 0:
            return NULL
        address = address << 8 | HEX_DIGITS[at[0]] << 4 | HEX_DIGITS[at[1]]
        at += 2
    value[0] = address
    return at if at[0] == c':' or CLASSES[at[0]] & ENDS_NUMBER else NULL
