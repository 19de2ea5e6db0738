// The SSNR of weighted sums of ratios, from their samples.
#pragma once

#include "band.h"
#include "ratio.h"

// Streams, each with a complex weight.
struct WeightedSum {
    Streams x;
    const int32_t* picks;
    const Complex* weights;
    size_t terms;
};

template <size_t Vectors, class Finish>
WIBREATH_INLINE void combine_block(WeightedSum sum, size_t at, size_t count, Finish finish,
                                   float* out) {
    Vec by_real[Vectors], by_imag[Vectors];
    WIBREATH_UNROLL
    for (size_t v = 0; v < Vectors; ++v) by_real[v] = by_imag[v] = zero();
    for (size_t term = 0; term < sum.terms; ++term) {
        const float* from = sum.x[size_t(sum.picks[term])] + at;
        const Vec real = splat(sum.weights[term].real()), imag = splat(sum.weights[term].imag());
        WIBREATH_UNROLL
        for (size_t v = 0; v < Vectors; ++v) {
            const Vec z = count < width ? load(from, count) : load_once(from + v * width);
            by_real[v] = add_product(by_real[v], z, real);
            by_imag[v] = add_product(by_imag[v], z, imag);
        }
    }
    WIBREATH_UNROLL
    for (size_t v = 0; v < Vectors; ++v, at += width) {
        const Vec z = add_product(by_real[v], swap_pairs(by_imag[v]), splat(Complex(-1, 1)));
        store(out + at, finish(z, at, count), count);
    }
}

// Stores finish(z, at, count) for each vector z of the sum.
template <class Finish>
WIBREATH_FLATTEN void combine(WeightedSum sum, Finish finish, float* out) {
    constexpr size_t many = 5;
    const size_t floats = sum.x.floats();
    size_t at = 0;
    for (; at + many * width <= floats; at += many * width) {
        combine_block<many>(sum, at, width, finish, out);
    }
    for (; at < floats; at += width) combine_block<1>(sum, at, floats - at, finish, out);
}

class DirectFitness {
public:
    DirectFitness(Streams csi, size_t terms, Band band)
        : csi_(csi),
          terms_(terms),
          bins_(csi.samples, 2, band),
          numerator_(csi.floats()),
          ratio_(csi.floats()) {}

    float operator()(const int32_t* tones, const Complex* weights) {
        return score({csi_, tones, weights, terms_}, tones[terms_]);
    }

    float of_ratio(int32_t numerator, int32_t denominator) {
        const Complex one = 1;
        return score({csi_, &numerator, &one, 1}, denominator);
    }

private:
    float score(WeightedSum top, int32_t denominator) {
        // A population soon settles on one denominator, which is then worth inverting.
        const float* bottom = csi_[size_t(denominator)];
        if (bottom != inverted_ && bottom == latest_) {
            divisor_.emplace(inverted_ = bottom, csi_.floats());
        }
        latest_ = bottom;
        if (bottom == inverted_) {
            combine(top, divisor_->times_inverse(), ratio_);
        } else {
            combine(top, times_inverse(bottom), ratio_);
        }
        const Energy energy = bins_.energy(ratio_);
        if (varying(energy) > 0) return ssnr(energy);
        // Some quotient may not have been finite.
        combine(top, [](Vec z, size_t, size_t) { return z; }, numerator_);
        divide(numerator_, bottom, csi_.floats(), ratio_);
        return ssnr(bins_.energy(ratio_));
    }

    Streams csi_;
    size_t terms_;
    LowBins bins_;
    Buffer numerator_, ratio_;
    const float *latest_ = nullptr, *inverted_ = nullptr;
    std::optional<Divisor> divisor_;
};

inline void population_fitness(Streams csi, Population all, Band band, size_t threads, float* out) {
    in_parallel(all.size, threads, [&](Share share) {
        DirectFitness fitness(csi, all.terms, band);
        for (size_t i : share) {
            out[i] = fitness(all.tones + i * (all.terms + 1), all.weights + i * all.terms);
        }
    });
}
