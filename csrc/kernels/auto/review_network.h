// The review's model: a filter bank, a few layers for each wave, and then layers along time.
#pragma once

#include "matrix.h"

// For values from 1 to about 1e9. Four roots bring them near 1, where a short series is enough.
WIBREATH_INLINE Vec logarithm(Vec x) {
    const Vec root = sqrt(sqrt(sqrt(sqrt(x))));
    const Vec u = (root - splat(1.0f)) / (root + splat(1.0f));
    Vec sums = zero();
    WIBREATH_UNROLL
    for (int power = 15; power > 0; power -= 2) {
        sums = add_product(splat(32 / float(power)), sums, square(u));
    }
    return sums * u;
}

class VectorReviewNetwork final : public ReviewNetwork {
public:
    VectorReviewNetwork(Rows filters, const std::vector<Layer>& layers)
        : filters_(copied(filters)) {
        for (const Layer& each : layers)
            layers_.push_back({copied(each.weights), copy_of(each.bias)});
    }

    std::vector<float> run(Rows slopes, Rows of_waves, Rows of_seconds) const override {
        const size_t seconds = of_seconds.rows, own = layers_[1].bias.size;
        Matrix joined(2 * own + of_seconds.columns, seconds, 0);
        for (size_t wave = 0; wave < slopes.rows; ++wave) {
            const Matrix first = rectified(apply(0, bands(slopes[wave], of_waves[wave]), 0));
            const Matrix second = rectified(apply(1, first, wave_step_s));
            for (size_t i = 0; i < own; ++i) {
                if (!wave) std::copy_n(second[i].data, seconds, joined.out(i));
                fill(joined.out(own + i), seconds,
                     [&](Place at) { return max(at(joined[own + i]), at(second[i])); });
            }
        }
        transpose(of_seconds.data, of_seconds.stride, seconds, of_seconds.columns,
                  joined.out(2 * own), joined.stride);
        size_t layer = 2;
        Matrix sums = apply(layer++, joined, 0);
        for (size_t step_s : review_steps_s) {
            const Matrix added = apply(layer++, rectified(sums), step_s);
            for (size_t i = 0; i < sums.rows; ++i) add_multiple(sums.out(i), 1, added[i]);
        }
        const Matrix odds = apply(layer, rectified(sums), 0);
        std::vector<float> chances(seconds * odds.rows);
        for (size_t i = 0; i < chances.size(); ++i) {
            chances[i] = 1 / (1 + std::exp(-odds[i % odds.rows][i / odds.rows]));
        }
        return chances;
    }

private:
    static Matrix rectified(Rows x) {
        return map_rows(x, x.columns, [](Place at, Values row) { return max(at(row), zero()); });
    }

    // Each band's log energy against its mean, then those means, and then the wave's features.
    Matrix bands(Values slopes, Values features) const {
        const size_t seconds = slopes.size / wave_rate_hz, taps = filters_.columns;
        const size_t count = filters_.rows / 2, reach_s = taps / wave_rate_hz;
        Matrix phases(wave_rate_hz, seconds + reach_s, 0), windows(taps, seconds);
        for (size_t i = 0; i < slopes.size; ++i) {
            phases.out(i % wave_rate_hz)[reach_s / 2 + i / wave_rate_hz] = slopes[i];
        }
        for (size_t tap = 0; tap < taps; ++tap) {
            std::copy_n(phases[tap % wave_rate_hz] + tap / wave_rate_hz, seconds, windows.out(tap));
        }
        const Matrix parts = multiply(filters_, windows);
        Matrix result(2 * count + features.size, seconds);
        for (size_t i = 0; i < count; ++i) {
            fill(result.out(i), seconds, [&](Place at) {
                const Vec energy = square(at(parts[i])) + square(at(parts[count + i]));
                return logarithm(min(energy + splat(1.0f), splat(most_band_energy)));
            });
            std::fill_n(result.out(count + i), seconds, mean(result[i]) * usual_band_say);
            centre(result.out(i), seconds);
        }
        for (size_t i = 0; i < features.size; ++i) {
            std::fill_n(result.out(2 * count + i), seconds, features[i]);
        }
        return result;
    }

    // A layer sees each second, any two that lie `step_s` away, and the mean of them all.
    Matrix apply(size_t layer, Rows x, size_t step_s) const {
        const auto& [weights, bias] = layers_[layer];
        Matrix around(step_s ? 3 * x.rows : 0, x.columns, 0);
        const size_t shift = std::min(step_s, x.columns), kept = x.columns - shift;
        Series means(x.rows);
        for (size_t i = 0; i < x.rows; ++i) {
            means.out()[i] = mean(x[i]);
            if (!step_s) continue;
            std::copy_n(x[i].data, kept, around.out(i) + shift);
            std::copy_n(x[i].data, x.columns, around.out(x.rows + i));
            std::copy_n(x[i].data + shift, kept, around.out(2 * x.rows + i));
        }
        const Rows inputs = step_s ? around : x;
        Matrix sums = multiply({weights.data, weights.rows, inputs.rows, weights.stride}, inputs);
        for (size_t i = 0; i < sums.rows; ++i) {
            const Vec offset = splat(bias[i] + dot(means, weights[i] + inputs.rows));
            fill(sums.out(i), sums.columns, [&](Place at) { return at(sums[i]) + offset; });
        }
        return sums;
    }

    struct OwnLayer {
        Matrix weights;
        Series bias;
    };
    Matrix filters_;
    std::vector<OwnLayer> layers_;
};
