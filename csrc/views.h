// Floats that somebody else owns.
#pragma once

#include <algorithm>
#include <complex>
#include <cstddef>

namespace wibreath {

using std::size_t;
using Complex = std::complex<float>;

struct Values {
    const float* data = nullptr;
    size_t size = 0;

    operator const float*() const { return data; }
    float back() const { return data[size - 1]; }
    // These give as many as there are, if that is fewer.
    Values first(size_t count) const { return {data, std::min(count, size)}; }
    Values last(size_t count) const { return from(size - std::min(count, size)); }
    Values from(size_t start) const { return {data + start, size - start}; }
};

// Rows that lie `stride` floats apart. Time runs along a row.
struct Rows {
    const float* data = nullptr;
    size_t rows = 0, columns = 0, stride = 0;

    Values operator[](size_t row) const { return {data + row * stride, columns}; }
    Rows top(size_t count) const { return {data, std::min(count, rows), columns, stride}; }
    Rows last(size_t count) const {
        count = std::min(count, columns);
        return {data + columns - count, rows, count, stride};
    }
};

inline Rows as_row(Values values) { return {values.data, 1, values.size, values.size}; }

}  // namespace wibreath
