// Short arrays, and their products.
//
// Loads stop at an array's end, so any memory can be read. Stores write whole vectors, for which
// a Series and each row of a Matrix have room.
#pragma once

#include "../complex.h"

class Series : public Values {
public:
    explicit Series(size_t count = 0) : owned_(round_up(count, width)) {
        data = owned_.get(), size = count;
    }
    Series(size_t count, float value) : Series(count) { std::fill_n(out(), count, value); }
    float* out() { return owned_.get(); }

private:
    Floats owned_;
};

class Matrix : public Rows {
public:
    explicit Matrix(size_t row_count = 0, size_t column_count = 0)
        : owned_(row_count * round_up(column_count, width)) {
        data = owned_.get(), rows = row_count, columns = column_count;
        stride = round_up(columns, width);
    }
    Matrix(size_t row_count, size_t column_count, float value) : Matrix(row_count, column_count) {
        std::fill_n(out(0), rows * stride, value);
    }
    float* out(size_t row) { return owned_.get() + row * stride; }

private:
    Floats owned_;
};

// The vector at one place in any array. Lanes past the end are zero.
struct Place {
    size_t offset, count;
    Vec operator()(const float* from) const { return load(from + offset, count); }
};

// to[i] = formula(at), where at(x) is x[i]. With two vectors under way, an in-order core can work
// on one while it waits for the other.
template <class Formula>
WIBREATH_FLATTEN void fill(float* to, size_t size, Formula formula) {
    size_t at = 0;
    for (; at + 2 * width <= size; at += 2 * width) {
        const Vec one = formula(Place{at, width}), other = formula(Place{at + width, width});
        store(to + at, one), store(to + at + width, other);
    }
    for (; at < size; at += width) store(to + at, formula(Place{at, size - at}));
}

template <class Formula>
Series series_of(size_t size, Formula formula) {
    Series result(size);
    fill(result.out(), size, formula);
    return result;
}

// A matrix with formula(at, row) in the place of each row of x.
template <class Formula>
Matrix map_rows(Rows x, size_t columns, Formula formula) {
    Matrix result(x.rows, columns);
    for (size_t i = 0; i < x.rows; ++i) {
        fill(result.out(i), columns, [=, row = x[i]](Place at) { return formula(at, row); });
    }
    return result;
}

// The formula must give zero for zeros.
template <class Formula>
WIBREATH_FLATTEN float total(size_t size, Formula formula) {
    Vec sums = zero();
    for_vectors(size, [&](size_t at, size_t count) { sums = sums + formula(Place{at, count}); });
    return sum(sums);
}

inline Vec square(Vec a) { return a * a; }

inline float dot(Values a, const float* b) {
    return total(a.size, [&](Place at) { return at(a) * at(b); });
}

inline float mean(Values x) {
    return total(x.size, [&](Place at) { return at(x); }) / float(x.size);
}

inline void scale(float* x, size_t size, float factor) {
    fill(x, size, [&](Place at) { return at(x) * splat(factor); });
}

inline void add_multiple(float* to, float factor, Values x) {
    fill(to, x.size, [&](Place at) { return add_product(at(to), splat(factor), at(x)); });
}

inline void centre(float* x, size_t size) {
    const Vec middle = splat(mean({x, size}));
    fill(x, size, [&](Place at) { return at(x) - middle; });
}

inline Series copy_of(Values x) {
    return series_of(x.size, [&](Place at) { return at(x); });
}

inline Series listed(std::initializer_list<float> values) {
    return copy_of({values.begin(), values.size()});
}

inline Matrix copied(Rows x) {
    return map_rows(x, x.columns, [](Place at, Values row) { return at(row); });
}

inline Matrix subtracted(Rows x, Rows part, float factor = 1) {
    Matrix result(x.rows, x.columns);
    for (size_t i = 0; i < x.rows; ++i) {
        fill(result.out(i), x.columns, [=, row = x[i], less = part[i]](Place at) {
            return sub_product(at(row), splat(factor), at(less));
        });
    }
    return result;
}

// Each column of x times its weight.
inline Matrix weighted(Rows x, Values weights) {
    return map_rows(x, x.columns, [=](Place at, Values row) { return at(row) * at(weights); });
}

inline Matrix transposed(Rows x) {
    Matrix result(x.columns, x.rows);
    transpose(x.data, x.stride, x.rows, x.columns, result.out(0), result.stride);
    return result;
}

// A tile of a b that stays in registers. `count` floats of its last vector are real.
template <size_t Height, size_t Vectors>
WIBREATH_INLINE void multiply_tile(Rows a, size_t row, Rows b, size_t column, size_t count,
                                   Matrix& result) {
    Vec sums[Height * Vectors];
    WIBREATH_UNROLL
    for (Vec& each : sums) each = zero();
    for (size_t k = 0; k < a.columns; ++k) {
        Vec parts[Vectors];
        WIBREATH_UNROLL
        for (size_t j = 0; j < Vectors; ++j) parts[j] = load(b[k].data + column + j * width, count);
        WIBREATH_UNROLL
        for (size_t i = 0; i < Height; ++i) {
            const Vec factor = splat(a[row + i][k]);
            WIBREATH_UNROLL
            for (size_t j = 0; j < Vectors; ++j) {
                sums[i * Vectors + j] = add_product(sums[i * Vectors + j], factor, parts[j]);
            }
        }
    }
    WIBREATH_UNROLL
    for (size_t i = 0; i < Height * Vectors; ++i) {
        store(result.out(row + i / Vectors) + column + i % Vectors * width, sums[i]);
    }
}

// a b, from as many rows of b as a has columns.
inline Matrix multiply(Rows a, Rows b) {
    constexpr size_t most_rows = 5;
    const size_t step = ceil_div(a.rows, std::max<size_t>(1, ceil_div(a.rows, most_rows)));
    Matrix result(a.rows, b.columns);
    for (size_t row = 0; row < a.rows; row += step) {
        with_count<most_rows>(std::min(step, a.rows - row), [&](auto height) {
            constexpr size_t vectors = height == 1 ? 4 : height == most_rows ? 2 : 3;
            size_t at = 0;
            for (; at + vectors * width <= b.columns; at += vectors * width) {
                multiply_tile<height, vectors>(a, row, b, at, width, result);
            }
            for (; at < b.columns; at += width) {
                multiply_tile<height, 1>(a, row, b, at, b.columns - at, result);
            }
        });
    }
    return result;
}

inline Series mix(Values weights, Rows x) { return copy_of(multiply(as_row(weights), x)[0]); }

// a b', the dot products of their rows. If that is `symmetric`, half of it is copied.
WIBREATH_FLATTEN inline Matrix dots(Rows a, Rows b, bool symmetric = false) {
    constexpr size_t side = 3;
    Matrix result(a.rows, b.rows);
    for (size_t top = 0; top < a.rows; top += side) {
        for (size_t left = 0; left < (symmetric ? top + 1 : b.rows); left += side) {
            // A tile that overhangs repeats the last row.
            size_t i[side], j[side];
            Vec sums[side * side];
            WIBREATH_UNROLL
            for (size_t k = 0; k < side; ++k) {
                i[k] = std::min(top + k, a.rows - 1), j[k] = std::min(left + k, b.rows - 1);
            }
            WIBREATH_UNROLL
            for (Vec& each : sums) each = zero();
            for_vectors(a.columns, [&](size_t offset, size_t count) {
                const Place at{offset, count};
                WIBREATH_UNROLL
                for (size_t k = 0; k < side * side; ++k) {
                    sums[k] = add_product(sums[k], at(a[i[k / side]]), at(b[j[k % side]]));
                }
            });
            WIBREATH_UNROLL
            for (size_t k = 0; k < side * side; ++k) {
                const float product = result.out(i[k / side])[j[k % side]] = sum(sums[k]);
                if (symmetric) result.out(j[k % side])[i[k / side]] = product;
            }
        }
    }
    return result;
}

inline Matrix gram(Rows x) { return dots(x, x, true); }
inline Matrix gram(Rows x, Values weights) { return dots(weighted(x, weights), x, true); }
