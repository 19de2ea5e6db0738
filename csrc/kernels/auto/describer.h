// From a second of packets to a few streams. Packets lie along rows, so a vector holds several.
#pragma once

#include "receiver.h"

// One antenna's tones over each packet's gain.
struct Levelled {
    Matrix parts;  // a tone's real parts, then its imaginary ones
    std::vector<double> gains;

    Split at(Place place, size_t tone) const {
        return {place(parts[2 * tone]), place(parts[2 * tone + 1])};
    }
};

// Writes the amplitudes to the rows of `amplitudes` from `first_row` on.
inline Levelled levelled(Rows packets, Matrix& amplitudes, size_t first_row) {
    const size_t tones = packets.columns / 2;
    Levelled result{transposed(packets), std::vector<double>(packets.rows)};
    Matrix& parts = result.parts;
    for_vectors(packets.rows, [&](size_t offset, size_t count) {
        const Place at{offset, count};
        // Squares of values far from 1 would leave the range of a float.
        Vec peak = splat(1e-37f), gain = zero();
        for (size_t tone = 0; tone < tones; ++tone) {
            const Split z = result.at(at, tone);
            peak = max(peak, max(abs(z.real), abs(z.imag)));
        }
        const Vec shrink = splat(1.0f) / min(peak, splat(1e37f));
        for (size_t tone = 0; tone < tones; ++tone) {
            const Vec amplitude = abs(result.at(at, tone) * shrink);
            store(amplitudes.out(first_row + tone) + offset, amplitude);
            gain = gain + amplitude;
        }
        gain = gain * splat(1 / float(tones)) + splat(tiny);
        const Vec level = splat(1.0f) / gain;
        for (size_t tone = 0; tone < tones; ++tone) {
            float* amplitude = amplitudes.out(first_row + tone) + offset;
            store(amplitude, load(amplitude) * level);
            for (size_t row : {2 * tone, 2 * tone + 1}) {
                store(parts.out(row) + offset, at(parts[row]) * shrink * level);
            }
        }
        float gains[width], shrinks[width];
        store(gains, gain), store(shrinks, shrink);
        for (size_t i = 0; i < count; ++i) result.gains[offset + i] = double(gains[i]) / shrinks[i];
    });
    return result;
}

inline Split unit(Split z) { return z * (splat(1.0f) / (abs(z) + splat(tiny))); }

inline Matrix tone_turns(const Levelled& csi, size_t lag) {
    Matrix turns(csi.parts.rows / 2 - lag, csi.parts.columns);
    for_vectors(turns.columns, [&](size_t offset, size_t count) {
        const Place at{offset, count};
        const auto ratio = [&](size_t tone) {
            return csi.at(at, tone + lag) * conjugate(csi.at(at, tone));
        };
        Split common{zero(), zero()};
        for (size_t tone = 0; tone < turns.rows; ++tone) common = common + ratio(tone);
        common = conjugate(unit(common));
        for (size_t tone = 0; tone < turns.rows; ++tone) {
            store(turns.out(tone) + offset, (ratio(tone) * common).imag);
        }
    });
    return turns;
}

// Writes the first four rows, and the last: the level less its mean, which is returned.
inline double carrier_turns(const Levelled& csi, Matrix& rows) {
    const size_t packets = rows.columns;
    std::vector<double> logs(packets);
    for (size_t i = 0; i < packets; ++i) logs[i] = std::log(csi.gains[i]);
    const double base = std::accumulate(logs.begin(), logs.end(), 0.0) / double(packets);
    const double usual = std::exp(base);
    Series faintness(packets);
    for (size_t i = 0; i < packets; ++i) {
        rows.out(rows.rows - 1)[i] = float(logs[i] - base);
        faintness.out()[i] = float(std::min(usual / csi.gains[i], most_faintness));
    }
    for_vectors(packets, [&](size_t offset, size_t count) {
        const Place at{offset, count};
        Split carrier{zero(), zero()};
        for (size_t tone = 0; 2 * tone < csi.parts.rows; ++tone) {
            carrier = carrier + csi.at(at, tone);
        }
        carrier = unit(carrier);
        const Split twice = carrier * carrier;
        store(rows.out(0) + offset, carrier.real * at(faintness));
        store(rows.out(1) + offset, carrier.imag * at(faintness));
        store(rows.out(2) + offset, twice.real), store(rows.out(3) + offset, twice.imag);
    });
    return base;
}

inline Matrix cosine_shapes(size_t tones) {
    Matrix basis(std::min(most_shapes, tones), tones);
    for (size_t shape = 0; shape < basis.rows; ++shape) {
        const double size = (shape ? std::sqrt(2.0) : 1) / double(tones);
        for (size_t tone = 0; tone < tones; ++tone) {
            const double angle = pi * (double(tone) + 0.5) * double(shape) / double(tones);
            basis.out(shape)[tone] = float(size * std::cos(angle));
        }
    }
    return basis;
}

inline Series likeness(Rows amplitudes) {
    const Series jumps = energy(amplitudes, difference);
    const float ceiling = outlier_jumps * quantile(jumps, 0.5);
    Series trust(amplitudes.columns);
    for (size_t i = 0; i < trust.size; ++i) {
        const float nearest = std::min(jumps[i ? i - 1 : 0], jumps[std::min(i, jumps.size - 1)]);
        const float weight = std::min(1.0f, ceiling / nearest);
        trust.out()[i] = weight * weight;
    }
    return trust;
}

// Weighs `trust` down for packets that are rough across tones. Returns a usual packet's roughness.
inline float distrust_noisy(Rows amplitudes, Series& trust) {
    Series clean(amplitudes.columns, 1), roughness;
    for (size_t round = 0; round < cleaning_rounds; ++round) {
        Series usual = copy_of(dots(as_row(clean), amplitudes)[0]);
        scale(usual.out(), usual.size, 1 / (mean(clean) * float(clean.size)));
        roughness = series_of(clean.size, [&](Place at) {
            Vec sums = splat(least_energy), before = at(amplitudes[0]) - splat(usual[0]);
            for (size_t tone = 1; tone < amplitudes.rows; ++tone) {
                const Vec here = at(amplitudes[tone]) - splat(usual[tone]);
                sums = sums + square(here - before), before = here;
            }
            return sums;
        });
        const Series weights = burst_weights(roughness, 1, clean_quantile, noisy_packet);
        clean = series_of(clean.size, [&](Place at) { return at(weights) * sqrt(at(weights)); });
    }
    fill(trust.out(), trust.size, [&](Place at) { return at(trust) * at(clean); });
    return quantile(roughness, 0.5);
}

inline float usual_change(Rows shapes, size_t lag) {
    const Series changes = series_of(shapes.columns - lag, [&](Place at) {
        Vec sums = splat(least_energy);
        for (size_t i = 0; i < shapes.rows; ++i) {
            sums = sums + square(at(shapes[i].data + lag) - at(shapes[i]));
        }
        return sums;
    });
    return quantile(changes, 0.5) / 2;
}

// What a second of packets says of the link, beside its streams.
struct Quality {
    float jitter, flutter, tone_noise;
};

struct Bins {
    Matrix means;  // [bins, streams]
    Series weights;
};

class Describer {
public:
    Describer(size_t antennas, size_t tones)
        : antennas_(antennas),
          used_(std::min(antennas, most_antennas)),
          tones_(tones),
          shapes_(cosine_shapes(tones)),
          turn_shapes_(cosine_shapes(tones - tones / tone_lags_per_band)),
          ripple_(streams()) {}

    size_t streams() const {
        return (used_ > 1 ? (3 * used_ - 2) * shapes_.rows : shapes_.rows + turn_shapes_.rows) + 1;
    }

    // `quality` is left as it is where the packets are too few to tell.
    Bins describe(const double* t, const Complex* csi, size_t packets, double start_s,
                  Quality& quality) {
        constexpr size_t turns = PhaseRipple::terms;
        Matrix amplitudes(used_ * tones_, packets), rows(turns + streams(), packets);
        const double base = reduce(csi, amplitudes, rows);
        ripple_.remove(rows);
        gain_steps_.remove(rows.out(rows.rows - 1), packets, base);
        const Rows values{rows[turns].data, streams(), packets, rows.stride};

        Series trust = packets < 3 ? Series(packets, 1) : likeness(amplitudes);
        if (packets >= 3 && amplitudes.rows >= least_tones_for_noise) {
            const float variance = distrust_noisy(amplitudes, trust) / float(2 * amplitudes.rows);
            const float averaged = std::max(1.0f, float(packets) / stream_rate_hz);
            quality.tone_noise = variance * float(shapes_.rows) / float(tones_) / averaged;
        }
        measure_flutter(values.top(streams() - 1), trust, quality);
        return binned(t, start_s, values, trust);
    }

    void transfer(Archive& archive) {
        ripple_.transfer(archive), gain_steps_.transfer(archive);
        size_t ranked = order_.size();
        archive.counts(ranked);
        require(!ranked || ranked == antennas_);
        order_.resize(ranked);
        for (size_t& antenna : order_) archive.counts(antenna), require(antenna < antennas_);
        for (std::vector<Complex>& last : last_ratios_) {
            archive.vector(last);
            require(last.empty() || last.size() == tones_);
        }
    }

private:
    // Fills `rows` with the carrier's turns and the values. Returns what the levels lack.
    double reduce(const Complex* csi, Matrix& amplitudes, Matrix& rows) {
        if (order_.empty()) rank_antennas(csi, rows.columns);
        const auto put = [&](size_t group, Rows values) {
            std::copy_n(values.data, values.rows * values.stride,
                        rows.out(PhaseRipple::terms + group * shapes_.rows));
        };
        Levelled strongest;
        for (size_t i = 0; i < used_; ++i) {
            const Rows packets{reinterpret_cast<const float*>(csi + order_[i] * tones_),
                               rows.columns, 2 * tones_, 2 * tones_ * antennas_};
            Levelled own = levelled(packets, amplitudes, i * tones_);
            put(i, multiply(shapes_, {amplitudes[i * tones_].data, tones_, rows.columns,
                                      amplitudes.stride}));
            // The first shape is the amplitudes' mean, whose rounding must not pass for a signal.
            std::fill_n(rows.out(PhaseRipple::terms + i * shapes_.rows), rows.columns, 1.0f);
            if (i == 0) {
                strongest = std::move(own);
                continue;
            }
            const auto [real, imag] = antenna_ratio(own, strongest, last_ratios_[i]);
            put(used_ + i - 1, real), put(2 * used_ + i - 2, imag);
        }
        if (used_ == 1)
            put(1, multiply(turn_shapes_, tone_turns(strongest, tones_ / tone_lags_per_band)));
        return carrier_turns(strongest, rows);
    }

    void rank_antennas(const Complex* csi, size_t packets) {
        std::vector<double> sums(antennas_);
        for (size_t i = 0; antennas_ > 1 && i < packets * antennas_ * tones_; ++i) {
            sums[i / tones_ % antennas_] += std::abs(std::complex<double>(csi[i]));
        }
        order_.resize(antennas_);
        std::iota(order_.begin(), order_.end(), 0);
        std::stable_sort(order_.begin(), order_.end(),
                         [&](size_t a, size_t b) { return sums[a] > sums[b]; });
    }

    // The shapes of its real and imaginary parts, without the receiver's quarter turns.
    std::pair<Matrix, Matrix> antenna_ratio(const Levelled& own, const Levelled& strongest,
                                            std::vector<Complex>& last) const {
        const size_t packets = own.parts.columns;
        // Column 0 is the packet before these.
        Matrix real(tones_, 1 + packets + width), imag(tones_, 1 + packets + width);
        for (size_t tone = 0; tone < tones_; ++tone) {
            for_vectors(packets, [&](size_t offset, size_t count) {
                const Place at{offset, count};
                const Split ratio = own.at(at, tone) * conjugate(strongest.at(at, tone));
                store(real.out(tone) + 1 + offset, ratio.real);
                store(imag.out(tone) + 1 + offset, ratio.imag);
            });
            const Complex before =
                last.empty() ? Complex(real[tone][1], imag[tone][1]) : last[tone];
            real.out(tone)[0] = before.real(), imag.out(tone)[0] = before.imag();
        }
        Matrix turn(2, packets);
        for_vectors(packets, [&](size_t offset, size_t count) {
            const Place before{offset, count}, now{offset + 1, count};
            Split sums{zero(), zero()};
            for (size_t tone = 0; tone < tones_; ++tone) {
                sums = sums + Split{now(real[tone]), now(imag[tone])} *
                                  conjugate(Split{before(real[tone]), before(imag[tone])});
            }
            store(turn.out(0) + offset, sums.real), store(turn.out(1) + offset, sums.imag);
        });
        Matrix x = multiply(shapes_, {real.data + 1, tones_, packets, real.stride});
        Matrix y = multiply(shapes_, {imag.data + 1, tones_, packets, imag.stride});
        Complex undo = 1;
        for (size_t i = 0; i < packets && tones_ >= least_tones_for_turns; ++i) {
            const float c = turn[0][i], s = turn[1][i];
            undo *=
                std::abs(s) > std::abs(c) ? Complex(0, s > 0 ? -1 : 1) : Complex(c < 0 ? -1 : 1);
            for (size_t shape = 0; shape < x.rows; ++shape) {
                const Complex value = Complex(x[shape][i], y[shape][i]) * undo;
                x.out(shape)[i] = value.real(), y.out(shape)[i] = value.imag();
            }
        }
        last.resize(tones_);
        for (size_t tone = 0; tone < tones_; ++tone) {
            last[tone] = Complex(real[tone][packets], imag[tone][packets]) * undo;
        }
        return {std::move(x), std::move(y)};
    }

    static void measure_flutter(Rows shapes, Values trust, Quality& quality) {
        std::vector<size_t> trusted;
        trusted.reserve(trust.size);
        for (size_t i = 0; i < trust.size; ++i) {
            if (trust[i] > least_trust) trusted.push_back(i);
        }
        if (trusted.size() < 2) return;
        Matrix kept;
        if (trusted.size() < trust.size) {
            kept = Matrix(shapes.rows, trusted.size());
            for (size_t row = 0; row < kept.rows; ++row) {
                for (size_t i = 0; i < kept.columns; ++i)
                    kept.out(row)[i] = shapes[row][trusted[i]];
            }
            shapes = kept;
        }
        quality.jitter = usual_change(shapes, 1);
        quality.flutter =
            usual_change(shapes, std::max<size_t>(1, shapes.columns / flutter_rate_hz));
    }

    static Bins binned(const double* t, double start_s, Rows values, Values trust) {
        const Matrix packets = transposed(values);
        Matrix sums(stream_rate_hz, values.rows, 0);
        Series weights(stream_rate_hz, 0);
        // Sums of changes from the first packet leave a value that stands still exactly as it is.
        const Values origin = packets[0];
        for (size_t i = 0; i < packets.rows; ++i) {
            const double place = (t[i] - start_s) * stream_rate_hz;
            const size_t slot = size_t(std::min(std::max(0.0, place), stream_rate_hz - 1.0));
            weights.out()[slot] += trust[i];
            fill(sums.out(slot), values.rows, [&](Place at) {
                return add_product(at(sums[slot]), splat(trust[i]), at(packets[i]) - at(origin));
            });
        }
        for (size_t slot = 0; slot < stream_rate_hz; ++slot) {
            const Vec share = splat(1 / (weights[slot] + tiny));
            fill(sums.out(slot), values.rows,
                 [&](Place at) { return add_product(at(origin), at(sums[slot]), share); });
        }
        return {std::move(sums), std::move(weights)};
    }

    size_t antennas_, used_, tones_;
    Matrix shapes_, turn_shapes_;
    PhaseRipple ripple_;
    GainSteps gain_steps_;
    std::vector<size_t> order_;
    std::vector<Complex> last_ratios_[most_antennas];
};
