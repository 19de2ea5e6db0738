// Many low Fourier sums of a long sequence of any length, lane by lane, in about linear time.
//
// A B-spline spreads the sequence over a coarse grid, whose size suits a fast transform. Dividing
// by the spline's own spectrum then undoes the blur. With 8 taps and 8 cells to a cycle, what
// aliases is under 2e-7. All phases count from one origin, which is not the first vector.
#pragma once

#include "hartley.h"

class Gridding {
public:
    // About how many cycles of the CPU one sequence takes.
    static double cost(size_t vectors, size_t bins) {
        const double cells = double(cells_for(bins));
        return 7 * double(vectors) + cells * (std::log2(cells) + 6);
    }

    // Bin 0 goes round once in `period` vectors, bin 1 twice, and so on.
    Gridding(size_t vectors, double period, size_t bins)
        : cells_(cells_for(bins)),
          stride_(round_up(vectors, width)),
          hartley_(cells_),
          ends_(cells_),
          gains_(bins),
          weights_(taps * stride_),
          grid_((cells_ + taps) * width),
          spectrum_(cells_ * width) {
        const double per_vector = double(cells_) / period;
        for (size_t v = 0; v < vectors; ++v) {
            const double place = double(v) * per_vector;
            const auto cell = int64_t(place);
            ++ends_[size_t(cell)];
            weights_[v] = float(place - double(cell));
        }
        std::partial_sum(ends_.begin(), ends_.end(), ends_.begin());
        for (size_t v = 0; v < vectors; v += width) expand_spline(weights_ + v);
        for (size_t bin = 0; bin < bins; ++bin) {
            const double angle = pi * double(bin + 1) / double(cells_);
            gains_[bin] = float(std::pow(angle / std::sin(angle), taps) / 2);
        }
    }

    // Calls value(v) once for each vector, in order.
    template <class Value>
    WIBREATH_INLINE void analyse(Value value) {
        const float* weights = weights_;
        const size_t stride = stride_;
        Vec sums[taps];
        WIBREATH_UNROLL
        for (Vec& total : sums) total = zero();
        for (size_t cell = 0, v = 0; cell < cells_; ++cell) {
            for (const size_t end = ends_[cell]; v < end; ++v) {
                const Vec x = value(v);
                WIBREATH_UNROLL
                for (size_t tap = 0; tap < taps; ++tap) {
                    sums[tap] = add_product(sums[tap], x, splat(weights[tap * stride + v]));
                }
            }
            store(grid_ + cell * width, sums[0]);
            WIBREATH_UNROLL
            for (size_t tap = 0; tap < taps; ++tap) {
                sums[tap] = tap + 1 < taps ? sums[tap + 1] : zero();
            }
        }
        WIBREATH_UNROLL
        for (size_t tap = 0; tap < taps; ++tap) {
            store(grid_ + tap * width, load(grid_ + tap * width) + sums[tap]);
        }
        hartley_(grid_, spectrum_);
    }

    // Of the sequence just analysed: its sums with a bin's cosine and sine.
    VecPair sums(size_t bin) const { return crossed({load(up(bin)), load(down(bin))}, bin); }

    // Subtracts each bin's cosine and sine from `x`, in the amounts that parts(bin) gives.
    template <class Parts>
    void subtract(Parts parts, float* x) {
        std::fill_n(&spectrum_[0], cells_ * width, 0.0f);
        for (size_t bin = 0; bin < gains_.size(); ++bin) {
            const VecPair both = crossed(parts(bin), bin);
            store(up(bin), both.first), store(down(bin), both.second);
        }
        hartley_(spectrum_, grid_);
        std::copy_n(&grid_[0], taps * width, grid_ + cells_ * width);
        for (size_t cell = 0, v = 0; cell < cells_; ++cell) {
            for (; v < ends_[cell]; ++v) {
                Vec rest = load(x + v * width);
                WIBREATH_UNROLL
                for (size_t tap = 0; tap < taps; ++tap) {
                    rest = sub_product(rest, load(grid_ + (cell + tap) * width),
                                       splat(weights_[tap * stride_ + v]));
                }
                store(x + v * width, rest);
            }
        }
    }

private:
    static constexpr size_t taps = 8;

    static size_t cells_for(size_t bins) { return Hartley::size_for(8 * bins); }

    // Turns places within a cell into the weights of all taps, by de Boor's recursion.
    void expand_spline(float* weights) const {
        const Vec place = load(weights);
        Vec spline[taps + 1];  // after a zero
        WIBREATH_UNROLL
        for (size_t i = 0; i <= taps; ++i) spline[i] = splat(i == 1);
        WIBREATH_UNROLL
        for (size_t degree = 1; degree < taps; ++degree) {
            WIBREATH_UNROLL
            for (size_t i = degree + 1; i; --i) {
                const Vec fall = splat(float(i)) - place, rise = splat(float(degree + 1)) - fall;
                spline[i] =
                    add_product(rise * spline[i - 1], fall, spline[i]) * splat(1 / float(degree));
            }
        }
        WIBREATH_UNROLL
        for (size_t tap = 0; tap < taps; ++tap) store(weights + tap * stride_, spline[tap + 1]);
    }

    float* up(size_t bin) const { return spectrum_ + (bin + 1) * width; }
    float* down(size_t bin) const { return spectrum_ + (cells_ - bin - 1) * width; }

    // From the two signs of frequency to cosine and sine, or back.
    VecPair crossed(VecPair pair, size_t bin) const {
        const Vec gain = splat(gains_[bin]);
        return {(pair.first + pair.second) * gain, (pair.first - pair.second) * gain};
    }

    size_t cells_, stride_;
    Hartley hartley_;
    std::vector<size_t> ends_;  // for each cell, the first vector beyond it
    std::vector<float> gains_;
    Buffer weights_;  // [taps, vectors]
    Buffer grid_, spectrum_;
};
