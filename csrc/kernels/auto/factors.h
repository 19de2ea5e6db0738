// Factors of small symmetric matrices, by operations on whole rows.
#pragma once

#include "matrix.h"

inline Matrix identity(size_t size) {
    Matrix result(size, size, 0);
    for (size_t i = 0; i < size; ++i) result.out(i)[i] = 1;
    return result;
}

// The lower triangle whose rows whiten a covariance.
inline Matrix inverse_cholesky(Matrix covariance) {
    const size_t size = covariance.rows;
    Matrix result = identity(size);
    for (size_t k = 0; k < size; ++k) {
        const float pivot = std::max(covariance[k][k], std::numeric_limits<float>::min());
        for (size_t i = k + 1; i < size; ++i) {
            const float factor = -covariance[i][k] / pivot;
            add_multiple(covariance.out(i), factor, covariance[k]);
            add_multiple(result.out(i), factor, result[k].first(round_up(k + 1, width)));
        }
        scale(result.out(k), size, 1 / std::sqrt(pivot));
    }
    return result;
}

// x, where normal x = right.
inline Matrix solve(Matrix normal, Rows right) {
    const Matrix half = inverse_cholesky(std::move(normal));
    return multiply(transposed(half), multiply(half, right));
}

// Householder's reflections. They leave `a` tridiagonal, and return the basis in which it is.
inline Matrix tridiagonalise(Matrix& a) {
    const size_t size = a.rows;
    Matrix basis = identity(size);
    for (size_t k = 0; k + 2 < size; ++k) {
        Series normal = copy_of(a[k]);
        std::fill_n(normal.out(), k + 1, 0.0f);
        const float length = std::sqrt(dot(normal, normal));
        if (!(length > 1e-15f)) continue;
        normal.out()[k + 1] += std::copysign(length, normal[k + 1]);
        scale(normal.out(), size, std::sqrt(2 / dot(normal, normal)));
        Series change = mix(normal, a);
        add_multiple(change.out(), -dot(normal, change) / 2, normal);
        const Series along = mix(normal, basis);
        for (size_t i = k; i < size; ++i) {
            const Vec own_normal = splat(normal[i]), own_change = splat(change[i]);
            fill(a.out(i), size, [&, row = a[i]](Place at) {
                return at(row) - own_normal * at(change) - own_change * at(normal);
            });
            add_multiple(basis.out(i), -normal[i], along);
        }
    }
    return basis;
}

// One QR step with Wilkinson's shift on the unbroken block from `first` to `last`.
inline void chase_bulge(double* diagonal, double* beside, size_t first, size_t last,
                        Matrix& basis) {
    const double half = (diagonal[last - 1] - diagonal[last]) / 2;
    const double coupling = beside[last - 1] * beside[last - 1];
    const double shift =
        diagonal[last] - coupling / (half + std::copysign(std::sqrt(half * half + coupling), half));
    double x = diagonal[first] - shift, bulge = beside[first];
    for (size_t k = first; k < last; ++k) {
        const double length = std::sqrt(x * x + bulge * bulge), inverse = 1 / length;
        const double c = length > 0 ? x * inverse : 1, s = length > 0 ? bulge * inverse : 0;
        if (k > first) beside[k - 1] = length;
        const double turned = s * (diagonal[k + 1] - diagonal[k]) + 2 * c * beside[k];
        diagonal[k] += s * turned, diagonal[k + 1] -= s * turned;
        x = beside[k] = c * turned - beside[k];
        bulge = s * beside[k + 1], beside[k + 1] *= c;

        float *upper = basis.out(k), *lower = basis.out(k + 1);
        const Vec cosine = splat(float(c)), sine = splat(float(s));
        for (size_t at = 0; at < basis.columns; at += width) {
            const Vec u = load(upper + at), l = load(lower + at);
            store(upper + at, add_product(cosine * u, sine, l));
            store(lower + at, sub_product(cosine * l, sine, u));
        }
    }
}

// The eigenvectors with the `count` highest eigenvalues, as rows, highest first.
inline Matrix main_axes(Matrix a, size_t count) {
    const size_t size = a.rows;
    float largest = std::numeric_limits<float>::min();
    for (size_t i = 0; i < size; ++i) largest = std::max(largest, std::abs(a[i][i]));
    for (size_t i = 0; i < size; ++i) scale(a.out(i), size, 1 / largest);
    Matrix basis = tridiagonalise(a);
    std::vector<double> diagonal(size), beside(size);
    for (size_t i = 0; i < size; ++i) diagonal[i] = a[i][i];
    for (size_t i = 0; i + 1 < size; ++i) beside[i] = a[i][i + 1];

    const auto coupled = [&](size_t i) { return std::abs(beside[i]) > 1e-8; };
    for (size_t last = size - 1, steps = 0; last > 0 && steps < 30 * size; ++steps) {
        size_t first = last;
        while (first > 0 && coupled(first - 1)) --first;
        if (first == last) {
            beside[--last] = 0;
        } else {
            chase_bulge(diagonal.data(), beside.data(), first, last, basis);
        }
    }
    Matrix axes(std::min(count, size), size);
    for (size_t i = 0; i < axes.rows; ++i) {
        const auto highest = std::max_element(diagonal.begin(), diagonal.end());
        std::copy_n(basis[size_t(highest - diagonal.begin())].data, size, axes.out(i));
        *highest = -infinity;
    }
    return axes;
}
