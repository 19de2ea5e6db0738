// Vectors of complex numbers: interleaved as in memory, or split into their two parts.
#pragma once

#include "vector.h"

WIBREATH_INLINE Vec conjugate(Vec z) { return z * splat(Complex(1, -1)); }
WIBREATH_INLINE Vec times_i(Vec z) { return swap_pairs(z) * splat(Complex(-1, 1)); }
WIBREATH_INLINE Vec product(Vec a, Vec b) {
    return add_product(a * real_parts(b), times_i(a), imag_parts(b));
}

struct Split {
    Vec real, imag;
};

// Loads up to `count` complex numbers. Any further lanes are zero.
WIBREATH_INLINE Split load_split(const float* from, size_t count) {
    const Vec late = 2 * count > width ? load(from + width, 2 * count - width) : zero();
    const VecPair parts = unzip(load(from, 2 * count), late);
    return {parts.first, parts.second};
}

WIBREATH_INLINE void store_split(float* to, Split z, size_t count) {
    const VecPair halves = zip(z.real, z.imag);
    store(to, halves.first, 2 * count);
    if (2 * count > width) store(to + width, halves.second, 2 * count - width);
}

WIBREATH_INLINE Split operator+(Split a, Split b) { return {a.real + b.real, a.imag + b.imag}; }
WIBREATH_INLINE Split operator-(Split a, Split b) { return {a.real - b.real, a.imag - b.imag}; }
WIBREATH_INLINE Split operator*(Split a, Split b) {
    return {sub_product(a.real * b.real, a.imag, b.imag),
            add_product(a.imag * b.real, a.real, b.imag)};
}
WIBREATH_INLINE Split operator*(Split a, Complex b) {
    return a * Split{splat(b.real()), splat(b.imag())};
}
WIBREATH_INLINE Split operator*(Split a, Vec b) { return {a.real * b, a.imag * b}; }
WIBREATH_INLINE Split select(Mask m, Split yes, Split no) {
    return {select(m, yes.real, no.real), select(m, yes.imag, no.imag)};
}
WIBREATH_INLINE Split conjugate(Split z) { return {z.real, zero() - z.imag}; }
WIBREATH_INLINE Vec abs(Split z) { return sqrt(add_product(z.real * z.real, z.imag, z.imag)); }
WIBREATH_INLINE Complex sum(Split z) { return {sum(z.real), sum(z.imag)}; }

// Complex numbers as all their real parts and then all their imaginary ones.
struct Planes {
    float *real, *imag;

    Split get(size_t at) const { return {load_once(real + at), load_once(imag + at)}; }
    void put(size_t at, Split z) const { store(real + at, z.real), store(imag + at, z.imag); }
};
