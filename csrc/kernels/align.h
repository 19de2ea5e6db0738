// Removes each packet's gain, phase and timing offset. reference/ratio.py is the same in NumPy.
#pragma once

#include "complex.h"

// exp(-i 2 pi turns), within 3e-6. Each is a long chain of steps, so several go side by side.
template <size_t Count>
WIBREATH_INLINE void phasors(const Vec (&turns)[Count], Split (&out)[Count]) {
    // Polynomials in x, from -0.5 to 0.5, for sqrt(2) times the cosine and the sine of pi x.
    constexpr float cosines[] = {0.310688028f, -1.88355791f, 5.73946038f, -6.97885095f, 1.4142135f};
    constexpr float sines[] = {-0.78433536f, 3.59477116f, -7.30744131f, 4.44286784f};
    // Adding this leaves no room for a fraction, and so rounds.
    const Vec shift = splat(12582912.0f);
    Vec x[Count], square[Count], cos[Count], sin[Count];
    WIBREATH_UNROLL
    for (size_t v = 0; v < Count; ++v) {
        x[v] = ((turns[v] + shift) - shift) - turns[v], square[v] = x[v] * x[v];
        cos[v] = splat(cosines[0]), sin[v] = splat(sines[0]);
    }
    WIBREATH_UNROLL
    for (size_t i = 1; i < 5; ++i) {
        WIBREATH_UNROLL
        for (size_t v = 0; v < Count; ++v) {
            cos[v] = add_product(splat(cosines[i]), cos[v], square[v]);
            sin[v] = i < 4 ? add_product(splat(sines[i]), sin[v], square[v]) : sin[v] * x[v];
        }
    }
    WIBREATH_UNROLL
    for (size_t v = 0; v < Count; ++v) {
        out[v] = {sub_product(splat(1.0f), sin[v], sin[v]), cos[v] * sin[v]};
    }
}

class Aligner {
public:
    // Each step of a packet waits for an angle from the step before, so a few packets take turns.
    static constexpr size_t together = 3;

    Aligner(size_t tones, Alignment weights)
        : tones_(tones),
          padded_(round_up(tones, side_by_side * width)),
          stride_(padded_ + width),
          weights_(weights),
          offsets_(padded_),
          planes_(2 * stride_ * (weights.antennas + 2 * together)) {
        std::copy_n(weights.offsets, tones, &offsets_[0]);
        for (size_t antenna = 0; antenna < weights.antennas; ++antenna) {
            for_vectors(tones, [&](size_t at, size_t count) {
                const float* from = weights.match + 2 * (antenna * tones + at);
                match(antenna).put(at, load_split(from, count));
            });
        }
    }

    // Of up to `together` packets
    WIBREATH_FLATTEN void run(const float* packets, size_t count, float* out) const {
        const size_t floats = 2 * weights_.antennas * tones_;
        float gains[together], slopes[together] = {};
        Complex sums[together];
        for (size_t i = 0; i < count; ++i) gains[i] = divide_out(packets + i * floats, matched(i));
        require_finite(gains, count);
        for (size_t step = 0; step < weights_.steps; ++step) {
            for (size_t i = 0; step && i < count; ++i) level(matched(i), slopes[i], turned(i));
            for (size_t i = 0; i < count; ++i) {
                sums[i] = sum_across(step ? turned(i) : matched(i), size_t(weights_.lags[step]));
            }
            for (size_t i = 0; i < count; ++i) {
                slopes[i] += std::arg(sums[i]) * weights_.per_radian[step];
            }
        }
        require_finite(slopes, count);
        for (size_t i = 0; i < count; ++i) {
            sums[i] = find_turn(matched(i), slopes[i], turned(i), packets + (i + count) * floats);
        }
        for (size_t i = 0; i < count; ++i) {
            const float size = std::sqrt(std::norm(sums[i]));
            const Complex factor = size > 1e-18f ? std::conj(sums[i]) / size / gains[i] : 0;
            correct(packets + i * floats, turned(i), factor, out + i * floats);
        }
    }

private:
    static constexpr size_t side_by_side = registers / 8;

    // Zeros follow the tones in each.
    Planes planes(size_t i) const {
        return {planes_ + 2 * i * stride_, planes_ + (2 * i + 1) * stride_};
    }
    Planes matched(size_t packet) const { return planes(2 * packet); }
    Planes turned(size_t packet) const { return planes(2 * packet + 1); }
    Planes match(size_t antenna) const { return planes(2 * together + antenna); }

    // Divides out the template and sums the antennas, which leaves the packet's own errors.
    // Returns its gain.
    float divide_out(const float* packet, Planes errors) const {
        Vec gain = zero();
        for (size_t antenna = 0; antenna < weights_.antennas; ++antenna, packet += 2 * tones_) {
            const Planes factors = match(antenna);
            const bool is_last = antenna + 1 == weights_.antennas;
            for_vectors(tones_, [&](size_t at, size_t count) {
                Split z = load_split(packet + 2 * at, count) * factors.get(at);
                if (antenna) z = z + errors.get(at);
                errors.put(at, z);
                if (is_last) gain = gain + abs(z);
            });
        }
        return sum(gain);
    }

    // Calls use(at, turn) for each vector of tones, with the turn that undoes a slope.
    template <class Use>
    void for_turns(float slope, Use use) const {
        const float* offsets = offsets_;
        for (size_t at = 0, stop = padded_; at < stop; at += side_by_side * width) {
            Vec turns[side_by_side];
            Split found[side_by_side];
            WIBREATH_UNROLL
            for (size_t v = 0; v < side_by_side; ++v) {
                turns[v] = load(offsets + at + v * width) * splat(slope);
            }
            phasors(turns, found);
            WIBREATH_UNROLL
            for (size_t v = 0; v < side_by_side; ++v) use(at + v * width, found[v]);
        }
    }

    void level(Planes errors, float slope, Planes out) const {
        for_turns(slope, [&](size_t at, Split turn) { out.put(at, errors.get(at) * turn); });
    }

    // Returns the sum of the levelled tones. A later packet is fetched meanwhile.
    Complex find_turn(Planes errors, float slope, Planes out, const float* later_packet) const {
        Split total{zero(), zero()};
        for_turns(slope, [&](size_t at, Split turn) {
            for (size_t part = 0; part < 2 * width; part += line_floats) {
                __builtin_prefetch(later_packet + 2 * at + part);
            }
            out.put(at, turn);
            total = total + errors.get(at) * turn;
        });
        return sum(total);
    }

    // Each tone times the conjugate of the one `lag` before. Pairs past the last tone add nothing.
    Complex sum_across(Planes tones, size_t lag) const {
        Split total{zero(), zero()};
        for (size_t at = 0; at + lag < tones_; at += width) {
            const Split a = tones.get(at + lag), b = tones.get(at);
            total = total + Split{add_product(a.real * b.real, a.imag, b.imag),
                                  sub_product(a.imag * b.real, a.real, b.imag)};
        }
        return sum(total);
    }

    void correct(const float* packet, Planes turn, Complex factor, float* out) const {
        for (size_t first = 0; first < 2 * weights_.antennas * tones_; first += 2 * tones_) {
            for_vectors(tones_, [&](size_t at, size_t count) {
                const Split z = load_split(packet + first + 2 * at, count);
                store_split(out + first + 2 * at, z * (turn.get(at) * factor), count);
            });
        }
    }

    size_t tones_, padded_, stride_;
    Alignment weights_;
    Buffer offsets_, planes_;
};

// Each stream is one antenna of one packet.
inline void align_packets(Streams csi, Alignment weights, size_t threads, float* out) {
    const size_t packets = csi.count / weights.antennas;
    in_parallel(ceil_div(packets, Aligner::together), threads, [&](Share share) {
        const Aligner aligner(csi.samples, weights);
        for (size_t group : share) {
            const size_t packet = group * Aligner::together, first = packet * weights.antennas;
            aligner.run(csi[first], std::min(Aligner::together, packets - packet),
                        out + first * csi.floats());
        }
    });
}
