// Linear interpolation of uneven packets onto a grid.
#pragma once

#include "complex.h"

// Where the packets on either side of a grid point begin, and how far it lies toward the later one.
struct Bracket {
    size_t before, after;
    float share;
};

inline std::vector<Bracket> find_brackets(Resampling how, size_t packets, size_t stride) {
    std::vector<Bracket> brackets(how.points);
    size_t next = 0;
    for (size_t i = 0; i < how.points; ++i) {
        const double time = how.grid[i];
        while (next < packets && how.times[next] <= time) ++next;
        if (next && how.times[next - 1] > time) {
            next = size_t(std::upper_bound(how.times, how.times + next, time) - how.times);
        }
        const size_t before = next ? next - 1 : 0, after = std::min(next, packets - 1);
        const double gap = how.times[after] - how.times[before];
        const float share = gap > 0 ? float((time - how.times[before]) / gap) : 0;
        brackets[i] = {before * stride, after * stride, share};
    }
    return brackets;
}

template <size_t Parts>
void resample_stream(const float* x, const std::vector<Bracket>& brackets, float* out) {
    for (const auto& [before, after, share] : brackets) {
        for (size_t part = 0; part < Parts; ++part) {
            const float start = x[before + part];
            *out++ = start + share * (x[after + part] - start);
        }
    }
}

// Interpolates a square of grid points and neighbouring streams, and turns it from packets into
// streams. Only `points` and `floats` of it exist. Returns NaN in some lane unless all are finite.
template <size_t Parts>
WIBREATH_INLINE Vec resample_tile(const float* x, const Bracket* brackets, size_t points,
                                  size_t floats, float* out, size_t out_stride) {
    constexpr size_t side = width / Parts;
    Vec tile[side], poison = zero();
    WIBREATH_UNROLL
    for (size_t i = 0; i < side; ++i) {
        const Bracket& bracket = brackets[std::min(i, points - 1)];
        const Vec start = load(x + bracket.before, floats), end = load(x + bracket.after, floats);
        tile[i] = add_product(start, splat(bracket.share), end - start);
        poison = add_product(poison, tile[i], zero());
    }
    if constexpr (Parts == 2) {
        transpose_pairs(tile);
    } else {
        transpose(tile);
    }
    WIBREATH_UNROLL
    for (size_t i = 0; i < side; ++i) {
        if (i * Parts < floats) store(out + i * out_stride, tile[i], points * Parts);
    }
    return poison;
}

// For input that is [packets, streams] in memory: the grid points from `top` up to `bottom`. Each
// stream gets a few cache lines, while the packets of the next points are fetched.
template <size_t Parts>
void resample_run(Streams x, const std::vector<Bracket>& brackets, size_t top, size_t bottom,
                  float* out) {
    constexpr size_t side = width / Parts;
    const size_t out_stride = brackets.size() * Parts;
    const float* ahead = x.data + brackets[bottom - 1].after;
    Vec poison = zero();
    for (size_t stream = 0; stream < x.count; stream += side) {
        const float* from = x.data + stream * Parts;
        float* to = out + stream * out_stride;
        const size_t floats = (x.count - stream) * Parts;
        size_t point = top;
        for (; floats >= width && point + side <= bottom; point += side, ahead += side * width) {
            WIBREATH_UNROLL
            for (size_t at = 0; at < side * width; at += line_floats) {
                __builtin_prefetch(ahead + at, 0, 2);
            }
            poison = poison + resample_tile<Parts>(from, &brackets[point], side, width,
                                                   to + point * Parts, out_stride);
        }
        for (; point < bottom; point += side) {
            poison = poison + resample_tile<Parts>(from, &brackets[point], bottom - point, floats,
                                                   to + point * Parts, out_stride);
        }
    }
    if (sum(poison) != 0) throw NotFinite{};
}

inline void resample(Streams x, Resampling how, size_t threads, float* out) {
    const size_t stride = (how.by_packet ? x.count : 1) * x.parts, floats = how.points * x.parts;
    const size_t run = 4 * line_floats / x.parts;
    const std::vector<Bracket> brackets = find_brackets(how, x.samples, stride);
    in_parallel(how.by_packet ? ceil_div(how.points, run) : x.count, threads, [&](Share share) {
        for (size_t i : share) {
            if (how.by_packet) {
                const size_t top = i * run, bottom = std::min(top + run, how.points);
                (x.parts == 2 ? resample_run<2> : resample_run<1>)(x, brackets, top, bottom, out);
            } else {
                float* to = out + i * floats;
                (x.parts == 2 ? resample_stream<2> : resample_stream<1>)(x[i], brackets, to);
                require_finite(to, floats);
            }
        }
    });
}
