// Follows the breathing line, and says what the state model is to know of it.
#pragma once

#include "lines.h"

struct Findings {
    Series measures, waveform;
};

inline void append(std::vector<float>& to, std::initializer_list<float> values) {
    to.insert(to.end(), values);
}

inline float rise(float now, float usual, float most) {
    return std::min(log_of(now / usual), most);
}

inline void add_envelope_features(Values slope, float rate_bpm, std::vector<float>& features) {
    using Phasor = std::complex<double>;
    constexpr size_t step = 4 * slope_rate_hz, most_blocks = 10;
    const double period = 60.0 * slope_rate_hz / rate_bpm;
    const size_t block = std::min(std::max(step, size_t(std::lrint(period))), slope.size - 1);
    std::vector<Phasor> totals(slope.size), phasors;  // the newest phasor comes first
    const double c = std::cos(2 * pi / period), s = -std::sin(2 * pi / period);
    Phasor so_far = 0, wave = 1;
    for (size_t i = 0; i < slope.size; ++i) {
        totals[i] = so_far += double(slope[i]) * wave;
        wave = {wave.real() * c - wave.imag() * s, wave.real() * s + wave.imag() * c};
    }
    for (size_t back = 0; back + block < slope.size && back < most_blocks * step; back += step) {
        phasors.push_back(totals[slope.size - 1 - back] - totals[slope.size - 1 - back - block]);
    }
    const size_t count = phasors.size();
    Series sizes(count);
    for (size_t i = 0; i < count; ++i) sizes.out()[i] = float(std::abs(phasors[i])) + 1e-12f;
    const double usual = quantile(sizes, 0.75), usual_size = mean(sizes);
    const auto average = [&](size_t first, size_t stop) {
        return std::accumulate(&phasors[first], phasors.data() + stop, Phasor()) /
               double(stop - first);
    };
    const auto last = [&](size_t blocks) { return average(0, std::min(blocks, count)) / usual; };
    for (size_t blocks = 1; blocks <= 4; ++blocks) {
        features.push_back(float(std::min(std::abs(last(blocks)), 2.0)));
    }
    const Phasor earlier = average(std::min<size_t>(3, count - 1), count) / usual;
    append(features, {float(std::clamp((last(3) * std::conj(earlier)).real(), -1.0, 1.0)),
                      float(std::abs(average(0, count)) / usual_size),
                      float(usual_size * usual_size * double(count) / dot(sizes, sizes))});
}

inline void add_motion_features(const Components& components, Rows qualities,
                                std::vector<float>& features) {
    constexpr size_t now = 2 * stream_rate_hz, lately = 8 * stream_rate_hz;
    const Values roughness = components.roughness, change = components.change,
                 weights = components.weights;
    Series own_roughness(components.own_roughness.size / now);
    for (size_t i = 0; i < own_roughness.size; ++i) {
        own_roughness.out()[i] =
            mean(components.own_roughness.last((own_roughness.size - i) * now).first(now));
    }
    const Values flutter = qualities[1];
    const float rough_now = mean(roughness.last(now)), change_now = mean(change.last(now));
    const float usual_flutter = quantile(flutter, 0.25), usual_own = quantile(own_roughness, 0.5);
    append(
        features,
        {log_of(rough_now, 1e-6f), log_of(change_now, 1e-6f),
         log_of(mean(change.last(lately)), 1e-6f), rise(change_now, rough_now, 5),
         rise(rough_now, quantile(roughness, 0.25), 8), rise(change_now, quantile(change, 0.5), 6),
         rise(mean(flutter.last(2)), usual_flutter, 5),
         rise(highest(flutter.last(20)), usual_flutter, 5),
         std::min(log_of(flutter.back() / (qualities[0].back() + least_energy), 0.5f), 3.0f),
         rise(own_roughness.back(), usual_own, 6),
         rise(highest(own_roughness.last(8)), usual_own, 6), mean(weights.last(2 * slope_rate_hz)),
         mean(weights.last(12 * slope_rate_hz)), mean(weights)});
}

inline void add_noise_features(Rows history, Rows qualities, std::vector<float>& features) {
    const size_t amplitudes = std::min<size_t>(8, (history.rows - 1) / 2);
    const Series rough = energy(history.top(amplitudes).last(20 * stream_rate_hz), bend);
    const float noise = quantile(qualities[2], 0.5);
    for (float each : {mean(rough.last(2 * stream_rate_hz)), quantile(rough, 0.5)}) {
        features.push_back(noise > 0 ? std::min(log_of(each / noise, 0.3f), 6.0f) : 0);
    }
}

inline Series line_waveform(Values mixed, Values weights, float rate_bpm) {
    Series level(mixed.size - 2);
    float so_far = 0;
    for (size_t i = 0; i < level.size; ++i) {
        so_far += (mixed[i + 2] - mixed[i + 1]) * std::min(1.0f, 4 * weights[i / 2]);
        level.out()[i] = so_far;
    }
    const float period = 60 * stream_rate_hz / rate_bpm;
    Series wave = running_mean(level, size_t(std::lrint(period / 6)) | 1);
    add_multiple(wave.out(), -1, running_mean(level, size_t(std::lrint(2 * period)) | 1));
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

    // Appends its features.
    Findings look(Rows history, News news, Rows qualities, float packet_rate_hz,
                  std::vector<float>& features) {
        const Components components = find_lines(history, news);
        track();
        const size_t index = index_of(rate_bpm_);
        const Series mixture = lines_.mixture(background_, index);
        add_line_features(index, features);
        append(features, {-log_of(1 - certainty_, 1e-3f), log_of(1 + std::min(steady_s_, 60.0f)),
                          std::min(float(history.columns) / (60 * stream_rate_hz), 1.0f),
                          log_of(std::clamp(packet_rate_hz, 4.0f, 20.0f))});
        add_envelope_features(mix(mixture, components.slopes), rate_bpm_, features);
        add_motion_features(components, qualities, features);
        add_memory_features(index, features);
        add_noise_features(history, qualities, features);
        return {listed({rate_bpm_, lines_.contrast[1][index]}),
                line_waveform(mix(mixture, components.levels), components.weights, rate_bpm_)};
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
        Components components = finder_.find(history, mixing_, news, relearn ? all : news);
        const Matrix backward = reversed(components.slopes);
        for (size_t span = 0; span < spans; ++span) {
            lines_.parts[span] = fourier(components.slopes, backward, tapers_[span],
                                         spectrum_.cosines, spectrum_.sines);
        }
        if (relearn) {
            background_ = background_whitening(lines_.parts[spans - 1], spectrum_.neighbours);
        }
        lines_.measure(background_);
        return components;
    }

    void track() {
        const Values rates_bpm = in_band(spectrum_.rates_bpm);
        const float novelty = 1 / float(std::min<size_t>(looks_, 120));
        periodicity_ = lines_.periodicity(0, spectrum_.comb, spectrum_.band_first, band_size_);
        Series evidence(band_size_);
        for (size_t i = 0; i < band_size_; ++i) {
            const float brief = in_band(lines_.contrast[0])[i];
            const float lasting = std::min({in_band(lines_.contrast[2])[i], 3 * brief, 30.0f});
            const float lately = std::log(1 + brief / 3);
            memory_.out()[i] += novelty * (lately - memory_[i]);
            evidence.out()[i] =
                0.6f * lately + 0.35f * std::log(1 + lasting / 3) + 3 * periodicity_[i];
        }
        belief_ = mix(belief_, spectrum_.transition);
        const float most = highest(evidence);
        for (size_t i = 0; i < band_size_; ++i) belief_.out()[i] *= std::exp(evidence[i] - most);
        scale(belief_.out(), band_size_, 1 / (mean(belief_) * float(band_size_)));

        const auto peak =
            size_t(std::max_element(belief_.data, belief_.data + band_size_) - belief_.data);
        const size_t first = peak - std::min<size_t>(peak, 3);
        const Values near = belief_.first(peak + 4).from(first);
        certainty_ = mean(near) * float(near.size);
        const float rate_bpm = dot(near, rates_bpm.from(first)) / certainty_;
        steady_s_ = std::abs(rate_bpm - rate_bpm_) < 1.5f ? steady_s_ + 1 : 0;
        // Only input that is not finite leaves the band.
        rate_bpm_ = std::min(rates_bpm.back(), std::max(rates_bpm[0], rate_bpm));
    }

    void add_line_features(size_t index, std::vector<float>& features) const {
        const Values power = lines_.power[1];
        const float line = power[index];
        for (size_t span = 0; span < spans; ++span) {
            features.push_back(log_of(around(lines_.contrast[span], index)));
        }
        const Series others = unrelated();
        const auto rival = [&](size_t span) {
            return log_of(1 + highest(weighted(as_row(others), in_band(lines_.contrast[span]))[0]));
        };
        append(features, {log_of(around(lines_.contrast[1], index_of(2 * rate_bpm_))), rival(0),
                          rival(2), periodicity_[index - spectrum_.band_first],
                          lines_.periodicity(1, spectrum_.comb, index, 1)[0],
                          lines_.periodicity(2, spectrum_.comb, index, 1)[0],
                          log_of(line / mean(power.last(24))),
                          log_of(dot(others, in_band(power)) / float(band_size_) / line, 1e-3f),
                          log_of(mean(power.first(std::max<size_t>(index, 6) - 5)) / line, 1e-3f),
                          log_of(rate_bpm_)});

        const auto& [cosine, sine] = lines_.parts[spans - 1];
        Complex level = 0;
        for (size_t i = 0; i < cosine.rows; ++i) {
            level += mixing_.level[i] * Complex(cosine[i][index], sine[i][index]);
        }
        const float whole = lines_.power[spans - 1][index], in_level = std::norm(level);
        append(features, {in_level / whole, std::min(log_of(whole - in_level, 0.1f), 5.0f)});
    }

    void add_memory_features(size_t index, std::vector<float>& features) const {
        const Values power = lines_.power[spans - 1];
        append(features, {around(memory_, index - spectrum_.band_first),
                          highest(weighted(as_row(unrelated()), memory_)[0]),
                          rise(around(power, index_of(2 * rate_bpm_)), around(power, index), 4)});
    }

    // 1 for each rate of the band that is neither the line nor its second harmonic.
    Series unrelated() const {
        return series_of(band_size_, [&](Place at) {
            const Vec bpm = at(in_band(spectrum_.rates_bpm));
            const Vec apart = min(abs(bpm - splat(rate_bpm_)), abs(bpm - splat(2 * rate_bpm_)));
            return select(splat(2.5f) < apart, splat(1.0f), zero());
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
    size_t band_size_, looks_ = 0, since_learning_ = 8;
    Series belief_, memory_, periodicity_, tapers_[spans];
    Mixing mixing_;
    ComponentFinder finder_;
    Matrix background_;
    LineSpectra lines_;
    float rate_bpm_ = 0, certainty_ = 0, steady_s_ = 0;
};
