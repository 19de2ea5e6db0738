// Separates two chests in one link's streams, by independent component analysis.
#pragma once

#include "chest.h"

// `mixture` of the streams gives `wave`, which adds `signature` times itself to them.
struct Separated {
    Series wave, mixture, signature;
};

inline Matrix without_drift(Rows x) { return subtracted(x, smoothed(x, separation_drift)); }

inline float cosine_between(Values one, Values other) {
    return dot(one, other) / (std::sqrt(dot(one, one)) * std::sqrt(dot(other, other)) + tiny);
}

// The weights of the rows of `terms` that come nearest to each row of `wanted`.
inline Matrix least_squares(Rows terms, Rows wanted) {
    return solve(gram(terms), dots(terms, wanted));
}

inline bool is_one_chest(Values position, Values second) {
    constexpr float noise = 1.0f / (2 * separation_smoothing);
    const float variance = spread(second) * spread(second);
    if (variance < least_partner_power * noise) return true;
    const size_t last = position.size - 1;
    const float middle = mean(position), size = spread(position) + tiny;
    Matrix terms(5, position.size);
    for (size_t i = 0; i <= last; ++i) {
        const float x = (position[i] - middle) / size;
        terms.out(0)[i] = x, terms.out(1)[i] = x * x, terms.out(2)[i] = x * x * x;
    }
    for (size_t i = 0; i <= last; ++i) {
        const size_t before = i - (i > 0), after = i + (i < last);
        for (size_t row : {0, 1}) {
            terms.out(3 + row)[i] =
                (terms[row][after] - terms[row][before]) / float(after - before);
        }
    }
    terms = without_drift(terms);
    const float fitted = spread(mix(transposed(least_squares(terms, as_row(second)))[0], terms));
    return fitted * fitted > same_chest_share * (variance - noise);
}

// The rows that turn two uncorrelated components of unit spread into independent ones.
inline Matrix independent_axes(Rows white) {
    const Values x = white[0], y = white[1];
    const float share = 1 / float(x.size);
    const Series real = series_of(x.size, [&](Place at) { return square(at(x)) - square(at(y)); });
    const Series imag = series_of(x.size, [&](Place at) { return (at(x) + at(x)) * at(y); });
    const auto moment = [&](Values weights) {
        return Complex(dot(weights, real), dot(weights, imag)) * share;
    };
    const auto fourth = [&](Values one, Values other) {
        return moment(weighted(as_row(one), other)[0]);
    };
    Complex squares = 0;
    const auto add = [&](Complex unevenness) { squares += unevenness * unevenness; };
    add(fourth(x, x) - 2.0f), add(fourth(y, y) + 2.0f);
    add((fourth(x, y) - Complex(0, 2)) * std::sqrt(2.0f));
    add(moment(x) * 2.0f), add(moment(y) * 2.0f);
    for (size_t lag = first_lag; lag < std::min(lag_stop, x.size); lag += lag_step) {
        const Matrix lagged = dots(white.last(x.size - lag), white);
        add(Complex(lagged[0][0] - lagged[1][1], lagged[0][1] + lagged[1][0]) * (lag_say * share));
    }
    const Complex turn = std::polar(1.0f, std::arg(squares) / 4);
    Matrix axes(2, 2);
    axes.out(0)[0] = axes.out(1)[1] = turn.real();
    axes.out(0)[1] = turn.imag(), axes.out(1)[0] = -turn.imag();
    return axes;
}

// The stronger first. With one sleeper there is only one.
inline std::vector<Separated> find_chests(Rows levels, Rows in_band, Rows whiten) {
    Matrix mixtures = multiply(main_axes(gram(multiply(whiten, in_band)), 2), whiten);
    Matrix waves = multiply(mixtures, in_band);
    if (is_one_chest(mix(mixtures[0], levels), waves[1])) {
        waves.rows = 1;
    } else {
        for (size_t i : {0, 1}) {
            const float shrink = 1 / spread(waves[i]);
            scale(mixtures.out(i), mixtures.columns, shrink),
                scale(waves.out(i), waves.columns, shrink);
        }
        const Matrix axes = independent_axes(waves);
        mixtures = multiply(axes, mixtures), waves = multiply(axes, waves);
    }
    const Matrix signatures = least_squares(waves, in_band);
    const Series strengths = energy(dots(whiten, signatures));
    std::vector<Separated> chests;
    for (size_t i = 0; i < waves.rows; ++i) {
        chests.push_back({copy_of(waves[i]), copy_of(mixtures[i]), copy_of(signatures[i])});
    }
    if (strengths.back() > strengths[0]) std::swap(chests[0], chests[1]);
    return chests;
}

constexpr size_t pace_rates = pace_samples / 2 + 1;

// Each rate's share of the power.
inline Series pace_spectrum(Values wave) {
    static const auto waves = [] {
        std::vector<float> table;
        for (size_t i = 0; i < pace_samples * 2 * pace_rates; ++i) {
            const size_t sample = i / (2 * pace_rates), column = i % (2 * pace_rates);
            const double angle = 2 * pi * double(sample * (column / 2)) / pace_samples;
            table.push_back(float(column % 2 ? std::sin(angle) : std::cos(angle)));
        }
        return table;
    }();
    const size_t size = std::min(wave.size, pace_samples), step = pace_samples / 2;
    Series hann(size);
    for (size_t i = 0; i < size; ++i) {
        hann.out()[i] = 0.5f - 0.5f * std::cos(float(2 * pi) * float(i) / float(size - 1));
    }
    const Matrix frames = weighted({wave.data, (wave.size - size) / step + 1, size, step}, hann);
    const Series parts =
        energy(multiply(frames, {waves.data(), size, 2 * pace_rates, 2 * pace_rates}));
    Series power = copy_of(halved(as_row(parts))[0]);
    scale(power.out(), pace_rates, 1 / (mean(power) * pace_rates));
    return power;
}

class VectorSeparator final : public Separator {
public:
    std::array<Rows, 2> separate(const Recent& link, double settled_s) override {
        require(fits(link.history.rows) && !std::isnan(settled_s));
        if (looks_++ % separation_relearn_s == 0) {
            const auto span_s =
                size_t(std::lrint(std::clamp<double>(settled_s, least_separation_s, memory_s)));
            learn(link.history, link.history.last(span_s * stream_rate_hz));
        }
        return {projections_[0], projections_[1]};
    }

    void transfer(Archive& archive) override {
        archive.counts(looks_);
        transfer_arrays(archive, paces_, projections_[0], projections_[1]);
        for (Separated& known : known_) {
            transfer_arrays(archive, known.wave, known.mixture, known.signature);
        }
        require(has_shape(paces_, 2, pace_rates));
    }

private:
    bool fits(size_t streams) const {
        for (size_t slot : {0, 1}) {
            const auto& [wave, mixture, signature] = known_[slot];
            if (wave.size && (mixture.size != streams || signature.size != streams)) return false;
            const Rows projection = projections_[slot];
            if (projection.rows && !has_shape(projection, streams, streams)) return false;
        }
        return true;
    }

    void learn(Rows history, Rows span) {
        const size_t level = history.rows - 1;
        Matrix whiten = learn_noise(history.last(noise_span_s * stream_rate_hz)).whitening;
        const Matrix levels = smoothed(centred(halved(span)), separation_smoothing),
                     unweighted = without_drift(levels);
        const Series bursts = energy(multiply(whiten.top(level), unweighted));
        const Matrix in_band = weighted(
            unweighted, burst_weights(bursts, movement_samples, movement_quantile, movement_limit));
        const float trust = stands_still(span[level])
                                ? 0
                                : level_limit(multiply(whiten, in_band), separation_level_say);
        scale(whiten.out(level), whiten.columns, trust);

        std::vector<Separated> found = find_chests(levels, in_band, whiten);
        found.resize(2);
        Series paces[2];
        for (size_t i : {0, 1})
            paces[i] = found[i].wave.size ? pace_spectrum(found[i].wave) : Series();
        const auto likeness = [&](size_t slot, size_t i) {
            const Separated &known = known_[slot], &seen = found[i];
            if (!known.wave.size || !seen.wave.size) return 0.0f;
            const float waves = cosine_between(mix(known.mixture, in_band), seen.wave);
            const float signatures = cosine_between(dots(as_row(known.signature), whiten)[0],
                                                    dots(as_row(seen.signature), whiten)[0]);
            return waves * waves + signatures * signatures +
                   pace_say * cosine_between(paces_[slot], paces[i]);
        };
        if (likeness(0, 1) + likeness(1, 0) > likeness(0, 0) + likeness(1, 1)) {
            std::swap(found[0], found[1]), std::swap(paces[0], paces[1]);
        }
        for (size_t slot : {0, 1}) {
            projections_[slot] =
                found[slot].wave.size ? without(found[1 - slot], history.rows, trust) : Matrix();
        }
        for (size_t slot : {0, 1}) {
            if (!found[slot].wave.size) continue;
            known_[slot] = std::move(found[slot]);
            scale(paces_.out(slot), pace_rates, 1 - 1 / pace_looks);
            add_multiple(paces_.out(slot), 1, paces[slot]);
        }
    }

    static Matrix without(const Separated& partner, size_t streams, float level_trust) {
        Matrix keep = identity(streams);
        for (size_t i = 0; i < partner.signature.size; ++i) {
            add_multiple(keep.out(i), -partner.signature[i], partner.mixture);
        }
        if (partner.wave.size && !level_trust) scale(keep.out(streams - 1), streams, 0);
        return keep;
    }

    size_t looks_ = 0;
    Separated known_[2];
    Matrix paces_{2, pace_rates, 0}, projections_[2];
};
