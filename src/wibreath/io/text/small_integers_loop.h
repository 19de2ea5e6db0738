// The reader of small_integers.h, for vectors of WIDTH bytes. It is included once for each width.
//
// Each byte is compared with the four before it. That gives the integer that would end there, and
// whether the byte may stand there at all, with no branch on a sign or a length.
TARGET static const uint8_t* NAMED(read)(const uint8_t* at, const uint8_t* end, int8_t** out) {
    typedef uint8_t Bytes __attribute__((vector_size(WIDTH), aligned(1), may_alias));
    typedef uint16_t Words __attribute__((vector_size(WIDTH)));
    typedef NAMED(Mask) Mask;
#define BYTES_AT(offset) (*(const Bytes*)(at + (offset)))
#define ARE_DIGITS(bytes) ((Mask)(bytes + (128 - '0')) < -128 + 10)

    const uint8_t separator = *at++;
    int8_t* cursor = *out;
    for (int sound = WIDTH; sound == WIDTH && end - at >= WIDTH; at += sound) {
        const Bytes here = BYTES_AT(0), ones = BYTES_AT(-1), tens = BYTES_AT(-2);
        const Bytes hundreds = BYTES_AT(-3);
        const Mask two = ARE_DIGITS(tens), three = two & ARE_DIGITS(hundreds);
        Mask minus = (tens == '-') | (two & (hundreds == '-'));
        Bytes size = (Bytes)(10 * (Words)(tens & 15 & (Bytes)two)) + (ones & 15);

        const Mask opens = ones == separator, ends = (here == separator) & ARE_DIGITS(ones);
        const Mask leads = ((here == '-') & (opens | (ones == ' '))) | ((here == ' ') & opens);
        Mask allowed = ends | ARE_DIGITS(here) | leads;
        if (!NAMED(all)(~three)) {
            const Bytes sign = BYTES_AT(-4);
            minus |= three & (sign == '-');
            size += 100 & (Bytes)three;
            allowed &= ~(ends & three & ((hundreds != '1') | ARE_DIGITS(sign) | ((Mask)size < 0)));
        }
        if (NAMED(all)(allowed)) {
            cursor = NAMED(append)(cursor, ((Mask)size ^ minus) - minus, ends);
        } else {
            sound = NAMED(count_leading)(allowed);
            const Mask early = (Mask)(*(const Bytes*)PLACES) < (int8_t)sound;
            cursor = NAMED(append)(cursor, ((Mask)size ^ minus) - minus, ends & early);
        }
    }
    *out = cursor;
    do --at;
    while (*at != separator);
    return at;
}

// Whether the text has no NUL, escape, byte beyond ASCII or one of ' ( \ ^. Too short is not plain.
TARGET static int NAMED(is_plain)(const uint8_t* at, const uint8_t* end) {
    typedef int8_t Bytes __attribute__((vector_size(WIDTH), aligned(1), may_alias));
    if (end - at < WIDTH) return 0;
    NAMED(Mask) odd = {0};
    for (; at < end; at += WIDTH) {
        const Bytes here = *(const Bytes*)(end - at < WIDTH ? end - WIDTH : at);
        odd |= (here < 1) | (here == 27) | (here == '\'') | (here == '(') | ((here | 2) == '^');
    }
    return NAMED(all)(~odd);
}

#undef ARE_DIGITS
#undef BYTES_AT
#undef NAMED
#undef TARGET
#undef WIDTH
