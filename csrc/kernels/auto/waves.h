// Reduces a few minutes of streams to the waves in which a chest would show best.
#pragma once

#include "series.h"

inline Matrix covariance_of(Rows x, Series weights) {
    scale(weights.out(), weights.size, 1 / (mean(weights) * float(weights.size)));
    return gram(x, weights);
}

inline Series by_second(Values x, size_t seconds) {
    const size_t count = x.size / seconds;
    Series means(seconds);
    for (size_t i = 0; i < seconds; ++i) means.out()[i] = mean(x.from(i * count).first(count));
    return means;
}

inline Series over_calm(Series x) {
    fill(x.out(), x.size, [&](Place at) { return at(x) + splat(least_energy); });
    scale(x.out(), x.size, 1 / quantile(x, calm_quantile));
    return x;
}

inline Matrix clearest_axes(Rows band, Rows fast, Rows drift, Values weights) {
    const Series squared = series_of(weights.size, [&](Place at) { return square(at(weights)); });
    const Series own = burst_weights(energy(drift), 1, wave_quantile, wave_limit);
    Matrix unwanted = covariance_of(fast, copy_of(squared));
    const Matrix drifting =
        covariance_of(drift, series_of(own.size, [&](Place at) { return at(own) * at(weights); }));
    for (size_t i = 0; i < unwanted.rows; ++i) {
        add_multiple(unwanted.out(i), wave_drift_say, drifting[i]);
        unwanted.out(i)[i] += wave_noise_say;
    }
    const Matrix half = inverse_cholesky(std::move(unwanted));
    Matrix wanted = dots(multiply(half, covariance_of(band, copy_of(squared))), half);
    const Matrix found = multiply(main_axes(std::move(wanted), review_waves), half);
    Matrix axes(review_waves, band.rows, 0);
    for (size_t i = 0; i < found.rows; ++i) {
        add_multiple(axes.out(i), 1 / std::sqrt(dot(found[i], found[i])), found[i]);
    }
    return axes;
}

inline float regularity(Values wave) {
    float echoes = 0, count = 0;
    for (size_t lag = first_echo; lag < echo_stop; lag += echo_step, ++count) {
        const float echo = dot(wave.from(lag), wave) / (dot(wave, wave) + least_energy);
        echoes += echo * echo;
    }
    return std::sqrt(2 * echoes / count);
}

inline Waves find_waves(Rows streams, Values heard, Values tone_noise) {
    const size_t seconds = tone_noise.size, level = streams.rows - 1;
    const Matrix history = less_newest(streams);
    Matrix whiten = learn_noise(history).whitening;
    if (stands_still(streams[level])) scale(whiten.out(level), whiten.columns, 0);
    const Matrix levels = multiply(whiten, halved(history));
    const Matrix smooth = smoothed(levels, light_smoothing);
    const Matrix slow = smoothed(smoothed(levels, slow_smoothings[0]), slow_smoothings[1]);
    const Matrix band = subtracted(smooth, slow), fast = subtracted(levels, smooth);
    const Series in_band = energy(band);
    const Series weights = burst_weights(in_band, movement_samples, wave_quantile, wave_limit);
    const Matrix axes =
        clearest_axes(band, fast, subtracted(slow, smoothed(slow, drift_smoothing)), weights);

    const Matrix waves = multiply(axes, levels), breaths = weighted(multiply(axes, band), weights);
    const Series noise = over_calm(copy_of(tone_noise));
    Series swing = series_of(seconds, [&](Place at) { return min(at(noise), splat(noise_burst)); });
    centre(swing.out(), seconds);
    Waves found;
    for (size_t i = 0; i < review_waves; ++i) {
        for (size_t n = 0; n < waves.columns; ++n) {
            found.slopes.push_back(waves[i][n] - waves[i][n ? n - 1 : 0]);
        }
        const Series own = by_second(breaths[i], seconds);
        WaveFeatures features;
        features.level_share = axes[i][level] * axes[i][level];
        features.with_noise = std::abs(dot(own, swing)) /
                              std::sqrt(dot(own, own) * dot(swing, swing) + least_energy);
        features.regularity = regularity(breaths[i]);
        for (float value : features.scaled()) found.of_waves.push_back(value);
    }
    const Series roughness = over_calm(by_second(energy(fast), seconds));
    const Series movement = over_calm(by_second(in_band, seconds));
    const Series shares = by_second(heard, seconds);
    for (size_t i = 0; i < seconds; ++i) {
        SecondFeatures features;
        features.heard = shares[i], features.roughness = roughness[i];
        features.movement = movement[i], features.tone_noise = noise[i];
        for (float value : features.scaled()) found.of_seconds.push_back(value);
    }
    return found;
}
