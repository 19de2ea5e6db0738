// The vector layer for NEON, on aarch64 and on armv7 with VFPv4. scalar.cpp explains each
// operation.
#if defined(__aarch64__) || (defined(__arm__) && __ARM_ARCH >= 7)
#include "../support.h"

#if defined(__arm__)
#pragma GCC target("fpu=neon-vfpv4")
#endif
#include <arm_neon.h>

namespace wibreath {
namespace {

constexpr size_t width = 4;

struct Vec {
    float32x4_t v;
};
struct Mask {
    uint32x4_t v;
};
struct VecPair {
    Vec first, second;
};

inline Vec splat(float x) { return {vdupq_n_f32(x)}; }
inline Vec splat(Complex z) { return {float32x4_t{z.real(), z.imag(), z.real(), z.imag()}}; }
inline Vec load(const float* from) { return {vld1q_f32(from)}; }
inline Vec load_once(const float* from) { return load(from); }
inline void store(float* to, Vec a) { vst1q_f32(to, a.v); }
inline Vec load_first(const float* from, size_t count, Vec fill) {
    fill.v[0] = from[0];
    if (count > 1) fill.v[1] = from[1];
    if (count > 2) fill.v[2] = from[2];
    return fill;
}
inline void store_first(float* to, Vec a, size_t count) {
    to[0] = a.v[0];
    if (count > 1) to[1] = a.v[1];
    if (count > 2) to[2] = a.v[2];
}

inline Vec operator+(Vec a, Vec b) { return {vaddq_f32(a.v, b.v)}; }
inline Vec operator-(Vec a, Vec b) { return {vsubq_f32(a.v, b.v)}; }
inline Vec operator*(Vec a, Vec b) { return {vmulq_f32(a.v, b.v)}; }
inline Vec add_product(Vec sum, Vec a, Vec b) { return {vfmaq_f32(sum.v, a.v, b.v)}; }
inline Vec sub_product(Vec sum, Vec a, Vec b) { return {vfmsq_f32(sum.v, a.v, b.v)}; }
inline Vec min(Vec a, Vec b) { return {vminq_f32(a.v, b.v)}; }
inline Vec max(Vec a, Vec b) { return {vmaxq_f32(a.v, b.v)}; }
inline Vec abs(Vec a) { return {vabsq_f32(a.v)}; }

inline Mask operator<(Vec a, Vec b) { return {vcltq_f32(a.v, b.v)}; }
inline Mask operator&(Mask a, Mask b) { return {vandq_u32(a.v, b.v)}; }
inline bool any(Mask m) { return vget_lane_u64(vreinterpret_u64_u16(vmovn_u32(m.v)), 0) != 0; }
inline Vec select(Mask m, Vec yes, Vec no) { return {vbslq_f32(m.v, yes.v, no.v)}; }

inline Vec swap_pairs(Vec a) { return {vrev64q_f32(a.v)}; }
inline Vec real_parts(Vec a) { return {vtrnq_f32(a.v, a.v).val[0]}; }
inline Vec imag_parts(Vec a) { return {vtrnq_f32(a.v, a.v).val[1]}; }
inline VecPair zip(Vec a, Vec b) {
    const float32x4x2_t both = vzipq_f32(a.v, b.v);
    return {{both.val[0]}, {both.val[1]}};
}
inline VecPair unzip(Vec a, Vec b) {
    const float32x4x2_t both = vuzpq_f32(a.v, b.v);
    return {{both.val[0]}, {both.val[1]}};
}
inline void transpose_pairs(Vec (&tile)[width / 2]) {
    const float32x4_t a = tile[0].v, b = tile[1].v;
    tile[0] = {vcombine_f32(vget_low_f32(a), vget_low_f32(b))};
    tile[1] = {vcombine_f32(vget_high_f32(a), vget_high_f32(b))};
}
inline Complex sum_pairs(Vec a) {
    const float32x2_t two = vadd_f32(vget_low_f32(a.v), vget_high_f32(a.v));
    return {vget_lane_f32(two, 0), vget_lane_f32(two, 1)};
}

#if defined(__aarch64__)
constexpr size_t registers = 32;

inline Vec operator/(Vec a, Vec b) { return {vdivq_f32(a.v, b.v)}; }
inline Vec sqrt(Vec a) { return {vsqrtq_f32(a.v)}; }
#else
constexpr size_t registers = 16;

// armv7 has only 8-bit estimates of these. Two Newton steps give full precision.
inline Vec operator/(Vec a, Vec b) {
    Vec inverse{vrecpeq_f32(b.v)};
    for (int step = 0; step < 2; ++step) inverse = inverse * Vec{vrecpsq_f32(b.v, inverse.v)};
    return a * inverse;
}
inline Vec sqrt(Vec a) {
    Vec inverse{vrsqrteq_f32(a.v)};
    for (int step = 0; step < 2; ++step) {
        inverse = inverse * Vec{vrsqrtsq_f32((a * inverse).v, inverse.v)};
    }
    return select((splat(0.0f) < a) & (a < splat(infinity)), a * inverse, a);
}
#endif

#include "../kernels/all.h"

}  // namespace

const Backend neon_backend = make_backend("neon");

}  // namespace wibreath
#endif
