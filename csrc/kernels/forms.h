// SSNR of a weighted sum without its samples.
//
// For given tones, the energies within and above the band are quadratic forms in the weights. Once
// those two small matrices are known, a score costs terms^2 operations, whatever the length.
#pragma once

#include "fitness.h"

// The forms of one set of tones. Each row is padded with zeros to whole vectors.
struct Forms {
    enum Part { within_real, within_imag, above_real, above_imag, parts };

    std::vector<float> rows;    // [terms, parts, terms]
    std::vector<float> scales;  // for each ratio, the energy with which rounding errors grow
};

class FormFitness {
public:
    FormFitness(Streams csi, size_t terms, Band band)
        : csi_(csi),
          terms_(terms),
          padded_(round_up(terms, width)),
          stride_(round_up(csi.floats(), width)),
          first_(2 * (band.first - 1)),
          bins_(csi.samples, 2, band),
          ratios_(terms * stride_),
          coefficients_(terms),
          latest_{std::vector<float>(terms * Forms::parts * padded_), std::vector<float>(padded_)},
          tones_(terms + 1, -1) {}

    const Forms& forms_of(const int32_t* tones) {
        key_.assign(tones, tones + terms_ + 1);
        const auto found = known_.find(key_);
        return (found == known_.end() ? known_.emplace(key_, build(tones)).first : found)->second;
    }

    // Negative if the forms are too coarse for these weights.
    float operator()(const Forms& forms, const Complex* weights) const {
        Vec sums[Forms::parts] = {zero(), zero(), zero(), zero()}, scale = zero();
        for (size_t at = 0; at < terms_; at += width) {
            const Split w = load_split(reinterpret_cast<const float*>(weights + at), terms_ - at);
            const float* row = forms.rows.data() + at;
            for (size_t i = 0; i < terms_; ++i) {
                // This term's weight, times the conjugate of each
                const Vec a = splat(weights[i].real()), b = splat(weights[i].imag());
                const Vec real = add_product(a * w.real, b, w.imag);
                const Vec imag = sub_product(b * w.real, a, w.imag);
                WIBREATH_UNROLL
                for (size_t part = 0; part < Forms::parts; ++part, row += padded_) {
                    sums[part] = add_product(sums[part], part % 2 ? imag : real, load(row));
                }
            }
            const Vec power = add_product(w.real * w.real, w.imag, w.imag);
            scale = add_product(scale, power, load(&forms.scales[at]));
        }
        const float within = sum(sums[Forms::within_real] - sums[Forms::within_imag]);
        const float above = sum(sums[Forms::above_real] - sums[Forms::above_imag]);
        const bool reliable = above > float(least_reliable_share) * sum(scale);
        return reliable && std::isfinite(within) ? within / above : -1;
    }

private:
    // Relatives share most tones, so only the terms that differ from the last call are redone.
    const Forms& build(const int32_t* tones) {
        if (tones[terms_] != tones_[terms_]) {
            divisor_.emplace(csi_[size_t(tones[terms_])], csi_.floats());
            std::fill(tones_.begin(), tones_.end(), -1);
            tones_[terms_] = tones[terms_];
        }
        for (size_t i = 0; i < terms_; ++i) {
            if (tones[i] != tones_[i]) tones_[i] = -1;
        }
        for (size_t i = 0; i < terms_; ++i) {
            if (tones_[i] >= 0) continue;
            tones_[i] = tones[i];
            (*divisor_)(csi_[size_t(tones[i])], ratio(i));
            centre(i);
            for (size_t j = 0; j < terms_; ++j) {
                if (tones_[j] >= 0) relate(i, j);
            }
        }
        return latest_;
    }

    float* ratio(size_t term) const { return ratios_ + term * stride_; }

    void centre(size_t term) {
        float* values = ratio(term);
        bins_.project(values);
        coefficients_[term] = bins_.coefficients();
        const Vec mean = splat(bins_.mean());
        for_vectors(csi_.floats(), [&](size_t at, size_t count) {
            store(values + at, load(values + at, count) - mean, count);
        });
    }

    void relate(size_t i, size_t j) {
        const Complex whole = inner_product(ratio(i), ratio(j));
        Complex below = 0, within = 0;
        for (size_t k = 0; k < coefficients_[i].size(); ++k) {
            (k < first_ ? below : within) += coefficients_[i][k] * std::conj(coefficients_[j][k]);
        }
        const Complex above = whole - below - within;
        set(i, j, within, above), set(j, i, std::conj(within), std::conj(above));
        if (i == j) {
            // A ratio that is constant but for rounding is left to DirectFitness.
            latest_.scales[i] =
                whole.real() + 1e-8f * std::norm(bins_.mean()) * float(csi_.samples);
        }
    }

    void set(size_t i, size_t j, Complex within, Complex above) {
        const float values[] = {within.real(), within.imag(), above.real(), above.imag()};
        for (size_t part = 0; part < Forms::parts; ++part) {
            latest_.rows[(i * Forms::parts + part) * padded_ + j] = values[part];
        }
    }

    // The sum of a conj(b)
    Complex inner_product(const float* a, const float* b) const {
        Vec straight[4] = {zero(), zero(), zero(), zero()},
            crossed[4] = {zero(), zero(), zero(), zero()};
        const auto add = [&](size_t chain, size_t at) {
            const Vec x = load_once(a + at), y = load_once(b + at);
            straight[chain] = add_product(straight[chain], x, y);
            crossed[chain] = add_product(crossed[chain], x, swap_pairs(y));
        };
        size_t at = 0;
        for (; at + 4 * width <= stride_; at += 4 * width) {
            WIBREATH_UNROLL
            for (size_t chain = 0; chain < 4; ++chain) add(chain, at + chain * width);
        }
        for (; at < stride_; at += width) add(0, at);
        const Complex cross = sum_pairs(crossed[0] + crossed[1] + crossed[2] + crossed[3]);
        return {sum(straight[0] + straight[1] + straight[2] + straight[3]),
                cross.imag() - cross.real()};
    }

    Streams csi_;
    size_t terms_, padded_, stride_, first_;
    LowBins bins_;
    std::map<std::vector<int32_t>, Forms> known_;
    std::vector<int32_t> key_;  // kept to save an allocation in each search of the map

    // Of the latest tones
    std::optional<Divisor> divisor_;
    Buffer ratios_;
    std::vector<std::vector<Complex>> coefficients_;
    Forms latest_;
    std::vector<int32_t> tones_;
};
