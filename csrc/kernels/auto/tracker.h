// Follows the breathing line, and says what the state model is to know of it.
#pragma once

#include "lines.h"

struct Findings {
    Series measures, waveform;
};

inline void add_envelope_features(Values slope, float rate_bpm, LineFeatures& features) {
    using Phasor = std::complex<double>;
    constexpr size_t step = envelope_step_s * slope_rate_hz;
    const double period = 60.0 * slope_rate_hz / rate_bpm;
    const size_t block = std::min(std::max(step, size_t(std::lrint(period))), slope.size - 1);
    std::vector<Phasor> totals(slope.size), phasors;  // the newest phasor comes first
    const double c = std::cos(2 * pi / period), s = -std::sin(2 * pi / period);
    Phasor so_far = 0, wave = 1;
    for (size_t i = 0; i < slope.size; ++i) {
        totals[i] = so_far += double(slope[i]) * wave;
        wave = {wave.real() * c - wave.imag() * s, wave.real() * s + wave.imag() * c};
    }
    for (size_t back = 0; back + block < slope.size && back < envelope_blocks * step;
         back += step) {
        phasors.push_back(totals[slope.size - 1 - back] - totals[slope.size - 1 - back - block]);
    }
    const size_t count = phasors.size();
    Series sizes(count);
    for (size_t i = 0; i < count; ++i) sizes.out()[i] = float(std::abs(phasors[i])) + 1e-12f;
    const double usual = quantile(sizes, envelope_quantile), usual_size = mean(sizes);
    const auto average = [&](size_t first, size_t stop) {
        return std::accumulate(&phasors[first], phasors.data() + stop, Phasor()) /
               double(stop - first);
    };
    const auto last = [&](size_t blocks) { return average(0, std::min(blocks, count)) / usual; };
    const Phasor earlier = average(std::min(in_step_blocks, count - 1), count) / usual;
    features.last_4s = float(std::abs(last(1)));
    features.last_8s = float(std::abs(last(2)));
    features.last_12s = float(std::abs(last(3)));
    features.last_16s = float(std::abs(last(4)));
    features.in_step = float((last(in_step_blocks) * std::conj(earlier)).real());
    features.coherence = float(std::abs(average(0, count)) / usual_size);
    features.evenness = float(usual_size * usual_size * double(count) / dot(sizes, sizes));
}

inline void add_motion_features(const Components& components, Rows qualities,
                                LineFeatures& features) {
    constexpr size_t now = motion_now_s * stream_rate_hz, lately = motion_lately_s * stream_rate_hz;
    const Values roughness = components.roughness, change = components.change,
                 weights = components.weights;
    Series own_roughness(components.own_roughness.size / now);
    for (size_t i = 0; i < own_roughness.size; ++i) {
        own_roughness.out()[i] =
            mean(components.own_roughness.last((own_roughness.size - i) * now).first(now));
    }
    const Values flutter = qualities[1];
    const float usual_flutter = quantile(flutter, calm_quantile),
                usual_own = quantile(own_roughness, 0.5);
    features.roughness_now = mean(roughness.last(now));
    features.change_now = mean(change.last(now));
    features.change_lately = mean(change.last(lately));
    features.smoothness_now = features.change_now / features.roughness_now;
    features.roughness_rise = features.roughness_now / quantile(roughness, calm_quantile);
    features.change_rise = features.change_now / quantile(change, 0.5);
    features.flutter_rise = mean(flutter.last(motion_now_s)) / usual_flutter;
    features.flutter_peak = highest(flutter.last(flutter_peak_s)) / usual_flutter;
    features.flutter_over_jitter = flutter.back() / (qualities[0].back() + least_energy);
    features.stir_now = own_roughness.back() / usual_own;
    features.stir_peak = highest(own_roughness.last(stir_peak_s / motion_now_s)) / usual_own;
    features.kept_now = mean(weights.last(motion_now_s * slope_rate_hz));
    features.kept_lately = mean(weights.last(kept_lately_s * slope_rate_hz));
    features.kept_overall = mean(weights);
}

inline void add_noise_features(Rows history, Rows qualities, LineFeatures& features) {
    const size_t amplitudes = std::min(most_shapes, (history.rows - 1) / 2);
    const Series rough =
        energy(history.top(amplitudes).last(roughness_span_s * stream_rate_hz), bend);
    const float noise = quantile(qualities[2], 0.5);
    const auto over_noise = [&](float roughness) { return noise > 0 ? roughness / noise : 1; };
    features.roughness_over_noise_now = over_noise(mean(rough.last(motion_now_s * stream_rate_hz)));
    features.roughness_over_noise = over_noise(quantile(rough, 0.5));
}

inline void add_mimic_features(Values mixed, Values tone_noise, float rate_bpm,
                               MimicFeatures& features) {
    const Values noise = tone_noise.last(mimic_span_s);
    const Vec shrink = splat(1 / (quantile(noise, 0.5) + least_energy));
    Series swing = series_of(noise.size,
                             [&](Place at) { return min(at(noise) * shrink, splat(noise_burst)); });
    centre(swing.out(), swing.size);
    const std::complex<double> turn = std::polar(1.0, 2 * pi * rate_bpm / 60);
    std::complex<double> line = 0;
    for (size_t i = 0; i < swing.size; ++i) line = line * turn + double(swing[i]);
    const float power = float(std::norm(line)) / float(swing.size);
    features.noise_swing = 2 * std::sqrt(power / float(swing.size));
    features.noise_swing_share = 2 * power / (dot(swing, swing) + least_noise_swing);
    const Series steps = energy(as_row(mixed.last(mimic_span_s * stream_rate_hz)), edge_taps);
    const Vec usual = splat(mean(steps));
    features.edges =
        total(steps.size, [&](Place at) { return square(at(steps) / usual); }) / float(steps.size);
}

inline Series line_waveform(Values mixed, Values weights, float rate_bpm) {
    Series level(mixed.size - 2);
    float so_far = 0;
    for (size_t i = 0; i < level.size; ++i) {
        so_far +=
            (mixed[i + 2] - mixed[i + 1]) * std::min(1.0f, waveform_slope_say * weights[i / 2]);
        level.out()[i] = so_far;
    }
    const float period = 60 * stream_rate_hz / rate_bpm;
    Series wave = running_mean(level, size_t(std::lrint(period / smoothings_per_breath)) | 1);
    add_multiple(wave.out(), -1,
                 running_mean(level, size_t(std::lrint(drift_breaths * period)) | 1));
    scale(wave.out(), wave.size, 1 / (std::sqrt(dot(wave, wave) / float(wave.size)) + 1e-12f));
    return wave;
}

class LineTracker {
public:
    explicit LineTracker(const SpectrumTables& spectrum)
        : spectrum_(spectrum),
          band_size_(spectrum.band_stop - spectrum.band_first),
          belief_(band_size_, 1 / float(band_size_)),
          memory_(band_size_, 0) {}

    Findings look(Rows history, News news, Rows qualities, float packet_rate_hz,
                  LineFeatures& features, MimicFeatures& mimic_features) {
        const Components components = find_lines(history, news);
        track();
        const size_t index = index_of(rate_bpm_);
        const Series mixture = lines_.mixture(background_, index);
        add_line_features(index, features);
        features.certainty = -std::log(std::max(least_doubt, 1 - certainty_));
        features.steady = 1 + steady_s_;
        features.history = float(history.columns) / (full_history_s * stream_rate_hz);
        features.packet_rate = packet_rate_hz;
        add_envelope_features(mix(mixture, components.slopes), rate_bpm_, features);
        add_motion_features(components, qualities, features);
        add_memory_features(index, features);
        add_noise_features(history, qualities, features);
        const Series mixed = mix(mixture, components.levels);
        add_mimic_features(mixed, qualities[2], rate_bpm_, mimic_features);
        return {listed({rate_bpm_, lines_.contrast[1][index]}),
                line_waveform(mixed, components.weights, rate_bpm_)};
    }

    void transfer(Archive& archive) {
        archive.counts(looks_, since_learning_);
        archive.values(rate_bpm_, steady_s_);
        transfer_arrays(archive, belief_, memory_, background_);
        transfer_arrays(archive, mixing_.breathing, mixing_.steps, mixing_.level);
        finder_.transfer(archive);
        require(belief_.size == band_size_ && memory_.size == band_size_);
    }

private:
    Components find_lines(Rows history, News news) {
        const News all{news.added, history.columns};
        if (!looks_) news = all;
        const bool relearn = is_due(++since_learning_, ++looks_ * stream_rate_hz);
        if (relearn) since_learning_ = 0;
        for (size_t span = 0; span < spans; ++span) {
            const size_t samples = std::min(spectrum_.span_slopes[span], history.columns / 2 - 1);
            if (tapers_[span].size != samples) tapers_[span] = taper(samples);
        }
        if (relearn) mixing_ = learn_mixing(history, spectrum_, tapers_[spans - 1]);
        const size_t count = std::min(most_components, history.rows);
        require(has_shape(mixing_.breathing, count, history.rows) &&
                has_shape(mixing_.steps, count, history.rows) && mixing_.level.size == count);
        Components components = finder_.find(history, mixing_, news, relearn ? all : news);
        const Matrix backward = reversed(components.slopes);
        for (size_t span = 0; span < spans; ++span) {
            lines_.parts[span] = fourier(components.slopes, backward, tapers_[span],
                                         spectrum_.cosines, spectrum_.sines);
        }
        if (relearn) {
            background_ = background_whitening(lines_.parts[spans - 1], spectrum_.neighbours);
        }
        require(has_shape(background_, triangle(count), spectrum_.rates_bpm.size));
        lines_.measure(background_);
        return components;
    }

    void track() {
        const Values rates_bpm = in_band(spectrum_.rates_bpm);
        const float novelty = 1 / float(std::min(looks_, line_memory_s));
        periodicity_ = lines_.periodicity(0, spectrum_.comb, spectrum_.band_first, band_size_);
        Series evidence(band_size_);
        for (size_t i = 0; i < band_size_; ++i) {
            const float brief = in_band(lines_.contrast[0])[i];
            const float lasting = std::min(
                {in_band(lines_.contrast[2])[i], most_lasting_over_brief * brief, most_lasting});
            const float lately = std::log(1 + brief / contrast_unit);
            memory_.out()[i] += novelty * (lately - memory_[i]);
            evidence.out()[i] = brief_say * lately +
                                lasting_say * std::log(1 + lasting / contrast_unit) +
                                periodicity_say * periodicity_[i];
        }
        belief_ = mix(belief_, spectrum_.transition);
        const float most = highest(evidence);
        for (size_t i = 0; i < band_size_; ++i) belief_.out()[i] *= std::exp(evidence[i] - most);
        scale(belief_.out(), band_size_, 1 / (mean(belief_) * float(band_size_)));

        const auto peak =
            size_t(std::max_element(belief_.data, belief_.data + band_size_) - belief_.data);
        const size_t first = peak - std::min(peak, peak_rates);
        const Values near = belief_.first(peak + peak_rates + 1).from(first);
        certainty_ = mean(near) * float(near.size);
        const float rate_bpm = dot(near, rates_bpm.from(first)) / certainty_;
        steady_s_ = std::abs(rate_bpm - rate_bpm_) < steady_bpm ? steady_s_ + 1 : 0;
        // Only input that is not finite leaves the band.
        rate_bpm_ = std::min(rates_bpm.back(), std::max(rates_bpm[0], rate_bpm));
    }

    void add_line_features(size_t index, LineFeatures& features) const {
        const Values power = lines_.power[1];
        const float line = power[index];
        const Series others = unrelated();
        const auto rival = [&](size_t span) {
            return 1 + highest(weighted(as_row(others), in_band(lines_.contrast[span]))[0]);
        };
        const Values slower = power.first(std::max(index, slower_gap_rates + 1) - slower_gap_rates);
        features.contrast_short = around(lines_.contrast[0], index);
        features.contrast_mid = around(lines_.contrast[1], index);
        features.contrast_long = around(lines_.contrast[2], index);
        features.harmonic_contrast = around(lines_.contrast[1], index_of(2 * rate_bpm_));
        features.rival_short = rival(0);
        features.rival_long = rival(2);
        features.periodicity_short = periodicity_[index - spectrum_.band_first];
        features.periodicity_mid = lines_.periodicity(1, spectrum_.comb, index, 1)[0];
        features.periodicity_long = lines_.periodicity(2, spectrum_.comb, index, 1)[0];
        features.line_over_floor = line / mean(power.last(floor_rates));
        features.rest_over_line = dot(others, in_band(power)) / float(band_size_) / line;
        features.slower_over_line = mean(slower) / line;
        features.rate = rate_bpm_;

        const auto& [cosine, sine] = lines_.parts[spans - 1];
        Complex level = 0;
        for (size_t i = 0; i < cosine.rows; ++i) {
            level += mixing_.level[i] * Complex(cosine[i][index], sine[i][index]);
        }
        const float whole = lines_.power[spans - 1][index], in_level = std::norm(level);
        features.level_share = in_level / whole;
        features.shape_power = whole - in_level;
    }

    void add_memory_features(size_t index, LineFeatures& features) const {
        const Values power = lines_.power[spans - 1];
        features.contrast_memory = around(memory_, index - spectrum_.band_first);
        features.rival_memory = highest(weighted(as_row(unrelated()), memory_)[0]);
        features.double_over_line = around(power, index_of(2 * rate_bpm_)) / around(power, index);
    }

    // 1 for each rate of the band that is neither the line nor its second harmonic.
    Series unrelated() const {
        return series_of(band_size_, [&](Place at) {
            const Vec bpm = at(in_band(spectrum_.rates_bpm));
            const Vec apart = min(abs(bpm - splat(rate_bpm_)), abs(bpm - splat(2 * rate_bpm_)));
            return select(splat(related_bpm) < apart, splat(1.0f), zero());
        });
    }

    static float around(Values x, size_t index) {
        return highest(x.first(index + 2).from(index ? index - 1 : 0));
    }

    Values in_band(Values x) const { return {x.data + spectrum_.band_first, band_size_}; }

    size_t index_of(float rate_bpm) const {
        const Values rates = spectrum_.rates_bpm;
        return std::min(size_t(std::lrint((rate_bpm - rates[0]) / (rates[1] - rates[0]))),
                        rates.size - 1);
    }

    SpectrumTables spectrum_;
    size_t band_size_, looks_ = 0, since_learning_ = relearn_s;
    Series belief_, memory_, periodicity_, tapers_[spans];
    Mixing mixing_;
    ComponentFinder finder_;
    Matrix background_;
    LineSpectra lines_;
    float rate_bpm_ = 0, certainty_ = 0, steady_s_ = 0;
};
