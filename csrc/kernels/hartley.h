// The Hartley transform, of a separate sequence in each lane.
//
// It is the Fourier transform with cos + sin for its wave, so it is real and its own inverse.
#pragma once

#include "vector.h"

class Hartley {
public:
    static size_t size_for(size_t count) { return doubled_to_hold(smallest, count); }

    explicit Hartley(size_t size) : size_(size), turns_(size / 4) {
        const std::complex<double> step = std::polar(1.0, 2 * pi / double(size));
        std::complex<double> turn = 1;
        for (Complex& each : turns_) each = Complex(turn), turn *= step;
    }

    // Of `size` vectors, into other memory. Done twice, it multiplies them by `size`.
    void operator()(const float* x, float* out) const { transform(x, 1, size_, out); }

private:
    static constexpr size_t smallest = 16;

    // Of every `step`th vector
    void transform(const float* x, size_t step, size_t size, float* out) const {
        if (size == smallest) return unrolled<smallest>(x, step, out);
        transform(x, 2 * step, size / 2, out);
        transform(x + step * width, 2 * step, size / 2, out + size / 2 * width);
        join(step, size / 2, out);
    }

    template <size_t Size>
    WIBREATH_INLINE void unrolled(const float* x, size_t step, float* out) const {
        if constexpr (Size == 1) {
            store(out, load(x));
        } else {
            unrolled<Size / 2>(x, 2 * step, out);
            unrolled<Size / 2>(x + step * width, 2 * step, out + Size / 2 * width);
            join(step, Size / 2, out);
        }
    }

    // The transforms of the even and the odd samples, side by side, become that of all.
    WIBREATH_INLINE void join(size_t step, size_t half, float* even) const {
        float* odd = even + half * width;
        const Complex* turns = turns_.data();
        const auto cross = [=](size_t k, Vec turned) {
            const Vec own = load(even + k * width);
            store(even + k * width, own + turned), store(odd + k * width, own - turned);
        };
        cross(0, load(odd));
        if (half > 1) cross(half / 2, load(odd + half / 2 * width));
        for (size_t k = 1; k < half / 2; ++k) {
            const Vec cos = splat(turns[k * step].real()), sin = splat(turns[k * step].imag());
            const Vec a = load(odd + k * width), b = load(odd + (half - k) * width);
            cross(k, add_product(a * cos, b, sin));
            cross(half - k, sub_product(a * sin, b, cos));
        }
    }

    size_t size_;
    std::vector<Complex> turns_;
};
