// Arrays in an archive. Their padding is left out, so any instruction set can load them.
#pragma once

#include "matrix.h"

inline bool has_shape(Rows x, size_t rows, size_t columns) {
    return x.rows == rows && x.columns == columns;
}

// `quantile` might never end otherwise.
inline void require_no_negatives(Values x) {
    for (size_t i = 0; i < x.size; ++i) require(!(x[i] < 0));
}

inline void transfer_array(Archive& archive, Series& x) {
    size_t size = x.size;
    archive.counts(size);
    archive.require_room(size, sizeof(float));
    if (archive.loading) x = Series(size);
    archive.array(x.out(), size);
}

inline void transfer_array(Archive& archive, Matrix& x) {
    size_t rows = x.rows, columns = x.columns;
    archive.counts(rows, columns);
    archive.require_room(columns, sizeof(float));
    require(columns || !rows);
    if (columns) archive.require_room(rows, columns * sizeof(float));
    if (archive.loading) x = Matrix(rows, columns, 0);
    for (size_t i = 0; i < rows; ++i) archive.array(x.out(i), columns);
}

template <class... Arrays>
void transfer_arrays(Archive& archive, Arrays&... each) {
    (transfer_array(archive, each), ...);
}
