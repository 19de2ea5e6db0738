// Nearly all of a log's bytes are short integers between separators. These are read in vectors.
#pragma once

#include <stdint.h>

// Reads the integers within +-127 that follow the separator `at`, each with the same separator
// after it and perhaps a space before it, for as long as they last. Returns the last separator
// passed. Three bytes before `at` must be readable, and `out` must have room for a value a byte.
typedef const uint8_t* (*IntegerReader)(const uint8_t* at, const uint8_t* end, int8_t** out);

static const uint8_t PLACES[] = {0,  1,  2,  3,  4,  5,  6,  7,  8,  9,  10, 11, 12, 13, 14, 15,
                                 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31};

// For any little-endian processor. The compiler makes SSE2 or NEON of it.

typedef int8_t portable_Mask __attribute__((vector_size(16)));
typedef uint16_t Pairs __attribute__((vector_size(16)));
typedef uint64_t Halves __attribute__((vector_size(16)));

static inline int portable_all(portable_Mask mask) {
    return !~(((Halves)mask)[0] & ((Halves)mask)[1]);
}

// How many bytes are set before the first that is not.
static inline int portable_count_leading(portable_Mask mask) {
    const Halves unset = ~(Halves)mask;
    return (unset[0] ? __builtin_ctzll(unset[0]) : 64 + __builtin_ctzll(unset[1])) / 8;
}

// Appends the marked values. No two are neighbours, so each pair of bytes has at most one.
static inline int8_t* portable_append(int8_t* out, portable_Mask values, portable_Mask marked) {
    const Pairs kept = (Pairs)(values & marked), value = kept | kept >> 8;
    const Pairs step = (Pairs)((Pairs)marked != 0) & 1;
    for (int pair = 0; pair < 8; ++pair) {
        *out = (int8_t)value[pair];
        out += step[pair];
    }
    return out;
}

#define WIDTH 16
#define TARGET
#define NAMED(name) portable_##name
#include "small_integers_loop.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define WIDTH 32
#define TARGET __attribute__((target("avx2,popcnt")))
#define NAMED(name) avx2_##name

typedef int8_t avx2_Mask __attribute__((vector_size(32)));
static uint8_t SET_BITS[256][8];  // for each byte, the places of its set bits

TARGET static inline int avx2_all(avx2_Mask mask) { return !~_mm256_movemask_epi8((__m256i)mask); }

TARGET static inline int avx2_count_leading(avx2_Mask mask) {
    return __builtin_ctz(~_mm256_movemask_epi8((__m256i)mask));
}

TARGET static inline int8_t* avx2_append_half(int8_t* out, __m128i values, uint8_t marked) {
    const __m128i places = _mm_loadl_epi64((const __m128i_u*)SET_BITS[marked]);
    _mm_storel_epi64((__m128i_u*)out, _mm_shuffle_epi8(values, places));
    return out + __builtin_popcount(marked);
}

TARGET static inline int8_t* avx2_append(int8_t* out, avx2_Mask values, avx2_Mask marked) {
    // Each half becomes the sums of eight pairs of values, and then of their marks.
    const __m256i one = _mm256_set1_epi8(1);
    const __m256i packed = _mm256_packs_epi16(_mm256_maddubs_epi16(one, (__m256i)(values & marked)),
                                              _mm256_maddubs_epi16(one, (__m256i)marked));
    const unsigned signs = _mm256_movemask_epi8(packed);
    out = avx2_append_half(out, _mm256_castsi256_si128(packed), signs >> 8);
    return avx2_append_half(out, _mm256_extracti128_si256(packed, 1), signs >> 24);
}

#include "small_integers_loop.h"

static IntegerReader fastest_reader(void) {
    for (int byte = 0; byte < 256; ++byte) {
        for (int bit = 0, found = 0; bit < 8; ++bit) {
            if (byte >> bit & 1) SET_BITS[byte][found++] = bit;
        }
    }
    return __builtin_cpu_supports("avx2") ? avx2_read : portable_read;
}
#define fastest_is_plain (__builtin_cpu_supports("avx2") ? avx2_is_plain : portable_is_plain)
#else
static IntegerReader fastest_reader(void) { return portable_read; }
#define fastest_is_plain portable_is_plain
#endif
