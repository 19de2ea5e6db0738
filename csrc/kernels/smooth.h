// Savitzky-Golay and LOWESS. On an even grid, both are a FIR filter with other weights at the ends.
#pragma once

#include "correlator.h"
#include "products.h"

constexpr size_t fir_vectors = 8;

// Adds the effect of taps[0], taps[width], taps[2 width]... Taps a vector apart meet the same
// unaligned loads, so each load feeds several multiply-adds.
template <size_t Taps>
WIBREATH_INLINE void add_taps(const float* x, const float* taps, Vec (&sums)[fir_vectors]) {
    Vec weights[Taps];
    WIBREATH_UNROLL
    for (size_t t = 0; t < Taps; ++t) weights[t] = splat(taps[t * width]);
    WIBREATH_UNROLL
    for (size_t v = 0; v < fir_vectors + Taps - 1; ++v) {
        const Vec values = load_once(x + v * width);
        WIBREATH_UNROLL
        for (size_t t = 0; t < Taps; ++t) {
            if (v - t < fir_vectors) sums[v - t] = add_product(sums[v - t], values, weights[t]);
        }
    }
}

// out[i] = sum of taps[k] * x[i + k], for one block of outputs
inline void fir_block(const float* x, const float* taps, size_t size, float* out) {
    constexpr size_t most = 5;
    Vec sums[fir_vectors];
    WIBREATH_UNROLL
    for (Vec& total : sums) total = zero();
    for (size_t start = 0; start < size; start += most * width) {
        for (size_t k = start; k < std::min(start + width, size); ++k) {
            with_count<most>(ceil_div(size - k, width),
                             [&](auto count) __attribute__((always_inline)) {
                                 add_taps<count()>(x + k, taps + k, sums);
                             });
        }
    }
    WIBREATH_UNROLL
    for (size_t v = 0; v < fir_vectors; ++v) store(out + v * width, sums[v]);
}

// The outputs that have a full window, tap by tap.
inline void filter_directly(Streams x, Smoother weights, size_t threads, float* out) {
    constexpr size_t block = fir_vectors * width;
    const size_t samples = x.samples, half = weights.half, inner = samples - 2 * half;
    in_parallel(x.count, threads, [&](Share share) {
        const Buffer short_stream(block + 2 * half);
        for (size_t i : share) {
            float* to = out + i * samples;
            require_finite(x[i], samples);
            if (inner < block) {
                float result[block];
                std::copy_n(x[i], samples, &short_stream[0]);
                fir_block(short_stream, weights.taps, 2 * half + 1, result);
                std::copy_n(result, inner, to + half);
                continue;
            }
            for (size_t at = 0; at < inner; at += block) {
                const size_t start = std::min(at, inner - block);
                // The next stream arrives from memory while this one is filtered.
                for (size_t line = at; line < at + block; line += line_floats) {
                    __builtin_prefetch(x[i] + samples + line, 0, 2);
                    __builtin_prefetch(to + samples + line, 1, 2);
                }
                fir_block(x[i] + start, weights.taps, 2 * half + 1, to + half + start);
            }
        }
    });
}

// The same by overlap-save, in pieces of `size` samples.
inline void filter_by_transform(Streams x, Smoother weights, size_t size, size_t threads,
                                float* out) {
    const size_t half = weights.half, own = size - 2 * half;
    const size_t pieces = ceil_div(x.samples - 2 * half, own);
    Correlator taps(size);
    taps.fill(weights.taps, 2 * half + 1);
    taps.transform();
    in_parallel(x.count * pieces, threads, [&](Share share) {
        Correlator piece(size);
        for (size_t i : share) {
            const size_t start = i % pieces * own, at = i / pieces * x.samples + start;
            const size_t count = std::min(size, x.samples - start);
            require_finite(x.data + at, count);
            piece.fill(x.data + at, count);
            piece.correlate(taps);
            piece.read(count - 2 * half, 1 / piece.gain(), out + at + half);
        }
    });
}

// The outputs that lack a full window, for one stream.
inline void fit_ends(const float* x, size_t samples, Smoother weights, float* out) {
    const Streams edge{weights.edge, weights.half, weights.window, 1};
    const Buffer mirrored_tail(weights.window);
    std::reverse_copy(x + samples - weights.window, x + samples, &mirrored_tail[0]);
    multiply(edge, x, out);
    multiply(edge, mirrored_tail, out + samples - weights.half);
    std::reverse(out + samples - weights.half, out + samples);
}

// The same for many streams, whose heads and mirrored tails fill panels.
inline void fit_ends(Streams x, Smoother weights, size_t threads, float* out) {
    constexpr size_t together = panel_streams / 2;
    const size_t half = weights.half, last = x.samples - 1;
    in_parallel(ceil_div(x.count, together), threads, [&](Share share) {
        const Buffer panel(weights.window * panel_streams);
        for (size_t group : share) {
            const size_t first = group * together, streams = std::min(together, x.count - first);
            for (size_t s = 0; s < streams; ++s) {
                for (size_t k = 0; k < weights.window; ++k) {
                    panel[k * panel_streams + s] = x[first + s][k];
                    panel[k * panel_streams + together + s] = x[first + s][last - k];
                }
            }
            for (size_t top = 0; top < half; top += tile_rows) {
                const float* rows[tile_rows];
                for (size_t row = 0; row < tile_rows; ++row) {
                    rows[row] = weights.edge + std::min(top + row, half - 1) * weights.window;
                }
                float sums[tile_rows * panel_streams] = {};
                add_dot_products(rows, panel, panel_streams, weights.window, sums);
                for (size_t s = 0; s < streams; ++s) {
                    float* to = out + (first + s) * x.samples;
                    for (size_t row = 0; row < std::min(tile_rows, half - top); ++row) {
                        to[top + row] = sums[row * panel_streams + s];
                        to[last - top - row] = sums[row * panel_streams + together + s];
                    }
                }
            }
        }
    });
}

inline void smooth(Streams x, Smoother weights, size_t threads, float* out) {
    // A sample's way through the transform and back takes as long as this many taps.
    constexpr double transform_taps = 56;
    const size_t half = weights.half, inner = x.samples - 2 * half;
    const size_t size = Correlator::size_for(std::min(x.samples, 8 * half + 1));
    const size_t transformed = (x.count * ceil_div(inner, size - 2 * half) + 1) * size;
    if (transform_taps * double(transformed) < double(x.count * inner) * double(2 * half + 1)) {
        filter_by_transform(x, weights, size, threads, out);
    } else {
        filter_directly(x, weights, threads, out);
    }
    if (2 * x.count > few_streams) return fit_ends(x, weights, threads, out);
    for (size_t i = 0; i < x.count; ++i) fit_ends(x[i], x.samples, weights, out + i * x.samples);
}
