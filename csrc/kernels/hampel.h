// The Hampel filter, with one stream in each lane and a window that is kept sorted.
#pragma once

#include "vector.h"

// Takes `leaving` out of a sorted window and puts `entering` in, with no branch. The window has one
// more slot after its end, which holds infinity.
WIBREATH_INLINE void replace_in_sorted(float* sorted, size_t size, Vec leaving, Vec entering) {
    Vec below = splat(-infinity), here = load(sorted);
    for (size_t at = 0; at < size * width; at += width) {
        const Vec next = load(sorted + at + width), kept = select(here < leaving, here, next);
        store(sorted + at, max(below, min(kept, entering)));
        below = kept;
        here = next;
    }
}

// The half + 1 values nearest to the median are neighbours in sorted order, so the median absolute
// deviation is the least, over all such runs, of the farthest value's distance from the median.
WIBREATH_INLINE Vec median_deviation(const float* sorted, size_t half, Vec median) {
    Vec least = splat(infinity);
    for (size_t at = 0; at <= half * width; at += width) {
        least =
            min(least, max(median - load(sorted + at), load(sorted + at + half * width) - median));
    }
    return least;
}

// Where sample `index - half` lies, if the stream is mirrored about its first and last samples.
inline size_t mirrored(size_t index, size_t half, size_t samples) {
    if (index >= half && index - half < samples) return index - half;
    const size_t period = std::max<size_t>(2 * (samples - 1), 1);
    const size_t phase = (index < half ? half - index : index - half) % period;
    return std::min(phase, period - phase);
}

inline void hampel_in_lanes(Streams x, size_t half, float n_mads, size_t threads, float* out) {
    const size_t size = 2 * half + 1, samples = x.samples;
    in_parallel(ceil_div(x.count, width), threads, [&](Share share) {
        const Buffer lanes(samples * width), sorted((size + 1) * width);
        const auto padded = [&](size_t i) {
            return load(lanes + mirrored(i, half, samples) * width);
        };
        for (size_t group : share) {
            const size_t first = group * width, streams = std::min(width, x.count - first);
            require_finite(x[first], streams * samples);
            transpose(x[first], samples, streams, samples, lanes, width);
            std::copy(x[first], x[first + streams], out + first * samples);

            std::fill_n(&sorted[0], (size + 1) * width, infinity);
            for (size_t i = 0; i + 1 < size; ++i) {
                replace_in_sorted(sorted, i + 1, splat(infinity), padded(i));
            }
            for (size_t i = 0; i < samples; ++i) {
                const Vec leaving = i ? padded(i - 1) : splat(infinity);
                replace_in_sorted(sorted, size, leaving, padded(i + size - 1));
                const Vec value = load(lanes + i * width), median = load(sorted + half * width);
                const Vec limit =
                    n_mads > 0 ? splat(n_mads) * median_deviation(sorted, half, median) : zero();
                const Mask outlier = limit < abs(value - median);
                if (!any(outlier)) continue;
                float cleaned[width];
                store(cleaned, select(outlier, median, value));
                for (size_t s = 0; s < streams; ++s) out[(first + s) * samples + i] = cleaned[s];
            }
        }
    });
}

// A lone stream would fill one lane, so it is cut into overlapping pieces that fill them all.
inline void hampel(Streams x, size_t half, float n_mads, size_t threads, float* out) {
    const size_t own = ceil_div(x.samples, width), length = own + 2 * half;
    if (x.count != 1 || length >= x.samples) return hampel_in_lanes(x, half, n_mads, threads, out);
    const Buffer pieces(width * length), cleaned(width * length);
    for (size_t lane = 0; lane < width; ++lane) {
        for (size_t i = 0; i < length; ++i) {
            pieces[lane * length + i] = x.data[mirrored(lane * own + i, half, x.samples)];
        }
    }
    hampel_in_lanes({pieces, width, length, 1}, half, n_mads, 1, cleaned);
    for (size_t first = 0; first < x.samples; first += own) {
        std::copy_n(cleaned + first / own * length + half, std::min(own, x.samples - first),
                    out + first);
    }
}
