// The vector layer in portable C++, and its definition: each other file here offers the same.
#include "../support.h"

namespace wibreath {
namespace {

// Two floats, so that a vector holds a whole complex number.
constexpr size_t width = 2;
constexpr size_t registers = 16;

struct Vec {
    float even, odd;
};
struct Mask {
    bool even, odd;
};
struct VecPair {
    Vec first, second;
};

inline Vec splat(float x) { return {x, x}; }
inline Vec splat(Complex z) { return {z.real(), z.imag()}; }
inline Vec load(const float* from) { return {from[0], from[1]}; }
// For a vector with several uses, which on x86 the compiler would load afresh for each.
inline Vec load_once(const float* from) { return load(from); }
inline void store(float* to, Vec a) { to[0] = a.even, to[1] = a.odd; }
// The first `count` lanes only, where 0 < count < width. Memory beyond them is not touched.
inline Vec load_first(const float* from, size_t /*count*/, Vec fill) { return {*from, fill.odd}; }
inline void store_first(float* to, Vec a, size_t /*count*/) { *to = a.even; }

inline Vec operator+(Vec a, Vec b) { return {a.even + b.even, a.odd + b.odd}; }
inline Vec operator-(Vec a, Vec b) { return {a.even - b.even, a.odd - b.odd}; }
inline Vec operator*(Vec a, Vec b) { return {a.even * b.even, a.odd * b.odd}; }
inline Vec operator/(Vec a, Vec b) { return {a.even / b.even, a.odd / b.odd}; }
inline Vec add_product(Vec sum, Vec a, Vec b) { return sum + a * b; }
inline Vec sub_product(Vec sum, Vec a, Vec b) { return sum - a * b; }
inline Vec min(Vec a, Vec b) { return {std::min(a.even, b.even), std::min(a.odd, b.odd)}; }
inline Vec max(Vec a, Vec b) { return {std::max(a.even, b.even), std::max(a.odd, b.odd)}; }
inline Vec abs(Vec a) { return {std::abs(a.even), std::abs(a.odd)}; }
inline Vec sqrt(Vec a) { return {std::sqrt(a.even), std::sqrt(a.odd)}; }

// False wherever either side is NaN.
inline Mask operator<(Vec a, Vec b) { return {a.even < b.even, a.odd < b.odd}; }
inline Mask operator&(Mask a, Mask b) { return {a.even && b.even, a.odd && b.odd}; }
inline bool any(Mask m) { return m.even || m.odd; }
inline Vec select(Mask m, Vec yes, Vec no) {
    return {m.even ? yes.even : no.even, m.odd ? yes.odd : no.odd};
}

// a1 a0 a3 a2 ...
inline Vec swap_pairs(Vec a) { return {a.odd, a.even}; }
// a0 a0 a2 a2 ..., and a1 a1 a3 a3 ...
inline Vec real_parts(Vec a) { return {a.even, a.even}; }
inline Vec imag_parts(Vec a) { return {a.odd, a.odd}; }
// a0 b0 a1 b1 ..., over two vectors
inline VecPair zip(Vec a, Vec b) { return {{a.even, b.even}, {a.odd, b.odd}}; }
// The even lanes of a and b, then their odd lanes
inline VecPair unzip(Vec a, Vec b) { return zip(a, b); }
// Swaps the rows and columns of a square of complex numbers.
inline void transpose_pairs(Vec (&)[width / 2]) {}
// The sum of the even lanes, and that of the odd lanes
inline Complex sum_pairs(Vec a) { return {a.even, a.odd}; }

#include "../kernels/all.h"

}  // namespace

const Backend scalar_backend = make_backend("scalar");

}  // namespace wibreath
