// Helpers built on the vector layer.
#pragma once

// An array of vectors lives in registers only if every loop over it is unrolled, and every
// function that takes it is inlined. Under a sanitizer that would only slow the build.
#if defined(__SANITIZE_ADDRESS__)
#define WIBREATH_UNROLL
#define WIBREATH_INLINE inline
#define WIBREATH_FLATTEN
#else
#define WIBREATH_UNROLL _Pragma("GCC unroll 32")
#define WIBREATH_INLINE inline __attribute__((always_inline))
#define WIBREATH_FLATTEN __attribute__((flatten))
#endif

inline Vec zero() { return splat(0.0f); }

inline float sum(Vec a) {
    const Complex halves = sum_pairs(a);
    return halves.real() + halves.imag();
}

// Loads up to `count` floats. Any further lanes come from `fill`.
WIBREATH_INLINE Vec load(const float* from, size_t count, Vec fill = zero()) {
    return __builtin_expect(count >= width, 1) ? load(from) : load_first(from, count, fill);
}

// Stores up to `count` floats.
WIBREATH_INLINE void store(float* to, Vec a, size_t count) {
    __builtin_expect(count >= width, 1) ? store(to, a) : store_first(to, a, count);
}

// Calls step(offset, count) for each vector of a run of floats. The count is a constant in the
// main loop, which so carries no test for the end. A caller whose `step` adds to a captured sum
// should be flattened too, or that sum may go through memory in every round.
template <class Step>
WIBREATH_FLATTEN void for_vectors(size_t floats, Step step) {
    size_t at = 0;
    for (; at + width <= floats; at += width) step(at, width);
    if (at < floats) step(at, floats - at);
}

// Calls work with min(count, Most) as a compile-time constant.
template <size_t Most, class Work>
WIBREATH_INLINE void with_count(size_t count, Work work) {
    if constexpr (Most > 1) {
        if (count < Most) return with_count<Most - 1>(count, work);
    }
    work(std::integral_constant<size_t, Most>{});
}

// A template, so that a vector layer with a faster way can offer its own.
template <class = void>
WIBREATH_INLINE void transpose(Vec (&tile)[width]) {
    WIBREATH_UNROLL
    for (size_t round = 1; round < width; round *= 2) {
        VecPair zipped[width / 2];
        WIBREATH_UNROLL
        for (size_t i = 0; i < width / 2; ++i) zipped[i] = zip(tile[i], tile[i + width / 2]);
        WIBREATH_UNROLL
        for (size_t i = 0; i < width / 2; ++i) {
            tile[2 * i] = zipped[i].first;
            tile[2 * i + 1] = zipped[i].second;
        }
    }
}

// to[column][row] = from[row][column], where rows lie `stride` floats apart.
inline void transpose(const float* from, size_t from_stride, size_t rows, size_t columns, float* to,
                      size_t to_stride) {
    const size_t tiled_rows = rows - rows % width, tiled_columns = columns - columns % width;
    for (size_t row = 0; row < tiled_rows; row += width) {
        for (size_t column = 0; column < tiled_columns; column += width) {
            Vec tile[width];
            WIBREATH_UNROLL
            for (size_t i = 0; i < width; ++i) {
                tile[i] = load(from + (row + i) * from_stride + column);
            }
            transpose(tile);
            WIBREATH_UNROLL
            for (size_t i = 0; i < width; ++i) store(to + (column + i) * to_stride + row, tile[i]);
        }
    }
    for (size_t row = 0; row < rows; ++row) {
        for (size_t column = row < tiled_rows ? tiled_columns : 0; column < columns; ++column) {
            to[column * to_stride + row] = from[row * from_stride + column];
        }
    }
}

inline void require_finite(const float* values, size_t count) {
    // Zero times x is zero if x is finite, and NaN if not.
    Vec sums[4] = {zero(), zero(), zero(), zero()};
    size_t at = 0;
    for (; at + 4 * width <= count; at += 4 * width) {
        WIBREATH_UNROLL
        for (size_t i = 0; i < 4; ++i) {
            sums[i] = add_product(sums[i], load(values + at + i * width), zero());
        }
    }
    float total = sum(sums[0] + sums[1] + sums[2] + sums[3]);
    for (; at < count; ++at) total += values[at] - values[at];
    if (total != 0) throw NotFinite{};
}
