// Signed spectral clustering into two groups.
#pragma once

#include "products.h"

inline float length(const float* x, size_t count) {
    return std::sqrt(std::inner_product(x, x + count, x, 0.0f));
}

// By power iteration, which is quick when the groups are distinct. When they are not, it stops at
// a mixture of the leading eigenvectors.
inline Buffer leading_eigenvector(Streams matrix) {
    constexpr int most_steps = 300;
    constexpr float settled = 1e-4f;
    const size_t count = matrix.count;
    Buffer x(count), next(count);
    // Any start will do that has no pattern.
    for (size_t i = 0; i < count; ++i) x[i] = std::sin(float(i * i % 1009 + 1));
    for (int step = 0; step < most_steps; ++step) {
        multiply(matrix, x, next);
        // The shift makes the largest eigenvalue win over a more negative one.
        const float shift = step ? length(next, count) / 4 : 0;
        for (size_t i = 0; i < count; ++i) next[i] += shift * x[i];
        const float size = length(next, count);
        if (size == 0) break;
        float moved = 0;
        for (size_t i = 0; i < count; ++i) {
            const float change = next[i] / size - x[i];
            x[i] += change;
            moved += change * change;
        }
        if (moved < settled * settled) break;
    }
    return x;
}

inline void signed_clustering(Streams similarity, float threshold, int8_t* labels) {
    constexpr float least_gain = 1e-4f;
    const size_t count = similarity.count;
    require_finite(similarity.data, count * count);
    const Buffer ternary(count * count), signs(count), pull(count);
    for_vectors(count * count, [&](size_t at, size_t some) {
        const Vec value = load(similarity.data + at, some);
        const Vec sign = select(value < zero(), splat(-1.0f), splat(1.0f));
        store(ternary + at, select(abs(value) < splat(threshold), zero(), sign), some);
    });
    // Rounding through the full similarity also places the streams that have no strong link.
    multiply(similarity, leading_eigenvector({ternary, count, count, 1}), pull);
    for (size_t i = 0; i < count; ++i) signs[i] = pull[i] < 0 ? -1 : 1;

    // Move the stream that fits its group worst, for as long as that gains.
    multiply(similarity, signs, pull);
    for (size_t move = 0; move < count; ++move) {
        size_t worst = count;
        float least = -least_gain;
        for (size_t i = 0; i < count; ++i) {
            const float support = signs[i] * pull[i] - similarity[i][i];
            if (support < least) worst = i, least = support;
        }
        if (worst == count) break;
        signs[worst] = -signs[worst];
        for (size_t i = 0; i < count; ++i) pull[i] += 2 * signs[worst] * similarity[i][worst];
    }
    for (size_t i = 0; i < count; ++i) labels[i] = signs[i] == signs[0] ? 1 : -1;
}
