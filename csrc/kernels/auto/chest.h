// Learns how a chest shows in the streams, and notices when more than a chest moves.
#pragma once

#include "breaths.h"

constexpr size_t block = block_samples, long_block = block * block;

inline Matrix blocks(Rows x) { return halved(halved(x)); }

// Writes weights that give stretches of any strength an equal say, and large movements none.
inline void weigh_stretch(Values energies, Values usual, float say, float* weights) {
    const float high = quantile(usual, stretch_quantile);
    for (size_t i = 0; i < energies.size; ++i) {
        const float kept = std::min(1.0f, stretch_limit * high / energies[i]);
        weights[i] = say * kept * kept / high;
    }
}

inline Matrix drift_covariance(Rows levels, Values weights) {
    if (levels.columns < block * (drift_taps.size() + least_drift_blocks))
        return Matrix(levels.rows, levels.rows, 0);
    const Matrix drift = filtered(blocks(levels), drift_taps);
    Series own = burst_weights(energy(drift), 1, 0.5, drift_burst);
    constexpr size_t span = block * drift_taps.size();
    // The band's first column ends with the last of its taps.
    for (size_t i = 0; i < own.size; ++i) {
        const Values spanned = weights.first(block * i + span - (band_taps.size() - 1)).last(span);
        float least = infinity;
        for (size_t j = 0; j < spanned.size; ++j) least = std::min(least, spanned[j]);
        own.out()[i] *= least;
    }
    scale(own.out(), own.size, 1 / (mean(own) * float(own.size) + tiny));
    return gram(drift, own);
}

inline Matrix less_drift(Rows band, Rows drift) { return subtracted(band, drift, drift_in_band); }

inline float along(Values axis, Rows covariance) { return dot(axis, mix(axis, covariance)); }

inline float level_scale(Rows history, Rows band, Rows drift) {
    const size_t level = band.rows - 1;
    if (stands_still(history[level].last(level_span_s * stream_rate_hz))) return 0;
    const Series shared = copy_of(less_drift(band, drift)[level].first(level));
    return std::min(1.0f,
                    std::sqrt(chest_level_say * dot(shared, shared)) / (band[level][level] + tiny));
}

class ChestFollower {
public:
    Findings follow(Rows history, Values heard, News news, Values line_waveform, float line_bpm,
                    ChestFeatures& features) {
        settled_ = std::min(settled_ + news.added, history.columns);
        if (is_due(++since_learning_, settled_)) {
            learn(history);
            since_learning_ = 0, news.changed = history.columns;
        }
        require(has_shape(whiten_, history.rows, history.rows) && signature_.size == history.rows &&
                mixture_.size == history.rows);
        const Rows recent = history.last(block * (other_lately_blocks + band_taps.size() - 1));
        const auto [own, other] = split(filtered(multiply(whiten_, blocks(recent)), band_taps));
        notice_movement(own.last(other_now_blocks), other.last(other_now_blocks));

        Findings found;
        const float now = mean(other.last(other_now_blocks));
        features.dominance = dominance_;
        features.strength = strength_;
        features.drift_share = drift_share_;
        features.other_rise = now / usual_other_;
        features.other_now = now / breath_;
        features.other_lately = mean(other) / breath_;
        features.other_usual = usual_other_ / breath_;
        Series wave = copy_of(wave_.update(
            history, news, [&](Rows x) { return halved(multiply(as_row(mixture_), x)); })[0]);
        centre(wave.out(), wave.size);
        quiet_ = 2 * follow_breaths(wave, halved(as_row(heard))[0], settled_ / 2, quiet_ / 2,
                                    line_waveform, line_bpm, features, found);
        if (quiet_ > longest_quiet_s * stream_rate_hz) quiet_ = 0;
        return found;
    }

    void transfer(Archive& archive) {
        archive.counts(since_learning_, settled_, quiet_);
        archive.values(breath_, usual_other_, dominance_, strength_, drift_share_);
        transfer_arrays(archive, whiten_, signature_, mixture_);
        wave_.transfer(archive);
    }

private:
    void learn(Rows history) {
        whiten_ = learn_noise(history.last(noise_span_s * stream_rate_hz)).whitening;
        const Matrix levels =
            multiply(whiten_, blocks(history.last(history.columns / long_block * long_block)));
        Matrix in_band = filtered(levels, band_taps);
        const size_t level = history.rows - 1;
        const Series weights = weigh(running_mean(energy(in_band.top(level)), stretch_blocks));
        Matrix band = gram(in_band, weights), drift = drift_covariance(levels, weights);

        const float trust = level_scale(history, band, drift);
        for (Matrix* each : {&whiten_, &in_band, &band, &drift}) {
            scale(each->out(level), each->columns, trust);
        }
        for (size_t i = 0; i <= level; ++i)
            band.out(i)[level] *= trust, drift.out(i)[level] *= trust;

        const Matrix axes = main_axes(less_drift(band, drift), 2);
        signature_ = copy_of(axes[0]);
        const float power = along(signature_, band) + least_energy;
        dominance_ = power / (along(axes[1], band) + least_energy);
        strength_ = power / band_noise;
        drift_share_ = along(signature_, drift) / power;
        for (size_t i = 0; i <= level; ++i) {
            scale(drift.out(i), drift.columns, unwanted_drift);
            drift.out(i)[i] += unwanted_noise + unwanted_chest_share * power;
        }
        const Matrix half = inverse_cholesky(std::move(drift));
        Series mixture = mix(dots(as_row(signature_), half)[0], half);
        scale(mixture.out(), mixture.size, 1 / std::sqrt(dot(mixture, mixture)));
        mixture_ = mix(mixture, whiten_);

        const auto [own, other] = split(in_band);
        const size_t recent = std::max(settled_, least_usual_s * stream_rate_hz) / block;
        breath_ = quantile(before_quiet(own.last(recent)), depth_quantile);
        usual_other_ = quantile(other.last(recent), 0.5);
        notice_movement(own.last(settled_ / block), other.last(settled_ / block));
    }

    Series weigh(Values energies) const {
        const size_t fresh =
            settled_ / block < least_fresh_blocks ? 0 : std::min(settled_ / block, energies.size);
        const Values old = energies.first(energies.size - fresh), since = energies.last(fresh);
        Series weights(energies.size);
        if (old.size)
            weigh_stretch(old, old, std::min(old_say, old_blocks / float(old.size)), weights.out());
        if (fresh) weigh_stretch(since, before_quiet(since), 1, weights.out() + old.size);
        for (size_t i = before_quiet(energies).size; i < weights.size; ++i)
            weights.out()[i] *= quiet_say;
        scale(weights.out(), weights.size, 1 / (mean(weights) * float(weights.size)));
        return weights;
    }

    Values before_quiet(Values x) const {
        return before(x, quiet_ / block, least_blocks_before_quiet);
    }

    // The band's energy along the signature, and across it.
    std::pair<Series, Series> split(Rows in_band) const {
        Series own = energy(multiply(as_row(signature_), in_band)), other = energy(in_band);
        fill(other.out(), other.size, [&](Place at) {
            return max(at(other) - at(own), splat(least_other_share * band_noise));
        });
        return {running_mean(own, split_blocks), running_mean(other, split_blocks)};
    }

    void notice_movement(Values own, Values other) {
        const float in_shapes =
            std::max(least_in_shapes, 1 - signature_.back() * signature_.back());
        const float limit =
            std::max(moved_over_usual * usual_other_, moved_over_breath * in_shapes * breath_);
        for (size_t back = 0; back < other.size; ++back) {
            if (other[other.size - 1 - back] > limit ||
                own[own.size - 1 - back] > sigh_over_breath * breath_) {
                settled_ = std::min(settled_, back * block);
                return;
            }
        }
    }

    size_t since_learning_ = relearn_s, settled_ = 0, quiet_ = 0;  // the last two count samples
    Matrix whiten_;
    Carried<2> wave_;
    Series signature_, mixture_;
    float breath_ = 0, usual_other_ = 0, dominance_ = 0, strength_ = 0, drift_share_ = 0;
};
