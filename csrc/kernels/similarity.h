// Cosine similarity of all pairs of streams: a symmetric matrix product, tiled for the registers.
#pragma once

#include "products.h"

constexpr size_t panel_samples = 6144 / panel_streams;  // fills most of a 32 KiB cache

// One over a stream's length, or zero.
WIBREATH_FLATTEN inline float inverse_length(const float* x, size_t samples) {
    Vec squares = zero();
    for_vectors(samples, [&](size_t at, size_t count) {
        squares = squares + load(x + at, count) * load(x + at, count);
    });
    const float energy = sum(squares);
    if (!std::isfinite(energy)) throw NotFinite{};
    return energy >= std::numeric_limits<float>::min() ? 1 / std::sqrt(energy) : 0;
}

// The cosines between one panel's streams and themselves and all later streams, as
// [later, panel_streams].
inline void panel_cosines(Streams x, size_t first, const float* scales, float* panel, float* sums) {
    const size_t streams = std::min(panel_streams, x.count - first), later = x.count - first;
    std::fill_n(sums, round_up(later, tile_rows) * panel_streams, 0.0f);
    for (size_t at = 0; at < x.samples; at += panel_samples) {
        const size_t samples = std::min(panel_samples, x.samples - at);
        transpose(x[first] + at, x.samples, streams, samples, panel, panel_streams);
        for (size_t top = 0; top < later; top += tile_rows) {
            const float* rows[tile_rows];
            for (size_t row = 0; row < tile_rows; ++row) {
                rows[row] = x[first + std::min(top + row, later - 1)] + at;
                for (size_t k = 0; k < samples; k += line_floats) {
                    __builtin_prefetch(rows[row] + tile_rows * x.samples + k, 0, 2);
                }
            }
            add_dot_products(rows, panel, panel_streams, samples, sums + top * panel_streams);
        }
    }
    for (size_t row = 0; row < later; ++row, sums += panel_streams) {
        for (size_t at = 0; at < panel_streams; at += width) {
            const Vec scale = splat(scales[first + row]) * load(scales + first + at);
            store(sums + at, load(sums + at) * scale);
        }
    }
}

inline void cosine_similarity(Streams x, size_t threads, float* out) {
    const size_t count = x.count, padded = round_up(count, panel_streams);
    const Buffer scales(padded);
    for (size_t i = 0; i < count; ++i) scales[i] = inverse_length(x[i], x.samples);
    if (count < few_streams) {
        for (size_t i = 0; i < count; ++i, out += count) {
            multiply(x, x[i], out);
            for (size_t j = 0; j < count; ++j) out[j] *= scales[i] * scales[j];
        }
        return;
    }
    in_parallel(padded / panel_streams, threads, [&](Share share) {
        const Buffer panel(panel_samples * panel_streams);
        const Buffer cosines(round_up(count, tile_rows) * panel_streams);
        for (size_t index : share) {
            const size_t first = index * panel_streams, later = count - first;
            const size_t streams = std::min(panel_streams, later);
            panel_cosines(x, first, scales, panel, cosines);
            float* corner = out + first * count + first;
            transpose(cosines, panel_streams, later, streams, corner, count);
            for (size_t row = streams; row < later; ++row) {
                for (size_t at = 0; at < panel_streams; at += width) {
                    store(corner + row * count + at, load(cosines + row * panel_streams + at));
                }
            }
        }
    });
}
