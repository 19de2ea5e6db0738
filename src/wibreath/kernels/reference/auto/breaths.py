"""A chest's waveform, breath by breath: how deep it is, how still, and how fast."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from wibreath.arrays import Floats
from wibreath.kernels._auto import STREAM_RATE_HZ, WAVE_RATE_HZ
from wibreath.kernels.reference.auto.series import halved, log_of, quantile, rise, running_mean

# A swing is the waveform's range in about 4 s. A usual breath's depth is a high one of them.
_SWING_SPAN = 21
_DEPTH_SHARE = 0.85
_LEAST_WAVE = 8 * WAVE_RATE_HZ
# As shares of that depth. Noise widens them.
_STILL, _MOST_STILL, _QUIET, _BREATH = 0.27, 0.6, 0.45, 0.18
_COUNT_WINDOW = 32 * WAVE_RATE_HZ
_LONGEST_BREATH = 13 * WAVE_RATE_HZ
_LEAST_LENGTHS = 3
# Fourth differences leave out even fast breathing, and white noise keeps its variance.
_RIPPLE = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)
_MEDIAN_OF_SQUARED_NOISE = 0.455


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
    """Features, the fields of `Breaths`, the waveform at 10 Hz, and the length of the quiet run.

    Only the last `settled` samples are of the present posture. The last `was_quiet` do not count
    toward the usual depth, or a long pause would come to look usual.
    """
    ripples = np.convolve(whole[-60 * WAVE_RATE_HZ :], _RIPPLE, "valid") ** 2
    white = math.sqrt((quantile(ripples, 0.5) + 1e-16) / _MEDIAN_OF_SQUARED_NOISE)
    smoothing = 5 if line_bpm < 20 else 3 if line_bpm < 45 else 1
    noise = white * math.hypot(*np.convolve(np.ones(3), np.ones(smoothing))) / (3 * smoothing)

    usable = settled >= _LEAST_WAVE
    light = running_mean(whole[-max(settled, _LEAST_WAVE) :], 3)
    wave = running_mean(light, smoothing)
    swing = maximum_filter1d(wave, _SWING_SPAN) - minimum_filter1d(wave, _SWING_SPAN)
    swing = swing[_SWING_SPAN // 2 : -(_SWING_SPAN // 2)]
    usual = before(swing, was_quiet, _LEAST_WAVE - _SWING_SPAN + 1)
    depth = quantile(usual, _DEPTH_SHARE) + 1e-8
    limit = min(_MOST_STILL, math.hypot(_STILL, 4.2 * noise / depth))
    still = usable * _run_under(swing, limit * depth)
    quiet = usable * _run_under(swing, max(_QUIET, 1.25 * limit) * depth)
    still_s = heard[len(heard) - still :].sum() / WAVE_RATE_HZ

    ripple = running_mean(light[-90 * WAVE_RATE_HZ :], 3)
    ripple -= running_mean(ripple, 8 * WAVE_RATE_HZ + 1)
    height = math.hypot(_BREATH * depth, 2 * white)
    count = _count(ripple, heard[-len(ripple) :], height, still) if usable else Count()

    rest = ripple[-9 * WAVE_RATE_HZ :].std()
    earlier = before(wave, 9 * WAVE_RATE_HZ, 1)[-30 * WAVE_RATE_HZ :]
    rate_bpm = count.rate_bpm or 3 * line_bpm
    sizes = {
        "swing_low": quantile(usual, 0.15),
        "swing_median": quantile(usual, 0.5),
        "swing_now": swing[-1],
        "swing_lately": swing[-6 * WAVE_RATE_HZ :].max(),
        "rest": 3 * rest,
        "shift": abs(wave[-_LEAST_WAVE:].mean() - earlier.mean()),
        "counted_depth": count.depth,
    }
    features = {name: min(log_of(size / depth, 0.03), 2) for name, size in sizes.items()} | {
        "depth_over_noise": rise(depth, noise, 5),
        "rest_over_noise": rise(rest, noise, 4),
        "still": min(still_s, 15),
        "quiet": log_of(1 + min(quiet / WAVE_RATE_HZ, 40)),
        "settled": log_of(1 + settled / WAVE_RATE_HZ),
        "breaths": log_of(1 + count.breaths),
        "length_spread": log_of(count.length_spread, 0.03),
        "depth_spread": log_of(count.depth_spread, 0.03),
        "covered": count.covered,
        "counted_rate": log_of(rate_bpm),
        "count_from_line": log_of(min(abs(math.log(rate_bpm / line_bpm)), 1), 0.02),
        "likeness_to_line": _correlation(ripple, halved(line[-30 * STREAM_RATE_HZ :])),
        "heard": heard[-30 * WAVE_RATE_HZ :].mean(),
    }
    spans_s = (samples / WAVE_RATE_HZ for samples in (still, quiet, settled))
    measures = (count.rate_bpm, count.breaths, still_s, *spans_s, depth / noise)
    shown = running_mean(whole[-60 * WAVE_RATE_HZ :], 3)
    shown -= running_mean(shown, 20 * WAVE_RATE_HZ + 1)
    shown = np.interp(np.arange(2 * len(shown) - 1) / 2, np.arange(len(shown)), shown)
    return features, tuple(map(float, measures)), shown * 2 * math.sqrt(2) / depth, quiet


def _run_under(swing: Floats, limit: float) -> int:
    """The samples that the last unbroken run of swings under `limit` covers."""
    run = int(np.append(swing[::-1] > limit, True).argmax())
    return run + _SWING_SPAN - 1 if run else 0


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
    end = min(len(wave), max(len(wave) - still, 0) + WAVE_RATE_HZ)
    turns = [turn for turn in _turning_points(wave.tolist(), height) if turn < end]
    lengths: list[int] = []
    depths = []
    for stop, middle, start in zip(turns[::-1], turns[-2::-1], turns[-3::-1], strict=False):
        if start + _COUNT_WINDOW < end and len(lengths) >= _LEAST_LENGTHS:
            break
        if stop - start <= _LONGEST_BREATH and heard[start:stop].min() == 1:
            lengths.append(stop - start)
            depths.append(abs(wave[stop] - wave[middle]))
    if not lengths:
        return Count(breaths=len(turns) / 2)
    length, depth, many = np.mean(lengths), np.mean(depths), len(lengths) >= _LEAST_LENGTHS
    spreads = (np.std(lengths) / length, np.std(depths) / depth) if many else (1, 1)
    covered = sum(lengths) / (2 * _COUNT_WINDOW)
    return Count(
        *map(float, (60 * WAVE_RATE_HZ / length, len(turns) / 2, *spreads, depth, covered))
    )


def _correlation(one: Floats, other: Floats) -> float:
    one, other = one[-len(other) :], other[-len(one) :]
    together = one @ other / len(one) - one.mean() * other.mean()
    return abs(together) / (one.std() * other.std() + 1e-20)
