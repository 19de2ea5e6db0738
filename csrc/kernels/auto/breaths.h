// A chest's waveform, breath by breath: how deep it is, how still, and how fast.
#pragma once

#include "tracker.h"

// All of x but its last `skipped`, unless that leaves fewer than `least`.
inline Values before(Values x, size_t skipped, size_t least) {
    return x.size >= skipped + least ? x.first(x.size - skipped) : x;
}

inline float spread(Values x) {
    Series rest = copy_of(x);
    centre(rest.out(), x.size);
    return std::sqrt(dot(rest, rest) / float(x.size));
}

inline Series swings(Values wave) {
    Series swing = over_windows(copy_of(wave), swing_span, higher);
    add_multiple(swing.out(), -1, over_windows(copy_of(wave), swing_span, lower));
    return swing;
}

// The samples that the last unbroken run of swings under `limit` covers.
inline size_t run_under(Values swing, float limit) {
    size_t run = 0;
    while (run < swing.size && swing[swing.size - 1 - run] <= limit) ++run;
    return run ? run + swing_span - 1 : 0;
}

// Peaks and troughs in turn, each at least `height` from the next.
inline std::vector<size_t> turning_points(Values wave, float height) {
    std::vector<size_t> turns;
    size_t high = 0, low = 0;
    int direction = 0;
    for (size_t i = 1; i < wave.size; ++i) {
        if (wave[i] > wave[high]) high = i;
        if (wave[i] < wave[low]) low = i;
        if (direction >= 0 && wave[i] < wave[high] - height) {
            if (direction) turns.push_back(high);
            direction = -1, low = i;
        } else if (direction <= 0 && wave[i] > wave[low] + height) {
            if (direction) turns.push_back(low);
            direction = 1, high = i;
        }
    }
    return turns;
}

struct Count {
    float rate_bpm = 0, breaths = 0, length_spread = 1, depth_spread = 1, depth = 0, covered = 0;
};

inline Count count_breaths(Values wave, Values heard, float height, size_t still) {
    constexpr size_t window = count_window_s * wave_rate_hz,
                     longest = longest_breath_s * wave_rate_hz;
    const size_t end = std::min(
        wave.size, wave.size - std::min(still, wave.size) + count_into_still_s * wave_rate_hz);
    std::vector<size_t> turns = turning_points(wave, height);
    while (!turns.empty() && turns.back() >= end) turns.pop_back();
    Count count;
    count.breaths = float(turns.size()) / 2;
    std::vector<float> lengths, depths;
    for (size_t i = turns.size(); i-- > 2;) {
        const size_t start = turns[i - 2], length = turns[i] - start;
        if (start + window < end && lengths.size() >= least_lengths) break;
        if (length > longest || mean(heard.from(start).first(length)) < 0.999f) continue;
        lengths.push_back(float(length));
        depths.push_back(std::abs(wave[turns[i]] - wave[turns[i - 1]]));
    }
    if (lengths.empty()) return count;
    const Values all_lengths{lengths.data(), lengths.size()},
        all_depths{depths.data(), depths.size()};
    const float length = mean(all_lengths);
    count.rate_bpm = 60 * wave_rate_hz / length;
    count.depth = mean(all_depths);
    count.covered = length * float(lengths.size()) / (2 * window);
    if (lengths.size() >= least_lengths) {
        count.length_spread = spread(all_lengths) / length;
        count.depth_spread = spread(all_depths) / count.depth;
    }
    return count;
}

inline float correlation(Values one, Values other) {
    const size_t size = std::min(one.size, other.size);
    one = one.last(size), other = other.last(size);
    const float together = dot(one, other) / float(size) - mean(one) * mean(other);
    return std::abs(together) / (spread(one) * spread(other) + 1e-20f);
}

// Sets its features, measures and waveform, and returns the length of the quiet run.
inline size_t follow_breaths(Values whole, Values heard, size_t settled, size_t was_quiet,
                             Values line_waveform, float line_bpm, ChestFeatures& features,
                             Findings& found) {
    const Series ripples = energy(as_row(whole.last(noise_span_s * wave_rate_hz)), ripple_taps);
    const float white = std::sqrt(quantile(ripples, 0.5) / median_of_squared_noise);
    const size_t pace = line_bpm < brisk_bpm ? 0 : line_bpm < fast_bpm ? 1 : 2;
    const float noise = white * smoothed_noise[pace];

    const bool usable = settled >= least_wave;
    const Series light = running_mean(whole.last(std::max(settled, least_wave)), light_smoothing);
    const Series wave = running_mean(light, smoothings[pace]), swing = swings(wave);
    const Values usual = before(swing, was_quiet, least_wave - swing_span + 1);
    const float depth = quantile(usual, depth_quantile) + 1e-8f;
    const float limit =
        std::min(most_still_share, std::hypot(still_share, still_over_noise * noise / depth));
    const size_t still = usable ? run_under(swing, limit * depth) : 0;
    const size_t quiet =
        usable ? run_under(swing, std::max(quiet_share, quiet_over_still * limit) * depth) : 0;
    const float still_s = still ? mean(heard.last(still)) * float(still) / wave_rate_hz : 0;

    Series ripple = running_mean(light.last(count_span_s * wave_rate_hz), light_smoothing);
    add_multiple(ripple.out(), -1, running_mean(ripple, count_drift_s * wave_rate_hz + 1));
    const float height = std::hypot(breath_share * depth, breath_over_noise * white);
    const Count count =
        usable ? count_breaths(ripple, heard.last(ripple.size), height, still) : Count();

    constexpr size_t resting = rest_s * wave_rate_hz, lately = wave_lately_s * wave_rate_hz;
    const float rest = spread(ripple.last(resting));
    const Values earlier = before(wave, resting, 1).last(lately);
    const Matrix line = halved(as_row(line_waveform.last(wave_lately_s * stream_rate_hz)));
    const float rate_bpm = count.rate_bpm > 0 ? count.rate_bpm : uncounted_over_line * line_bpm;
    features.depth_over_noise = depth / noise;
    features.swing_low = quantile(usual, low_swing_quantile) / depth;
    features.swing_median = quantile(usual, 0.5) / depth;
    features.swing_now = swing.back() / depth;
    features.swing_lately = highest(swing.last(swing_lately_s * wave_rate_hz)) / depth;
    features.rest = depth_over_spread * rest / depth;
    features.rest_over_noise = rest / noise;
    features.shift = std::abs(mean(wave.last(least_wave)) - mean(earlier)) / depth;
    features.still = still_s;
    features.quiet = 1 + float(quiet) / wave_rate_hz;
    features.settled = 1 + float(settled) / wave_rate_hz;
    features.breaths = 1 + count.breaths;
    features.length_spread = count.length_spread;
    features.depth_spread = count.depth_spread;
    features.counted_depth = count.depth / depth;
    features.covered = count.covered;
    features.counted_rate = rate_bpm;
    features.count_from_line = std::abs(std::log(rate_bpm / line_bpm));
    features.likeness_to_line = correlation(ripple, line[0]);
    features.heard = mean(heard.last(lately));
    found.measures =
        listed({count.rate_bpm, count.breaths, still_s, float(still) / wave_rate_hz,
                float(quiet) / wave_rate_hz, float(settled) / wave_rate_hz, depth / noise});

    Series shown = running_mean(whole.last(shown_s * wave_rate_hz), light_smoothing);
    add_multiple(shown.out(), -1, running_mean(shown, shown_drift_s * wave_rate_hz + 1));
    scale(shown.out(), shown.size, 2 * std::sqrt(2.0f) / depth);
    found.waveform = Series(2 * shown.size - 1);
    for_vectors(shown.size - 1, [&](size_t offset, size_t size) {
        const Place at{offset, size};
        const Split pair{at(shown), (at(shown) + at(shown.data + 1)) * splat(0.5f)};
        store_split(found.waveform.out() + 2 * offset, pair, size);
    });
    found.waveform.out()[found.waveform.size - 1] = shown.back();
    return quiet;
}
