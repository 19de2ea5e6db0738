"""A chest's waveform, breath by breath: how deep it is, how still, and how fast."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from wibreath.arrays import Floats
from wibreath.kernels import tuning
from wibreath.kernels.reference.auto.series import halved, quantile, running_mean
from wibreath.kernels.tuning import STREAM_RATE_HZ, WAVE_RATE_HZ

_COUNT_WINDOW = tuning.COUNT_WINDOW_S * WAVE_RATE_HZ
_LONGEST_BREATH = tuning.LONGEST_BREATH_S * WAVE_RATE_HZ


class Count(NamedTuple):
    """`covered` is the share of the last half minute that counted breaths fill."""

    rate_bpm: float = 0
    breaths: float = 0
    length_spread: float = 1
    depth_spread: float = 1
    depth: float = 0
    covered: float = 0


def before(values: Floats, skipped: int, least: int) -> Floats:
    """All but the last `skipped`, unless that leaves fewer than `least`."""
    return values[: len(values) - skipped] if len(values) >= skipped + least else values


def follow_breaths(
    whole: Floats, heard: Floats, settled: int, was_quiet: int, line: Floats, line_bpm: float
) -> tuple[dict[str, float], tuple[float, ...], Floats, int]:
    """Raw features, the fields of `Breaths`, the waveform at 10 Hz, and the quiet run's length.

    Only the last `settled` samples are of the present posture. The last `was_quiet` do not count
    toward the usual depth, or a long pause would come to look usual.
    """
    ripples = (
        np.convolve(whole[-tuning.NOISE_SPAN_S * WAVE_RATE_HZ :], tuning.RIPPLE_TAPS, "valid") ** 2
    )
    white = math.sqrt((quantile(ripples, 0.5) + 1e-16) / tuning.MEDIAN_OF_SQUARED_NOISE)
    pace = 0 if line_bpm < tuning.BRISK_BPM else 1 if line_bpm < tuning.FAST_BPM else 2
    noise = white * tuning.SMOOTHED_NOISE[pace]

    usable = settled >= tuning.LEAST_WAVE
    light = running_mean(whole[-max(settled, tuning.LEAST_WAVE) :], tuning.LIGHT_SMOOTHING)
    wave = running_mean(light, tuning.SMOOTHINGS[pace])
    swing = maximum_filter1d(wave, tuning.SWING_SPAN) - minimum_filter1d(wave, tuning.SWING_SPAN)
    swing = swing[tuning.SWING_SPAN // 2 : -(tuning.SWING_SPAN // 2)]
    usual = before(swing, was_quiet, tuning.LEAST_WAVE - tuning.SWING_SPAN + 1)
    depth = quantile(usual, tuning.DEPTH_QUANTILE) + 1e-8
    widened = math.hypot(tuning.STILL_SHARE, tuning.STILL_OVER_NOISE * noise / depth)
    limit = min(tuning.MOST_STILL_SHARE, widened)
    still = usable * _run_under(swing, limit * depth)
    quiet_limit = max(tuning.QUIET_SHARE, tuning.QUIET_OVER_STILL * limit)
    quiet = usable * _run_under(swing, quiet_limit * depth)
    still_s = heard[len(heard) - still :].sum() / WAVE_RATE_HZ

    ripple = running_mean(light[-tuning.COUNT_SPAN_S * WAVE_RATE_HZ :], tuning.LIGHT_SMOOTHING)
    ripple -= running_mean(ripple, tuning.COUNT_DRIFT_S * WAVE_RATE_HZ + 1)
    height = math.hypot(tuning.BREATH_SHARE * depth, tuning.BREATH_OVER_NOISE * white)
    count = _count(ripple, heard[-len(ripple) :], height, still) if usable else Count()

    resting, lately = tuning.REST_S * WAVE_RATE_HZ, tuning.WAVE_LATELY_S * WAVE_RATE_HZ
    rest, earlier = ripple[-resting:].std(), before(wave, resting, 1)[-lately:]
    line = halved(line[-tuning.WAVE_LATELY_S * STREAM_RATE_HZ :])
    rate_bpm = count.rate_bpm or tuning.UNCOUNTED_OVER_LINE * line_bpm
    features = {
        "depth_over_noise": depth / noise,
        "swing_low": quantile(usual, tuning.LOW_SWING_QUANTILE) / depth,
        "swing_median": quantile(usual, 0.5) / depth,
        "swing_now": swing[-1] / depth,
        "swing_lately": swing[-tuning.SWING_LATELY_S * WAVE_RATE_HZ :].max() / depth,
        "rest": tuning.DEPTH_OVER_SPREAD * rest / depth,
        "rest_over_noise": rest / noise,
        "shift": abs(wave[-tuning.LEAST_WAVE :].mean() - earlier.mean()) / depth,
        "still": still_s,
        "quiet": 1 + quiet / WAVE_RATE_HZ,
        "settled": 1 + settled / WAVE_RATE_HZ,
        "breaths": 1 + count.breaths,
        "length_spread": count.length_spread,
        "depth_spread": count.depth_spread,
        "counted_depth": count.depth / depth,
        "covered": count.covered,
        "counted_rate": rate_bpm,
        "count_from_line": abs(math.log(rate_bpm / line_bpm)),
        "likeness_to_line": _correlation(ripple, line),
        "heard": heard[-lately:].mean(),
    }
    spans_s = (samples / WAVE_RATE_HZ for samples in (still, quiet, settled))
    measures = (count.rate_bpm, count.breaths, still_s, *spans_s, depth / noise)
    shown = running_mean(whole[-tuning.SHOWN_S * WAVE_RATE_HZ :], tuning.LIGHT_SMOOTHING)
    shown -= running_mean(shown, tuning.SHOWN_DRIFT_S * WAVE_RATE_HZ + 1)
    shown = np.interp(np.arange(2 * len(shown) - 1) / 2, np.arange(len(shown)), shown)
    return features, tuple(map(float, measures)), shown * 2 * math.sqrt(2) / depth, quiet


def _run_under(swing: Floats, limit: float) -> int:
    """The samples that the last unbroken run of swings under `limit` covers."""
    run = int(np.append(swing[::-1] > limit, True).argmax())
    return run + tuning.SWING_SPAN - 1 if run else 0


def _turning_points(wave: list[float], height: float) -> list[int]:
    """Peaks and troughs in turn, each at least `height` from the next."""
    turns, high, low, direction = [], 0, 0, 0
    for i, value in enumerate(wave):
        high, low = i if value > wave[high] else high, i if value < wave[low] else low
        if direction >= 0 and value < wave[high] - height:
            turns.append(high)
            direction, low = -1, i
        elif direction <= 0 and value > wave[low] + height:
            turns.append(low)
            direction, high = 1, i
    return turns[1:]  # The first may be only where the waveform begins.


def _count(wave: Floats, heard: Floats, height: float, still: int) -> Count:
    """Breaths from peak to peak and from trough to trough, up to where the chest went still."""
    end = min(len(wave), max(len(wave) - still, 0) + tuning.COUNT_INTO_STILL_S * WAVE_RATE_HZ)
    turns = [turn for turn in _turning_points(wave.tolist(), height) if turn < end]
    lengths: list[int] = []
    depths = []
    for stop, middle, start in zip(turns[::-1], turns[-2::-1], turns[-3::-1], strict=False):
        if start + _COUNT_WINDOW < end and len(lengths) >= tuning.LEAST_LENGTHS:
            break
        if stop - start <= _LONGEST_BREATH and heard[start:stop].min() == 1:
            lengths.append(stop - start)
            depths.append(abs(wave[stop] - wave[middle]))
    if not lengths:
        return Count(breaths=len(turns) / 2)
    length, depth, many = np.mean(lengths), np.mean(depths), len(lengths) >= tuning.LEAST_LENGTHS
    spreads = (np.std(lengths) / length, np.std(depths) / depth) if many else (1, 1)
    covered = sum(lengths) / (2 * _COUNT_WINDOW)
    return Count(
        *map(float, (60 * WAVE_RATE_HZ / length, len(turns) / 2, *spreads, depth, covered))
    )


def _correlation(one: Floats, other: Floats) -> float:
    one, other = one[-len(other) :], other[-len(one) :]
    together = one @ other / len(one) - one.mean() * other.mean()
    return abs(together) / (one.std() * other.std() + 1e-20)
