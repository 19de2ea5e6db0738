// Extremes and quantiles.
#pragma once

#include "matrix.h"

template <class Pick>
WIBREATH_INLINE float across_lanes(Vec a, Pick pick) {
    WIBREATH_UNROLL
    for (size_t lanes = width; lanes > 1; lanes /= 2) {
        const VecPair halves = unzip(a, a);
        a = pick(halves.first, halves.second);
    }
    float lanes[width];
    store(lanes, a);
    return lanes[0];
}

constexpr auto higher = [](Vec a, Vec b) { return max(a, b); };
constexpr auto lower = [](Vec a, Vec b) { return min(a, b); };

template <class Pick>
WIBREATH_FLATTEN float extreme(Values x, Pick pick) {
    const Vec first = splat(x[0]);
    Vec best = first;
    for_vectors(x.size,
                [&](size_t at, size_t count) { best = pick(best, load(x + at, count, first)); });
    return across_lanes(best, pick);
}

inline float highest(Values x) { return extreme(x, higher); }

// How many values lie above a pivot, and the nearest on each side of it.
struct Sides {
    float count_above, below, above;
};

WIBREATH_FLATTEN inline Sides sides(Values x, float pivot) {
    const Vec bottom = splat(-infinity), top = splat(infinity);
    Vec counts = zero(), below = bottom, above = top;
    for_vectors(x.size, [&](size_t at, size_t count) {
        const Vec value = load(x + at, count, bottom);
        const Mask over = splat(pivot) < value;
        counts = counts + select(over, splat(1.0f), zero());
        below = max(below, select(over, bottom, value)),
        above = min(above, select(over, value, top));
    });
    return {sum(counts), across_lanes(below, higher), across_lanes(above, lower)};
}

// The value at that rank, without interpolation. No value may be negative.
//
// Each pass counts against a pivot and narrows the range. The pivots come by false position (the
// Illinois variant) in the floats' bits, which grow about as their logarithms.
inline float quantile(Values x, double share) {
    const auto bits = [](float value) { return __builtin_bit_cast(uint32_t, value); };
    const float wanted = float(x.size - size_t(share * double(x.size))) - 0.5f;
    float low = extreme(x, lower), high = highest(x);
    float surplus = float(x.size) - wanted, shortfall = wanted, last_miss = 0;
    while (low < high) {
        const uint32_t range = bits(high) - bits(low);
        const auto step = uint32_t(float(range) * (surplus / (surplus + shortfall)));
        const Sides found =
            sides(x, __builtin_bit_cast(float, bits(low) + std::min(step, range - 1)));
        const float miss = found.count_above - wanted, kept = miss * last_miss > 0 ? 0.5f : 1;
        if (std::abs(miss) < 1) return miss > 0 ? found.above : found.below;
        low = miss > 0 ? found.above : low, high = miss > 0 ? high : found.below;
        surplus = miss > 0 ? miss : kept * surplus, shortfall = miss > 0 ? kept * shortfall : -miss;
        last_miss = miss;
    }
    return low;
}

// A float's rounding would move the rank. Make the share a Double in the table.
float quantile(Values x, float share) = delete;
