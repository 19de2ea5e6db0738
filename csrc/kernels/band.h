// Energy below, within and above a low band.
//
// Only the bins up to the band's top are computed. By Parseval, the rest is the energy above.
#pragma once

#include "gridding.h"

// Under this share of the whole, a difference of energies has lost too many digits.
constexpr double least_reliable_share = 2e-3;

// Zero for a stream that varies by rounding alone.
inline double varying(Energy energy) {
    const double total = energy.below + energy.within + energy.above;
    return total > 1e-12 * energy.mean ? total : 0;
}

inline float ssnr(Energy energy) {
    constexpr double noise_floor = 1e-10;
    const double total = varying(energy);
    return total > 0 ? float(energy.within / std::max(energy.above, noise_floor * total)) : 0;
}

// Projects streams on the cosine and sine of DFT bins 1 to stop - 1.
//
// A sample's phase is that of its vector plus that of its lane. The first is one number for a
// whole vector, so the tables stay tiny; the second is applied once, at the end. Phases count from
// the middle vector, so that a vector and its mirror image share each multiplication. Where
// the bins are many, gridding gives the sums over the vectors instead.
class LowBins {
public:
    LowBins(size_t samples, size_t parts, Band band)
        : samples_(samples),
          parts_(parts),
          vectors_(ceil_div(samples * parts, width)),
          bins_(band.stop - 1),
          first_(band.first - 1),
          lane_phases_(2 * width * bins_),
          coefficients_(2 * bins_) {
        using Phase = std::complex<double>;
        if (Gridding::cost(vectors_, bins_) < double(vectors_ * bins_)) {
            gridding_.emplace(vectors_, double(samples * parts) / width, bins_);
        } else {
            vector_phases_.resize(vectors_ * bins_);
        }
        for (size_t bin = 0; bin < bins_; ++bin) {
            const double per_sample = 2 * pi * double(bin + 1) / double(samples);
            const double per_vector = per_sample * double(width / parts);
            const Phase lane_step = std::polar(1.0, per_sample), step = std::polar(1.0, per_vector);
            Phase phase = std::polar(1.0, -per_vector * double(vectors_ - 1) / 2);
            for (size_t at = bin; at < vector_phases_.size(); at += bins_, phase *= step) {
                vector_phases_[at] = Complex(phase);
            }
            // Scaled to unit length, so that energies are plain squares.
            phase = std::sqrt((2 * (bin + 1) == samples ? 1 : 2) / double(samples));
            for (size_t lane = 0; lane < width; ++lane) {
                lane_phases_[2 * width * bin + lane] = float(phase.real());
                lane_phases_[2 * width * bin + width + lane] = float(phase.imag());
                if (lane % parts == parts - 1) phase *= lane_step;
            }
        }
    }

    // All zero for a stream that is not finite.
    Energy energy(const float* x) {
        project(x);
        Energy energy{std::norm(std::complex<double>(mean_)) * double(samples_), 0, 0, 0};
        for (size_t i = 0; i < coefficients_.size(); ++i) {
            (i < 2 * first_ ? energy.below : energy.within) += double(std::norm(coefficients_[i]));
        }
        energy.above = varying_ - energy.below - energy.within;
        if (!std::isfinite(energy.mean + energy.above)) return {};
        if (energy.above < least_reliable_share * about_pivot_) energy.above = residual_energy(x);
        return energy;
    }

    void project(const float* x) {
        // Sums of squares are taken about one sample, or a large mean would swamp them.
        pivot_ = parts_ == 2 ? Complex(x[0], x[1]) : x[0];
        if (gridding_) return project_on_grid(x);
        constexpr size_t most = registers == 16 ? 5 : 8;
        if (!bins_) project_bins<0>(x, 0);
        for (size_t bin = 0; bin < bins_; bin += most) {
            with_count<most>(bins_ - bin, [&](auto count) { project_bins<count()>(x, bin); });
        }
    }

    // Of the last stream: its mean, and its cosine and sine coefficients, bin by bin.
    Complex mean() const { return mean_; }
    const std::vector<Complex>& coefficients() const { return coefficients_; }

private:
    Vec spread(Complex sample) const { return parts_ == 2 ? splat(sample) : splat(sample.real()); }
    Complex gather(Vec lanes) const { return parts_ == 2 ? sum_pairs(lanes) : sum(lanes); }
    VecPair lane_phases(size_t bin) const {
        return {load(lane_phases_ + 2 * width * bin), load(lane_phases_ + 2 * width * bin + width)};
    }

    template <size_t Count>
    void project_bins(const float* x, size_t first_bin) {
        const size_t floats = samples_ * parts_, last = (vectors_ - 1) * width;
        const Vec pivot = spread(pivot_);
        Vec total = zero(), squares = zero(), cosines[Count + 1], sines[Count + 1];
        WIBREATH_UNROLL
        for (size_t k = 0; k < Count; ++k) cosines[k] = sines[k] = zero();

        const Complex* phases = vector_phases_.data() + first_bin;
        const auto add = [&](Vec early, Vec late) {
            const Vec even = early + late, odd = early - late;
            total = total + even;
            squares = squares + add_product(even * even, odd, odd);
            WIBREATH_UNROLL
            for (size_t k = 0; k < Count; ++k) {
                cosines[k] = add_product(cosines[k], even, splat(phases[k].real()));
                sines[k] = add_product(sines[k], odd, splat(phases[k].imag()));
            }
            phases += bins_;
        };
        size_t at = 0;
        if (last) {
            add(load(x) - pivot, load(x + last, floats - last, pivot) - pivot);
            for (at = width; 2 * at < last; at += width) {
                // Reading from both ends defeats the hardware's prefetching of the next stream.
                __builtin_prefetch(x + floats + 2 * at);
                __builtin_prefetch(x + floats + 2 * at + width);
                add(load(x + at) - pivot, load(x + last - at) - pivot);
            }
        }
        if (2 * at == last) add(load(x + at, floats - at, pivot) - pivot, zero());

        WIBREATH_UNROLL
        for (size_t k = 0; k < Count; ++k) set_bin(first_bin + k, {cosines[k], sines[k]});
        set_totals(total, squares * splat(0.5f));
    }

    void project_on_grid(const float* x) {
        const size_t floats = samples_ * parts_;
        const Vec pivot = spread(pivot_);
        Vec total = zero(), squares = zero();
        gridding_->analyse([&](size_t v) {
            const Vec value = load(x + v * width, floats - v * width, pivot) - pivot;
            total = total + value;
            squares = add_product(squares, value, value);
            return value;
        });
        for (size_t bin = 0; bin < bins_; ++bin) set_bin(bin, gridding_->sums(bin));
        set_totals(total, squares);
    }

    WIBREATH_INLINE void set_bin(size_t bin, VecPair sums) {
        const auto [cos, sin] = lane_phases(bin);
        coefficients_[2 * bin] = gather(sub_product(sums.first * cos, sums.second, sin));
        coefficients_[2 * bin + 1] = gather(add_product(sums.second * cos, sums.first, sin));
    }

    WIBREATH_INLINE void set_totals(Vec total, Vec squares) {
        const Complex offset = gather(total) / float(samples_);
        mean_ = pivot_ + offset;
        about_pivot_ = double(sum(squares));
        varying_ = about_pivot_ - double(std::norm(offset)) * double(samples_);
    }

    // How much of the cosine and the sine of its vector's phase each lane has.
    VecPair wave(size_t bin) const {
        const auto [cos, sin] = lane_phases(bin);
        const Vec a = spread(coefficients_[2 * bin]), b = spread(coefficients_[2 * bin + 1]);
        return {a * cos + b * sin, b * cos - a * sin};
    }

    void subtract_bins(float* x) {
        if (gridding_) return gridding_->subtract([this](size_t bin) { return wave(bin); }, x);
        for (size_t bin = 0; bin < bins_; ++bin) {
            const auto [with_cos, with_sin] = wave(bin);
            for (size_t v = 0; v < vectors_; ++v) {
                const Complex phase = vector_phases_[v * bins_ + bin];
                const Vec part = with_cos * splat(phase.real()) + with_sin * splat(phase.imag());
                store(x + v * width, load(x + v * width) - part);
            }
        }
    }

    // The energy that is left once the mean and the low bins are subtracted, sample by sample.
    double residual_energy(const float* x) {
        const size_t floats = samples_ * parts_;
        Buffer rest(vectors_ * width);
        for_vectors(floats, [&](size_t at, size_t count) {
            store(rest + at, load(x + at, count) - spread(mean_));
        });
        subtract_bins(rest);
        Vec total = zero(), squares = zero();
        for_vectors(floats, [&](size_t at, size_t count) {
            const Vec value = load(rest + at, count);
            total = total + value;
            squares = add_product(squares, value, value);
        });
        return std::max(sum(squares) - std::norm(gather(total)) / float(samples_), 0.0f);
    }

    size_t samples_, parts_, vectors_, bins_, first_;
    std::optional<Gridding> gridding_;
    std::vector<Complex> vector_phases_;  // [vectors, bins], unless there is gridding
    Buffer lane_phases_;                  // [bins, cosine and sine, width]

    std::vector<Complex> coefficients_;
    Complex pivot_, mean_;
    double about_pivot_ = 0, varying_ = 0;
};

inline void band_energy(Streams x, Band band, size_t threads, Energy* out) {
    in_parallel(x.count, threads, [&](Share share) {
        LowBins bins(x.samples, x.parts, band);
        for (size_t i : share) out[i] = bins.energy(x[i]);
    });
}

inline void band_ssnr(Streams x, Band band, size_t threads, float* out) {
    std::vector<Energy> energies(x.count);
    band_energy(x, band, threads, energies.data());
    for (size_t i = 0; i < x.count; ++i) out[i] = ssnr(energies[i]);
}
