// Correlation by a transform that never shuffles lanes.
//
// Read two zero-padded streams as polynomials; their correlation is x(z) y(1/z). Modulo
// z^n - i, 2n real samples are n complex ones. Each butterfly splits a residue modulo z^2m - r^2
// into those modulo z^m - r and z^m + r. The splitting stops at one vector, where the product is
// taken directly, and the same butterflies in reverse put the result together.
#pragma once

#include "complex.h"

// Node 1 has the modulus z^n - roots[1]. The children of node k, 2k and 2k + 1, have the two
// square roots of its constant. No entry depends on n, so one table serves every size.
inline const Complex* tree_of_roots(size_t nodes) {
    thread_local std::vector<Complex> roots;
    if (roots.size() < nodes) {
        std::vector<double> angles(nodes, pi / 2);
        for (size_t k = 2; k < nodes; ++k) angles[k] = angles[k / 2] / 2 + double(k % 2) * pi;
        roots.resize(nodes);
        for (size_t k = 0; k < nodes; ++k) roots[k] = Complex(std::polar(1.0, angles[k]));
    }
    return roots.data();
}

class Correlator {
public:
    static size_t size_for(size_t count) { return doubled_to_hold(2 * batch * width, count); }

    explicit Correlator(size_t size)
        : vectors_(size / (2 * width)), roots_(tree_of_roots(2 * vectors_)), values_(size) {}

    // Takes x - offset, and zeros after it.
    void fill(const float* x, size_t samples, Vec offset = zero()) {
        const Layout to = layout();
        for_vectors(samples, [=](size_t at, size_t count) {
            store(to.place(at), load(x + at, count, offset) - offset);
        });
        for (size_t at = round_up(samples, width); at < 2 * to.half; at += width) {
            store(to.place(at), zero());
        }
    }

    // Makes this ready to be the `y` of others.
    void transform() { descend(1, 0, vectors_, nullptr); }

    // Replaces x by gain() times the sums of x[lag + i] y[i]. `y` is transformed, or is x itself.
    // A sum that passes the size wraps round.
    void correlate(const Correlator& y) { descend(1, 0, vectors_, &y); }
    float gain() const { return float(vectors_); }

    float at_lag_zero() const { return values_[0]; }
    void read(size_t lags, float scale, float* out) const {
        for_vectors(lags, [=, from = layout()](size_t at, size_t count) {
            store(out + at, load(from.place(at)) * splat(scale), count);
        });
    }

private:
    static constexpr size_t batch = 16;

    // A copy of this stays in registers, where a member would be read again after each store.
    struct Layout {
        float* values;
        size_t half;

        // Samples fill the real parts first, and then the imaginary ones.
        float* place(size_t sample) const {
            return values + (sample < half ? 2 * sample : 2 * (sample - half) + width);
        }
        Split get(size_t v) const {
            return {load_once(values + 2 * v * width), load_once(values + (2 * v + 1) * width)};
        }
        void put(size_t v, Split z) const {
            store(values + 2 * v * width, z.real), store(values + (2 * v + 1) * width, z.imag);
        }
    };
    Layout layout() const { return {values_, vectors_ * width}; }

    // Depth first, so that the work stays in the cache.
    void descend(size_t node, size_t first, size_t count, const Correlator* y) {
        const Layout x = layout();
        if (count == batch) {
            for (size_t nodes = 1; nodes < batch; nodes *= 4) {
                const size_t each = batch / nodes;
                for (size_t i = 0; i < nodes; ++i) {
                    split(x, node * nodes + i, first + i * each, each / 4);
                }
            }
            if (!y) return;
            correlate_leaves(node * batch, first, y->values_ + 2 * first * width);
            for (size_t nodes = batch / 4; nodes; nodes /= 4) {
                const size_t each = batch / nodes;
                for (size_t i = 0; i < nodes; ++i) {
                    join(x, node * nodes + i, first + i * each, each / 4);
                }
            }
        } else if (count == 2 * batch) {
            const Complex root = roots_[2 * node];
            for (size_t v = first; v < first + batch; ++v) {
                const Split a = x.get(v), b = x.get(v + batch) * root;
                x.put(v, a + b), x.put(v + batch, a - b);
            }
            descend(2 * node, first, batch, y);
            descend(2 * node + 1, first + batch, batch, y);
            for (size_t v = first; y && v < first + batch; ++v) {
                const Split a = x.get(v), b = x.get(v + batch);
                x.put(v, a + b), x.put(v + batch, (a - b) * std::conj(root));
            }
        } else {
            split(x, node, first, count / 4);
            for (size_t i = 0; i < 4; ++i) {
                descend(4 * node + i, first + i * count / 4, count / 4, y);
            }
            if (y) join(x, node, first, count / 4);
        }
    }

    // Two levels of butterflies: from a node to its four grandchildren, `step` vectors each.
    WIBREATH_INLINE void split(Layout x, size_t node, size_t first, size_t step) {
        const Complex root = roots_[2 * node], left = roots_[4 * node],
                      right = roots_[4 * node + 2];
        for (size_t v = first; v < first + step; ++v) {
            const Split a = x.get(v), b = x.get(v + step);
            const Split c = x.get(v + 2 * step) * root, d = x.get(v + 3 * step) * root;
            const Split e = a + c, f = (b + d) * left, g = a - c, h = (b - d) * right;
            x.put(v, e + f), x.put(v + step, e - f);
            x.put(v + 2 * step, g + h), x.put(v + 3 * step, g - h);
        }
    }

    WIBREATH_INLINE void join(Layout x, size_t node, size_t first, size_t step) {
        const Complex root = std::conj(roots_[2 * node]), left = std::conj(roots_[4 * node]),
                      right = std::conj(roots_[4 * node + 2]);
        for (size_t v = first; v < first + step; ++v) {
            const Split a = x.get(v), b = x.get(v + step), c = x.get(v + 2 * step),
                        d = x.get(v + 3 * step);
            const Split e = a + b, f = (a - b) * left, g = c + d, h = (c - d) * right;
            x.put(v, e + g), x.put(v + step, f + h);
            x.put(v + 2 * step, (e - g) * root), x.put(v + 3 * step, (f - h) * root);
        }
    }

    // Cyclic correlation within each vector: what wraps round is divided by the root.
    void correlate_leaves(size_t node, size_t first, const float* y) {
        const Layout x = layout();
        alignas(64) float wrapped[4 * width * batch];
        // All stores come first, as a load that straddles two fresh stores stalls.
        for (size_t i = 0; i < batch; ++i) {
            const Split z = x.get(first + i), turned = z * std::conj(roots_[node + i]);
            float* real = wrapped + 4 * width * i;
            store(real, z.real), store(real + width, turned.real);
            store(real + 2 * width, z.imag), store(real + 3 * width, turned.imag);
        }
        for (size_t i = 0; i < batch; ++i, y += 2 * width) {
            const float *real = wrapped + 4 * width * i, *imag = real + 2 * width;
            Split by_real{zero(), zero()}, by_imag = by_real;
            WIBREATH_UNROLL
            for (size_t lane = 0; lane < width; ++lane) {
                const Vec later_real = load_once(real + lane), later_imag = load_once(imag + lane);
                const Vec a = splat(y[lane]), b = splat(y[width + lane]);
                by_real.real = add_product(by_real.real, later_real, a);
                by_real.imag = add_product(by_real.imag, later_imag, a);
                by_imag.real = add_product(by_imag.real, later_imag, b);
                by_imag.imag = sub_product(by_imag.imag, later_real, b);
            }
            x.put(first + i, by_real + by_imag);
        }
    }

    size_t vectors_;
    const Complex* roots_;
    Buffer values_;
};
