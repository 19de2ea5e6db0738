// The vector layer for AVX-512F. scalar.cpp explains each operation.
#if defined(__x86_64__)

// GCC 12 warns of the deliberately undefined vectors inside its own intrinsics.
#pragma GCC diagnostic push
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#pragma GCC diagnostic ignored "-Wuninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop

#include "../support.h"

WIBREATH_BEGIN_TARGET("avx512f,fma")

namespace wibreath {
namespace {

constexpr size_t width = 16;
constexpr size_t registers = 32;

struct Vec {
    __m512 v;
};
struct Mask {
    __mmask16 v;
};
struct VecPair {
    Vec first, second;
};

inline Vec splat(float x) { return {_mm512_set1_ps(x)}; }
inline Vec splat(Complex z) {
    return {_mm512_unpacklo_ps(_mm512_set1_ps(z.real()), _mm512_set1_ps(z.imag()))};
}
inline Vec load(const float* from) { return {_mm512_loadu_ps(from)}; }
inline Vec load_once(const float* from) {
    Vec a = load(from);
    asm("" : "+v"(a.v));
    return a;
}
inline void store(float* to, Vec a) { _mm512_storeu_ps(to, a.v); }
inline __mmask16 first_lanes(size_t count) { return __mmask16((1u << count) - 1); }
inline Vec load_first(const float* from, size_t count, Vec fill) {
    return {_mm512_mask_loadu_ps(fill.v, first_lanes(count), from)};
}
inline void store_first(float* to, Vec a, size_t count) {
    _mm512_mask_storeu_ps(to, first_lanes(count), a.v);
}

inline Vec operator+(Vec a, Vec b) { return {_mm512_add_ps(a.v, b.v)}; }
inline Vec operator-(Vec a, Vec b) { return {_mm512_sub_ps(a.v, b.v)}; }
inline Vec operator*(Vec a, Vec b) { return {_mm512_mul_ps(a.v, b.v)}; }
inline Vec operator/(Vec a, Vec b) { return {_mm512_div_ps(a.v, b.v)}; }
inline Vec add_product(Vec sum, Vec a, Vec b) { return {_mm512_fmadd_ps(a.v, b.v, sum.v)}; }
inline Vec sub_product(Vec sum, Vec a, Vec b) { return {_mm512_fnmadd_ps(a.v, b.v, sum.v)}; }
inline Vec min(Vec a, Vec b) { return {_mm512_min_ps(a.v, b.v)}; }
inline Vec max(Vec a, Vec b) { return {_mm512_max_ps(a.v, b.v)}; }
inline Vec abs(Vec a) { return {_mm512_abs_ps(a.v)}; }
inline Vec sqrt(Vec a) { return {_mm512_sqrt_ps(a.v)}; }

inline Mask operator<(Vec a, Vec b) { return {_mm512_cmp_ps_mask(a.v, b.v, _CMP_LT_OQ)}; }
inline Mask operator&(Mask a, Mask b) { return {_mm512_kand(a.v, b.v)}; }
inline bool any(Mask m) { return m.v != 0; }
inline Vec select(Mask m, Vec yes, Vec no) { return {_mm512_mask_blend_ps(m.v, no.v, yes.v)}; }

// Lanes of a and b, which are numbered 0 to 31: those listed, then those `offset` further on.
inline VecPair pick(Vec a, Vec b, __m512i lanes, int offset) {
    const __m512i later = _mm512_add_epi32(lanes, _mm512_set1_epi32(offset));
    return {{_mm512_permutex2var_ps(a.v, lanes, b.v)}, {_mm512_permutex2var_ps(a.v, later, b.v)}};
}

inline Vec swap_pairs(Vec a) { return {_mm512_permute_ps(a.v, 0xb1)}; }
inline Vec real_parts(Vec a) { return {_mm512_moveldup_ps(a.v)}; }
inline Vec imag_parts(Vec a) { return {_mm512_movehdup_ps(a.v)}; }
inline VecPair zip(Vec a, Vec b) {
    return pick(a, b, _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23), 8);
}
inline VecPair unzip(Vec a, Vec b) {
    return pick(a, b, _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30),
                1);
}
inline void transpose_pairs(Vec (&tile)[width / 2]) {
    const __m512i low = _mm512_setr_epi64(0, 8, 1, 9, 2, 10, 3, 11);
    const __m512i high = _mm512_setr_epi64(4, 12, 5, 13, 6, 14, 7, 15);
#pragma GCC unroll 3
    for (int round = 0; round < 3; ++round) {
        __m512d rows[8];
#pragma GCC unroll 8
        for (int i = 0; i < 8; ++i) rows[i] = _mm512_castps_pd(tile[i].v);
#pragma GCC unroll 4
        for (int i = 0; i < 4; ++i) {
            tile[2 * i] = {_mm512_castpd_ps(_mm512_permutex2var_pd(rows[i], low, rows[i + 4]))};
            tile[2 * i + 1] = {_mm512_castpd_ps(_mm512_permutex2var_pd(rows[i], high, rows[i + 4]))};
        }
    }
}
inline Complex sum_pairs(Vec a) {
    const __m512 eight = _mm512_add_ps(a.v, _mm512_shuffle_f32x4(a.v, a.v, 0x4e));
    const __m128 four = _mm_add_ps(_mm512_castps512_ps128(eight), _mm512_extractf32x4_ps(eight, 1));
    const __m128 two = _mm_add_ps(four, _mm_movehl_ps(four, four));
    return {two[0], two[1]};
}

#include "../kernels/all.h"

}  // namespace

const Backend avx512_backend = make_backend("avx512");

}  // namespace wibreath

WIBREATH_END_TARGET
#endif
