// Filters and statistics along time.
#pragma once

#include "factors.h"
#include "ranks.h"
#include "transfer.h"

template <size_t Count>
using Taps = std::array<float, Count>;

constexpr Taps<2> difference{-1, 1};

inline bool is_due(size_t since_learning_s, size_t samples) {
    return since_learning_s >= (samples < early_s * stream_rate_hz ? early_relearn_s : relearn_s);
}

template <size_t Count>
WIBREATH_INLINE Vec tapped(Place at, const float* x, const Taps<Count>& taps) {
    Vec result = splat(taps[0]) * at(x);
    WIBREATH_UNROLL
    for (size_t lag = 1; lag < Count; ++lag) {
        result = add_product(result, splat(taps[lag]), at(x + lag));
    }
    return result;
}

// Weighted sums of successive columns, the oldest taking the first tap.
template <size_t Count>
Matrix filtered(Rows x, const Taps<Count> taps) {
    return map_rows(x, x.columns - Count + 1,
                    [=](Place at, Values row) { return tapped(at, row, taps); });
}

// The sum of squares of each column of `filtered`, never quite zero.
template <size_t Count = 1>
Series energy(Rows x, const Taps<Count> taps = {1}) {
    return series_of(x.columns - Count + 1, [&](Place at) {
        Vec sums = splat(least_energy);
        for (size_t i = 0; i < x.rows; ++i) sums = sums + square(tapped(at, x[i], taps));
        return sums;
    });
}

// The means of pairs of columns, of which there must be an even number.
inline Matrix halved(Rows x) {
    return map_rows(x, x.columns / 2, [](Place at, Values row) {
        const Split pair = load_split(row + 2 * at.offset, at.count);
        return (pair.real + pair.imag) * splat(0.5f);
    });
}

constexpr auto plus = [](Vec a, Vec b) { return a + b; };

// Combines each odd `count` of successive values, by way of spans that double.
template <class Combine>
Series over_windows(Series x, size_t count, Combine combine) {
    Series result = copy_of(x.first(x.size - count + 1));
    for (size_t span = 1, done = 1, size = x.size; done < count; span *= 2) {
        if (count & ~size_t(1) & span) {
            fill(result.out(), result.size,
                 [&](Place at) { return combine(at(result), at(x + done)); });
            done += span;
        }
        if (done == count) break;
        fill(x.out(), size -= span, [&](Place at) { return combine(at(x), at(x + span)); });
    }
    return result;
}

// Over an odd `count` of values around each one, or over those that there are.
inline Series running_mean(Values x, size_t count) {
    const size_t half = count / 2;
    Series padded(x.size + 2 * half);
    std::fill_n(padded.out(), half, 0.0f);
    std::fill_n(std::copy_n(x.data, x.size, padded.out() + half), half, 0.0f);
    const float share = 1 / float(count);
    Series means;
    if (count <= 7) {
        with_count<4>(half + 1, [&, from = padded.data](auto side) {
            Taps<2 * side - 1> taps;
            taps.fill(1);
            means =
                series_of(x.size, [=](Place at) { return tapped(at, from, taps) * splat(share); });
        });
    } else {
        means = over_windows(std::move(padded), count, plus);
        scale(means.out(), x.size, share);
    }
    for (size_t i = 0; i < x.size; ++i) {
        if (i == half && x.size > 2 * half) i = x.size - half;
        if (i == x.size) break;
        const size_t real = std::min(i, half) + 1 + std::min(x.size - 1 - i, half);
        means.out()[i] *= float(count) / float(real);
    }
    return means;
}

// Means of `count` values around each one. The rows are mirrored at their ends.
inline Matrix smoothed(Rows x, size_t count) {
    const size_t half = count / 2;
    Matrix result(x.rows, x.columns);
    for (size_t i = 0; i < x.rows; ++i) {
        const float *first = x[i], *stop = first + x.columns;
        Series padded(x.columns + 2 * half);
        float* middle = std::reverse_copy(first, first + half, padded.out());
        std::reverse_copy(stop - half, stop, std::copy(first, stop, middle));
        const Series sums = over_windows(std::move(padded), count, plus);
        fill(result.out(i), x.columns,
             [&](Place at) { return at(sums) * splat(1 / float(count)); });
    }
    return result;
}

// Less the newest sample, products keep their precision.
inline Matrix less_newest(Rows x) {
    return map_rows(x, x.columns, [](Place at, Values row) { return at(row) - splat(row.back()); });
}

// Below 1 where the mean of `count` energies passes `limit` times its quantile at `share`.
inline Series burst_weights(Values energies, size_t count, double share, float limit) {
    const Series local = running_mean(energies, count);
    const Vec ceiling = splat(limit * std::max(quantile(local, share), least_energy));
    return series_of(local.size, [&](Place at) {
        return min(ceiling / max(at(local), splat(least_energy)), splat(1.0f));
    });
}

inline Series calm_weights(Values roughness) {
    const auto real = size_t(sides(roughness, straight_roughness).count_above);
    const size_t bridged = roughness.size - real;
    const size_t rank =
        std::min(bridged + size_t(calm_quantile * double(real)), roughness.size - 1);
    return burst_weights(roughness, burst_samples, (double(rank) + 0.5) / double(roughness.size),
                         burst_roughness);
}

// The mixtures that give `noise` unit covariance, shrunk since the samples are few.
inline Matrix whitening(Rows noise, Values weights) {
    Matrix covariance = gram(noise, weights);
    const float streams = float(noise.rows), samples = float(noise.columns);
    float trace = 0;
    for (size_t i = 0; i < noise.rows; ++i) {
        scale(covariance.out(i), noise.rows, 1 / samples);
        trace += covariance[i][i];
    }
    const float shrinkage = least_shrinkage + streams * streams / (samples * samples);
    for (size_t i = 0; i < noise.rows; ++i) {
        covariance.out(i)[i] +=
            shrinkage * covariance[i][i] + shared_shrinkage * trace / streams + 1e-14f;
    }
    return inverse_cholesky(std::move(covariance));
}

// Whether a second of these samples is all the same.
inline bool stands_still(Values level) {
    for (size_t i = 1, same = 0; i < level.size; ++i) {
        same = level[i] == level[i - 1] ? same + 1 : 0;
        if (same + 1 >= stream_rate_hz) return true;
    }
    return false;
}

// The factor, up to 1, that leaves the last row `most` times the power of the strongest other.
inline float level_limit(Rows x, float most) {
    const size_t level = x.rows - 1;
    float in_shapes = least_energy;
    for (size_t i = 0; i < level; ++i) in_shapes = std::max(in_shapes, dot(x[i], x[i]));
    return std::min(1.0f, std::sqrt(most * in_shapes / (dot(x[level], x[level]) + least_energy)));
}

struct Noise {
    Matrix whitening;
    Series calm;
};

inline Noise learn_noise(Rows history) {
    const Matrix bends = filtered(history, bend);
    Series calm = calm_weights(energy(bends.top(bends.rows - 1)));
    return {whitening(bends, calm), std::move(calm)};
}
