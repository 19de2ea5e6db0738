// The vector layer for AVX2 with FMA. scalar.cpp explains each operation.
#if defined(__x86_64__)
#include <immintrin.h>

#include "../support.h"

WIBREATH_BEGIN_TARGET("avx2,fma")

namespace wibreath {
namespace {

constexpr size_t width = 8;
constexpr size_t registers = 16;

struct Vec {
    __m256 v;
};
struct Mask {
    __m256 v;
};
struct VecPair {
    Vec first, second;
};

inline Vec splat(float x) { return {_mm256_set1_ps(x)}; }
inline Vec splat(Complex z) {
    return {_mm256_unpacklo_ps(_mm256_set1_ps(z.real()), _mm256_set1_ps(z.imag()))};
}
inline Vec load(const float* from) { return {_mm256_loadu_ps(from)}; }
inline Vec load_once(const float* from) {
    Vec a = load(from);
    asm("" : "+x"(a.v));
    return a;
}
inline void store(float* to, Vec a) { _mm256_storeu_ps(to, a.v); }
inline __m256i first_lanes(size_t count) {
    return _mm256_cmpgt_epi32(_mm256_set1_epi32(int(count)),
                              _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
}
inline Vec load_first(const float* from, size_t count, Vec fill) {
    const __m256i lanes = first_lanes(count);
    return {_mm256_blendv_ps(fill.v, _mm256_maskload_ps(from, lanes), _mm256_castsi256_ps(lanes))};
}
inline void store_first(float* to, Vec a, size_t count) {
    _mm256_maskstore_ps(to, first_lanes(count), a.v);
}

inline Vec operator+(Vec a, Vec b) { return {_mm256_add_ps(a.v, b.v)}; }
inline Vec operator-(Vec a, Vec b) { return {_mm256_sub_ps(a.v, b.v)}; }
inline Vec operator*(Vec a, Vec b) { return {_mm256_mul_ps(a.v, b.v)}; }
inline Vec operator/(Vec a, Vec b) { return {_mm256_div_ps(a.v, b.v)}; }
inline Vec add_product(Vec sum, Vec a, Vec b) { return {_mm256_fmadd_ps(a.v, b.v, sum.v)}; }
inline Vec sub_product(Vec sum, Vec a, Vec b) { return {_mm256_fnmadd_ps(a.v, b.v, sum.v)}; }
inline Vec min(Vec a, Vec b) { return {_mm256_min_ps(a.v, b.v)}; }
inline Vec max(Vec a, Vec b) { return {_mm256_max_ps(a.v, b.v)}; }
inline Vec abs(Vec a) { return {_mm256_andnot_ps(_mm256_set1_ps(-0.0f), a.v)}; }
inline Vec sqrt(Vec a) { return {_mm256_sqrt_ps(a.v)}; }

inline Mask operator<(Vec a, Vec b) { return {_mm256_cmp_ps(a.v, b.v, _CMP_LT_OQ)}; }
inline Mask operator&(Mask a, Mask b) { return {_mm256_and_ps(a.v, b.v)}; }
inline bool any(Mask m) { return _mm256_movemask_ps(m.v) != 0; }
inline Vec select(Mask m, Vec yes, Vec no) { return {_mm256_blendv_ps(no.v, yes.v, m.v)}; }

inline Vec swap_pairs(Vec a) { return {_mm256_permute_ps(a.v, 0xb1)}; }
inline Vec real_parts(Vec a) { return {_mm256_moveldup_ps(a.v)}; }
inline Vec imag_parts(Vec a) { return {_mm256_movehdup_ps(a.v)}; }
inline VecPair zip(Vec a, Vec b) {
    const __m256 low = _mm256_unpacklo_ps(a.v, b.v), high = _mm256_unpackhi_ps(a.v, b.v);
    return {{_mm256_permute2f128_ps(low, high, 0x20)}, {_mm256_permute2f128_ps(low, high, 0x31)}};
}
inline VecPair unzip(Vec a, Vec b) {
    const __m256 low = _mm256_permute2f128_ps(a.v, b.v, 0x20);
    const __m256 high = _mm256_permute2f128_ps(a.v, b.v, 0x31);
    return {{_mm256_shuffle_ps(low, high, 0x88)}, {_mm256_shuffle_ps(low, high, 0xdd)}};
}
inline void transpose_pairs(Vec (&tile)[width / 2]) {
    const __m256 a = tile[0].v, b = tile[1].v, c = tile[2].v, d = tile[3].v;
    const __m256 even_top = _mm256_shuffle_ps(a, b, 0x44), odd_top = _mm256_shuffle_ps(a, b, 0xee);
    const __m256 even_low = _mm256_shuffle_ps(c, d, 0x44), odd_low = _mm256_shuffle_ps(c, d, 0xee);
    tile[0] = {_mm256_permute2f128_ps(even_top, even_low, 0x20)};
    tile[1] = {_mm256_permute2f128_ps(odd_top, odd_low, 0x20)};
    tile[2] = {_mm256_permute2f128_ps(even_top, even_low, 0x31)};
    tile[3] = {_mm256_permute2f128_ps(odd_top, odd_low, 0x31)};
}
__attribute__((always_inline)) inline void transpose(Vec (&tile)[width]) {
    Vec low[4], high[4];
#pragma GCC unroll 4
    for (int i = 0; i < 4; ++i) {
        low[i] = {_mm256_unpacklo_ps(tile[2 * i].v, tile[2 * i + 1].v)};
        high[i] = {_mm256_unpackhi_ps(tile[2 * i].v, tile[2 * i + 1].v)};
    }
    transpose_pairs(low), transpose_pairs(high);
    tile[0] = low[0], tile[1] = low[1], tile[2] = high[0], tile[3] = high[1];
    tile[4] = low[2], tile[5] = low[3], tile[6] = high[2], tile[7] = high[3];
}
inline Complex sum_pairs(Vec a) {
    const __m128 four = _mm_add_ps(_mm256_castps256_ps128(a.v), _mm256_extractf128_ps(a.v, 1));
    const __m128 two = _mm_add_ps(four, _mm_movehl_ps(four, four));
    return {two[0], two[1]};
}

#include "../kernels/all.h"

}  // namespace

const Backend avx2_backend = make_backend("avx2");

}  // namespace wibreath

WIBREATH_END_TARGET
#endif
