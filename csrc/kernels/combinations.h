// Band energies of the amplitudes of weighted sums, with a different sum in each lane.
//
// The lanes then share the samples and never meet, so no work is spent on adding across them.
#pragma once

#include "band.h"
#include "complex.h"

class AmplitudeEnergies {
public:
    AmplitudeEnergies(Streams x, Band band)
        : x_(x),
          band_(band),
          gridding_(x.samples, double(x.samples), band.stop - 1),
          weights_(2 * x.count * width),
          values_(x.samples * width) {}

    // For `count` rows of weights, at most one for each lane. Zeros for a sum that is not finite.
    void operator()(const Complex* weights, size_t count, Energy* out) {
        transpose(reinterpret_cast<const float*>(weights), 2 * x_.count, count, 2 * x_.count,
                  weights_, width);
        size_t at = 0;
        for (; at + 4 <= x_.samples; at += 4) find_amplitudes<4>(at);
        for (; at < x_.samples; ++at) find_amplitudes<1>(at);

        const Vec mean = remove_mean(), whole = squares();
        const float* values = values_;
        gridding_.analyse([values](size_t sample) { return load(values + sample * width); });
        const Vec below = energy(1, band_.first), within = energy(band_.first, band_.stop);
        Vec above = whole - below - within;
        const Mask unreliable = above < whole * splat(float(least_reliable_share));
        if (any(unreliable)) above = select(unreliable, residual_energy(), above);

        float parts[4][width];
        store(parts[0], mean), store(parts[1], below);
        store(parts[2], within), store(parts[3], above);
        for (size_t i = 0; i < count; ++i) {
            const double level = parts[0][i];
            out[i] = {level * level * double(x_.samples), parts[1][i], parts[2][i], parts[3][i]};
            if (!std::isfinite(out[i].mean + out[i].above)) out[i] = {};
        }
    }

private:
    template <size_t Samples>
    WIBREATH_INLINE void find_amplitudes(size_t at) {
        Split sums[Samples];
        WIBREATH_UNROLL
        for (Split& total : sums) total = {zero(), zero()};
        for (size_t stream = 0; stream < x_.count; ++stream) {
            const Vec real = load_once(weights_ + 2 * stream * width);
            const Vec imag = load_once(weights_ + (2 * stream + 1) * width);
            WIBREATH_UNROLL
            for (size_t i = 0; i < Samples; ++i) {
                const float* z = x_[stream] + 2 * (at + i);
                const Vec a = splat(z[0]), b = splat(z[1]);
                sums[i] = {sub_product(add_product(sums[i].real, real, a), imag, b),
                           add_product(add_product(sums[i].imag, imag, a), real, b)};
            }
        }
        WIBREATH_UNROLL
        for (size_t i = 0; i < Samples; ++i) store(values_ + (at + i) * width, abs(sums[i]));
    }

    // Of term(sample). Short runs are summed first, which loses fewer digits.
    template <class Term>
    WIBREATH_INLINE Vec total(Term term) const {
        constexpr size_t run = 32;
        float* values = values_;
        Vec all = zero();
        for (size_t first = 0, samples = x_.samples; first < samples; first += run) {
            Vec some = zero();
            for (size_t at = first; at < std::min(first + run, samples); ++at) {
                some = some + term(values + at * width);
            }
            all = all + some;
        }
        return all;
    }

    Vec squares() const {
        return total([](const float* sample) { return load(sample) * load(sample); });
    }

    // About the first sample, so that a constant becomes exactly zero.
    Vec remove_mean() {
        const Vec pivot = load(values_);
        const Vec offset = total([pivot](const float* sample) { return load(sample) - pivot; });
        const Vec mean = pivot + offset / splat(float(x_.samples));
        for (float *at = values_, *end = at + x_.samples * width; at < end; at += width) {
            store(at, load(at) - mean);
        }
        return mean;
    }

    // A bin's amplitude over its sum. All but the Nyquist bin stand for both signs of frequency.
    Vec scale(size_t bin) const {
        return splat((2 * bin == x_.samples ? 1 : 2) / float(x_.samples));
    }

    Vec energy(size_t first, size_t stop) const {
        Vec all = zero();
        for (size_t bin = first; bin < stop; ++bin) {
            const auto [cos, sin] = gridding_.sums(bin - 1);
            all = add_product(all, add_product(cos * cos, sin, sin), scale(bin));
        }
        return all;
    }

    // What is left once the low bins are subtracted, sample by sample.
    Vec residual_energy() {
        const Buffer waves(2 * band_.stop * width);
        for (size_t bin = 1; bin < band_.stop; ++bin) {
            const auto [cos, sin] = gridding_.sums(bin - 1);
            store(waves + 2 * bin * width, cos * scale(bin));
            store(waves + (2 * bin + 1) * width, sin * scale(bin));
        }
        const auto wave = [&](size_t index) {
            const float* both = waves + 2 * (index + 1) * width;
            return VecPair{load(both), load(both + width)};
        };
        gridding_.subtract(wave, values_);
        remove_mean();
        return squares();
    }

    Streams x_;
    Band band_;
    Gridding gridding_;
    Buffer weights_;  // [streams, real and imaginary, lanes]
    Buffer values_;   // [samples, lanes]
};

inline void combination_energy(Streams x, const Complex* weights, size_t combinations, Band band,
                               size_t threads, Energy* out) {
    in_parallel(ceil_div(combinations, width), threads, [&](Share share) {
        AmplitudeEnergies energies(x, band);
        for (size_t group : share) {
            const size_t first = group * width;
            energies(weights + first * x.count, std::min(width, combinations - first), out + first);
        }
    });
}
