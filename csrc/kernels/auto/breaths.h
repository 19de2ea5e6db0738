// A chest's waveform, breath by breath: how deep it is, how still, and how fast.
#pragma once

#include "tracker.h"

constexpr size_t wave_rate_hz = 5, swing_span = 21, least_wave = 8 * wave_rate_hz;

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
    constexpr size_t window = 32 * wave_rate_hz, longest = 13 * wave_rate_hz, least = 3;
    const size_t end = std::min(wave.size, wave.size - std::min(still, wave.size) + wave_rate_hz);
    std::vector<size_t> turns = turning_points(wave, height);
    while (!turns.empty() && turns.back() >= end) turns.pop_back();
    Count count;
    count.breaths = float(turns.size()) / 2;
    std::vector<float> lengths, depths;
    for (size_t i = turns.size(); i-- > 2;) {
        const size_t start = turns[i - 2], length = turns[i] - start;
        if (start + window < end && lengths.size() >= least) break;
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
    if (lengths.size() >= least) {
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

// Appends its features and measures, sets the waveform, and returns the length of the quiet run.
inline size_t follow_breaths(Values whole, Values heard, size_t settled, size_t was_quiet,
                             Values line_waveform, float line_bpm, std::vector<float>& features,
                             Findings& found) {
    constexpr float fourth = 0.11952286f;  // scales fourth differences of white noise to itself
    const Series ripples = energy<5>(as_row(whole.last(60 * wave_rate_hz)),
                                     {fourth, -4 * fourth, 6 * fourth, -4 * fourth, fourth});
    const float white = std::sqrt(quantile(ripples, 0.5) / 0.455f);
    const size_t smoothing = line_bpm < 20 ? 5 : line_bpm < 45 ? 3 : 1;
    const float noise = white * (smoothing == 5 ? 0.4055f : smoothing == 3 ? 0.4843f : 0.5774f);

    const bool usable = settled >= least_wave;
    const Series light = running_mean(whole.last(std::max(settled, least_wave)), 3);
    const Series wave = running_mean(light, smoothing), swing = swings(wave);
    const Values usual = before(swing, was_quiet, least_wave - swing_span + 1);
    const float depth = quantile(usual, 0.85) + 1e-8f;
    const float limit = std::min(0.6f, std::hypot(0.27f, 4.2f * noise / depth));
    const size_t still = usable ? run_under(swing, limit * depth) : 0;
    const size_t quiet = usable ? run_under(swing, std::max(0.45f, 1.25f * limit) * depth) : 0;
    const float still_s = still ? mean(heard.last(still)) * float(still) / wave_rate_hz : 0;

    Series ripple = running_mean(light.last(90 * wave_rate_hz), 3);
    add_multiple(ripple.out(), -1, running_mean(ripple, 8 * wave_rate_hz + 1));
    const float height = std::hypot(0.18f * depth, 2 * white);
    const Count count =
        usable ? count_breaths(ripple, heard.last(ripple.size), height, still) : Count();

    const auto of_depth = [&](float value) { return std::min(log_of(value / depth, 0.03f), 2.0f); };
    const float rest = spread(ripple.last(9 * wave_rate_hz));
    const Values earlier = before(wave, 9 * wave_rate_hz, 1).last(30 * wave_rate_hz);
    const Matrix line = halved(as_row(line_waveform.last(30 * stream_rate_hz)));
    const float rate_bpm = count.rate_bpm > 0 ? count.rate_bpm : 3 * line_bpm;
    append(features, {std::min(log_of(depth / noise), 5.0f),
                      of_depth(quantile(usual, 0.15)),
                      of_depth(quantile(usual, 0.5)),
                      of_depth(swing.back()),
                      of_depth(highest(swing.last(6 * wave_rate_hz))),
                      of_depth(3 * rest),
                      rise(rest, noise, 4),
                      of_depth(std::abs(mean(wave.last(least_wave)) - mean(earlier))),
                      std::min(still_s, 15.0f),
                      log_of(1 + std::min(float(quiet) / wave_rate_hz, 40.0f)),
                      log_of(1 + float(settled) / wave_rate_hz),
                      log_of(1 + count.breaths),
                      log_of(count.length_spread, 0.03f),
                      log_of(count.depth_spread, 0.03f),
                      of_depth(count.depth),
                      count.covered,
                      log_of(rate_bpm),
                      log_of(std::min(std::abs(std::log(rate_bpm / line_bpm)), 1.0f), 0.02f),
                      correlation(ripple, line[0]),
                      mean(heard.last(30 * wave_rate_hz))});
    found.measures =
        listed({count.rate_bpm, count.breaths, still_s, float(still) / wave_rate_hz,
                float(quiet) / wave_rate_hz, float(settled) / wave_rate_hz, depth / noise});

    Series shown = running_mean(whole.last(60 * wave_rate_hz), 3);
    add_multiple(shown.out(), -1, running_mean(shown, 20 * wave_rate_hz + 1));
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
