// Cosine similarity of all pairs of streams: a symmetric matrix product, tiled for the registers.
#pragma once

#include "products.h"

constexpr size_t panel_samples = 6144 / panel_streams;  // fills most of a 32 KiB cache

// Writes the dot products of one panel's streams with themselves and all later streams.
inline void panel_products(Streams x, size_t first, float* out) {
    const size_t streams = std::min(panel_streams, x.count - first), later = x.count - first;
    const Buffer panel(panel_samples * panel_streams);
    const Buffer sums(round_up(later, tile_rows) * panel_streams);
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
    float* corner = out + first * x.count + first;
    transpose(sums, panel_streams, later, streams, corner, x.count);
    for (size_t row = streams; row < later; ++row) {
        std::copy_n(sums + row * panel_streams, streams, corner + row * x.count);
    }
}

inline void cosine_similarity(Streams x, float* out, size_t threads) {
    const size_t count = x.count;
    if (count < few_streams) {
        for (size_t i = 0; i < count; ++i) multiply(x, x[i], out + i * count);
    } else {
        in_parallel(ceil_div(count, panel_streams), threads, [&](Share share) {
            for (size_t panel : share) panel_products(x, panel * panel_streams, out);
        });
    }
    const Buffer scales(count);
    for (size_t i = 0; i < count; ++i) {
        const float energy = out[i * count + i];
        if (!std::isfinite(energy)) throw NotFinite{};
        scales[i] = energy >= std::numeric_limits<float>::min() ? 1 / std::sqrt(energy) : 0;
    }
    for (size_t i = 0; i < count; ++i) {
        float* row = out + i * count;
        for_vectors(count, [&](size_t at, size_t some) {
            const Vec scale = splat(scales[i]) * load(scales + at, some);
            store(row + at, load(row + at, some) * scale, some);
        });
    }
}
