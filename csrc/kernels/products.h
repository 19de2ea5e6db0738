// Matrix products, tiled for the registers.
#pragma once

#include "vector.h"

constexpr size_t panel_vectors = 3, panel_streams = panel_vectors * width;
constexpr size_t tile_rows = registers / 4;
// Fewer streams than this would leave a panel mostly empty, and are multiplied one by one.
constexpr size_t few_streams = width;

// sums[row] += rows[row] . each stream of the panel, whose samples lie `stride` floats apart
template <bool Scattered = false>
WIBREATH_INLINE void add_dot_products(const float* const (&rows)[tile_rows], const float* panel,
                                      size_t stride, size_t samples, float* sums) {
    Vec tile[tile_rows][panel_vectors];
    WIBREATH_UNROLL
    for (size_t i = 0; i < tile_rows * panel_vectors; ++i) {
        tile[i / panel_vectors][i % panel_vectors] = zero();
    }
    for (size_t k = 0; k < samples; ++k) {
        // Samples that lie far apart defeat the hardware's prefetching of the panels that follow.
        WIBREATH_UNROLL
        for (size_t at = 0; at < panel_streams; at += line_floats) {
            if (Scattered) __builtin_prefetch(panel + k * stride + 2 * panel_streams + at);
        }
        Vec columns[panel_vectors];
        WIBREATH_UNROLL
        for (size_t v = 0; v < panel_vectors; ++v) {
            columns[v] = load_once(panel + k * stride + v * width);
        }
        WIBREATH_UNROLL
        for (size_t row = 0; row < tile_rows; ++row) {
            const Vec value = splat(rows[row][k]);
            WIBREATH_UNROLL
            for (size_t v = 0; v < panel_vectors; ++v) {
                tile[row][v] = add_product(tile[row][v], value, columns[v]);
            }
        }
    }
    WIBREATH_UNROLL
    for (size_t i = 0; i < tile_rows * panel_vectors; ++i) {
        store(sums + i * width,
              load(sums + i * width) + tile[i / panel_vectors][i % panel_vectors]);
    }
}

// out = matrix * x
WIBREATH_FLATTEN inline void multiply(Streams matrix, const float* x, float* out) {
    constexpr size_t together = 4;
    for (size_t top = 0; top < matrix.count; top += together) {
        Vec sums[together];
        const float* rows[together];
        WIBREATH_UNROLL
        for (size_t i = 0; i < together; ++i) {
            sums[i] = zero();
            rows[i] = matrix[std::min(top + i, matrix.count - 1)];
        }
        for_vectors(matrix.samples, [&](size_t at, size_t count) {
            WIBREATH_UNROLL
            for (size_t i = 0; i < together; ++i) {
                sums[i] = add_product(sums[i], load(rows[i] + at, count), load(x + at, count));
            }
        });
        WIBREATH_UNROLL
        for (size_t i = 0; i < together; ++i) {
            if (top + i < matrix.count) out[top + i] = sum(sums[i]);
        }
    }
}
