// Complex division that gives zero where the result would not be finite.
#pragma once

#include "complex.h"

// In double precision, whose range holds the square of any float.
__attribute__((cold, noinline)) inline void divide_carefully(const float* top, const float* bottom,
                                                             size_t floats, float* out) {
    constexpr double largest = std::numeric_limits<float>::max();
    for (size_t at = 0; at < floats; at += 2) {
        const double a = top[at], b = top[at + 1], c = bottom[at], d = bottom[at + 1];
        const double inverse = 1 / (c * c + d * d);
        const double real = (a * c + b * d) * inverse, imag = (b * c - a * d) * inverse;
        const bool finite = std::abs(real) <= largest && std::abs(imag) <= largest;
        out[at] = finite ? float(real) : 0;
        out[at + 1] = finite ? float(imag) : 0;
    }
}

// Zero for zero. NaN where |z|^2 leaves the range of a float, which calls for the careful path.
inline Vec reciprocal(Vec z) {
    const Vec squares = z * z, power = squares + swap_pairs(squares);
    const Mask safe = (splat(1e-36f) < power) & (power < splat(1e36f));
    const Vec otherwise =
        select(zero() < abs(z), splat(std::numeric_limits<float>::quiet_NaN()), z);
    return select(safe, conjugate(z) / power, otherwise);
}

// out = top / bottom, where times_inverse(z, at, count) multiplies by a part of 1 / bottom.
template <class TimesInverse>
WIBREATH_FLATTEN void divide(const float* top, const float* bottom, size_t floats, float* out,
                             TimesInverse times_inverse) {
    Vec poison = zero();  // NaN once any ratio is not finite
    for_vectors(floats, [&](size_t at, size_t count) {
        const Vec ratio = times_inverse(load(top + at, count), at, count);
        poison = poison + (ratio - ratio);
        store(out + at, ratio, count);
    });
    if (sum(poison) != 0) divide_carefully(top, bottom, floats, out);
}

inline auto times_inverse(const float* bottom) {
    return [bottom](Vec z, size_t at, size_t count) {
        return product(z, reciprocal(load(bottom + at, count)));
    };
}

inline void divide(const float* top, const float* bottom, size_t floats, float* out) {
    divide(top, bottom, floats, out, times_inverse(bottom));
}

// A denominator that serves many numerators, so that it is inverted once.
class Divisor {
public:
    Divisor(const float* bottom, size_t floats)
        : bottom_(bottom), floats_(floats), factors_(2 * round_up(floats, width)) {
        for_vectors(floats, [&](size_t at, size_t count) {
            const Vec inverse = reciprocal(load(bottom + at, count));
            store(factors_ + 2 * at, real_parts(inverse));
            store(factors_ + 2 * at + width, imag_parts(inverse) * splat(Complex(-1, 1)));
        });
    }

    auto times_inverse() const {
        const float* factors = factors_;
        return [factors](Vec z, size_t at, size_t) {
            const Vec straight = z * load(factors + 2 * at);
            return add_product(straight, swap_pairs(z), load(factors + 2 * at + width));
        };
    }

    void operator()(const float* top, float* out) const {
        divide(top, bottom_, floats_, out, times_inverse());
    }

private:
    const float* bottom_;
    size_t floats_;
    Buffer factors_;
};

// Either side may be one stream that serves for all.
inline void csi_ratio(Streams top, Streams bottom, size_t threads, float* out) {
    const size_t floats = top.floats();
    if (bottom.count == 1) {
        const Divisor divisor(bottom[0], floats);
        in_parallel(top.count, threads, [&](Share share) {
            for (size_t i : share) divisor(top[i], out + i * floats);
        });
    } else {
        in_parallel(bottom.count, threads, [&](Share share) {
            for (size_t i : share) {
                divide(top[top.count == 1 ? 0 : i], bottom[i], floats, out + i * floats);
            }
        });
    }
}
