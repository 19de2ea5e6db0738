// Linear interpolation of uneven packets onto a grid.
#pragma once

#include "complex.h"

// The packets on either side of a grid point, and how far it lies toward the later one.
struct Bracket {
    size_t before, after;
    float share;
};

inline std::vector<Bracket> find_brackets(Resampling how, size_t packets) {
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
        brackets[i] = {before, after, gap > 0 ? float((time - how.times[before]) / gap) : 0};
    }
    return brackets;
}

template <size_t Parts>
void resample_stream(const float* x, const std::vector<Bracket>& brackets, float* out) {
    for (const auto& [before, after, share] : brackets) {
        for (size_t part = 0; part < Parts; ++part) {
            const float start = x[before * Parts + part];
            *out++ = start + share * (x[after * Parts + part] - start);
        }
    }
}

// Interpolates `points` grid points of `floats` neighbouring floats, each at most one vector's
// worth, and turns them from packets into streams. Returns NaN in some lane unless all are finite.
template <size_t Parts>
WIBREATH_INLINE Vec resample_tile(const float* x, size_t stride, const Bracket* brackets,
                                  size_t points, size_t floats, float* out, size_t out_stride) {
    constexpr size_t side = width / Parts;
    Vec tile[side], poison = zero();
    WIBREATH_UNROLL
    for (size_t i = 0; i < side; ++i) {
        const Bracket& bracket = brackets[std::min(i, points - 1)];
        const Vec start = load(x + bracket.before * stride, floats);
        const Vec end = load(x + bracket.after * stride, floats);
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

// For input that is [packets, streams] in memory: the streams from `first` up to `stop`. Each
// stream gets a few cache lines at a time, from packets that stay in the cache for its neighbours.
template <size_t Parts>
void resample_band(Streams x, const std::vector<Bracket>& brackets, size_t first, size_t stop,
                   float* out) {
    constexpr size_t side = width / Parts, run = 4 * line_floats / Parts;
    const size_t stride = x.count * Parts, out_stride = brackets.size() * Parts;
    Vec poison = zero();
    for (size_t top = 0; top < brackets.size(); top += run) {
        const size_t bottom = std::min(top + run, brackets.size());
        for (size_t stream = first; stream < stop; stream += side) {
            const float* from = x.data + stream * Parts;
            float* to = out + stream * out_stride;
            const size_t floats = (stop - stream) * Parts;
            size_t point = top;
            for (; floats >= width && point + side <= bottom; point += side) {
                poison = poison + resample_tile<Parts>(from, stride, &brackets[point], side, width,
                                                       to + point * Parts, out_stride);
            }
            for (; point < bottom; point += side) {
                poison = poison + resample_tile<Parts>(from, stride, &brackets[point],
                                                       std::min(side, bottom - point), floats,
                                                       to + point * Parts, out_stride);
            }
        }
    }
    if (sum(poison) != 0) throw NotFinite{};
}

inline void resample(Streams x, Resampling how, float* out, size_t threads) {
    const std::vector<Bracket> brackets = find_brackets(how, x.samples);
    if (how.by_packet) {
        // Equal bands of up to 256 streams, in whole cache lines.
        const size_t bands = round_up(ceil_div(x.count + 1, 256), threads);
        const size_t band = round_up(x.count / bands + 1, line_floats / x.parts);
        in_parallel(ceil_div(x.count, band), threads, [&](Share share) {
            for (size_t i : share) {
                const size_t first = i * band, stop = std::min(first + band, x.count);
                (x.parts == 2 ? resample_band<2> : resample_band<1>)(x, brackets, first, stop, out);
            }
        });
        return;
    }
    in_parallel(x.count, threads, [&](Share share) {
        const size_t floats = how.points * x.parts;
        for (size_t i : share) {
            (x.parts == 2 ? resample_stream<2> : resample_stream<1>)(x[i], brackets,
                                                                     out + i * floats);
            require_finite(out + i * floats, floats);
        }
    });
}
