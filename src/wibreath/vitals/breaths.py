"""Cuts a waveform into breaths, in time proportional to its length."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Floats, Indices
from wibreath.reading import Waveform
from wibreath.type_checks import check_range, type_checked
from wibreath.vitals._peaks import spaced_peaks
from wibreath.vitals.waveforms import stretches

SHORTEST_BREATH_S = 2.0
LONGEST_BREATH_S = 20.0
PROMINENCE = 0.1
_LOCAL_S = 60.0
_SLOWEST_PERIOD_S = 10.0
_SPECTRUM_RATE_HZ = 10.0
_RIPPLE_PERIODS, _RIPPLE_HEIGHT = 0.7, 0.6
# Two levels on the slope of a breath, and the share of its time that half a cosine takes to each.
_FLANK_LEVELS = np.array([0.1, 0.4])
_FLANK_TIMES = np.arccos(1 - 2 * _FLANK_LEVELS) / np.pi
_FLANK_LEAD = float(_FLANK_TIMES[0] / np.ptp(_FLANK_TIMES))
_TURN_SLACK = 0.1


class Breath(NamedTuple):
    """From the start of one rise to the start of the next. `depth` is in the waveform's units."""

    start_s: float
    peak_s: float
    end_s: float
    depth: float


@type_checked
def find_breaths(waveform: Waveform, shortest_s: float = SHORTEST_BREATH_S) -> list[Breath]:
    """Every whole breath. None spans a gap, and a rest counts toward the fall before it.

    Args:
        shortest_s: The shortest breath to look for.

    >>> t = np.arange(0, 60, 0.1)
    >>> waveform = Waveform(t, np.sin(2 * np.pi * t / 4))  # a breath every 4 s
    >>> first = find_breaths(waveform)[0]
    >>> [round(value, 1) for value in first]  # start_s, peak_s, end_s, depth
    [3.0, 5.0, 7.0, 2.0]
    """
    check_range("shortest_s", shortest_s, 0, math.inf, "s")
    breaths = []
    for stretch in stretches(waveform):
        rises = list(_rises(stretch, breath_peaks(stretch, shortest_s)))
        for (start_s, peak_s, depth), (end_s, _, _) in pairwise(rises):
            if start_s < peak_s < end_s <= start_s + LONGEST_BREATH_S:
                breaths.append(Breath(start_s, peak_s, end_s, depth))
    return breaths


def breath_peaks(
    stretch: Waveform, shortest_s: float = SHORTEST_BREATH_S, prominence: float = PROMINENCE
) -> Indices:
    """Peaks `shortest_s` apart that stand out by `prominence` of their minute's range.

    A slow breath has room for ripples that pass both tests. So a peak is also dropped if it lies
    well within one period of a peak that stands out far more.
    """
    t, value = stretch
    rate_hz = (len(t) - 1) / (t[-1] - t[0])
    minute_samples = math.ceil(len(t) / max(round((t[-1] - t[0]) / _LOCAL_S), 1))
    minutes = [value[first : first + minute_samples] for first in range(0, len(t), minute_samples)]
    window = max(round(LONGEST_BREATH_S * rate_hz), 1)
    peaks, heights = spaced_peaks(value, max(shortest_s * rate_hz, 1), window)
    own_minute = peaks // minute_samples
    tall = heights >= prominence * np.array([np.ptp(minute) for minute in minutes])[own_minute]
    peaks, heights, own_minute = peaks[tall], heights[tall], own_minute[tall]
    if not len(peaks) or heights.min() >= _RIPPLE_HEIGHT * heights.max():
        return peaks

    periods = np.array([_period_samples(minute, rate_hz) for minute in minutes])
    near = _RIPPLE_PERIODS * periods[own_minute]
    firsts, stops = peaks.searchsorted([peaks - near, peaks + near], "right").tolist()
    tallest = np.array([heights[a:b].max() for a, b in zip(firsts, stops, strict=True)])
    return peaks[heights >= _RIPPLE_HEIGHT * tallest]


def _period_samples(value: NDArray, rate_hz: float) -> float:
    """The period of the strongest line in the spectrum, drift aside."""
    run = min(max(int(rate_hz / _SPECTRUM_RATE_HZ), 1), len(value))
    value = value[: len(value) // run * run].reshape(-1, run).sum(1)
    size = 4 * len(value)
    amplitude = np.abs(np.fft.rfft((value - value.mean()) * np.hamming(len(value)), size))
    first = min(max(int(run * size / (_SLOWEST_PERIOD_S * rate_hz)), 1), len(amplitude) - 1)
    return run * size / (first + amplitude[first:].argmax())


def peak_times_s(stretch: Waveform, peaks: Indices) -> Floats:
    """When the peaks fall between samples, from a parabola through each."""
    t, value = stretch
    rise, fall = value[peaks] - value[peaks - 1], value[peaks] - value[peaks + 1]
    shift = np.divide(rise - fall, 2 * (rise + fall), np.zeros(len(peaks)), where=rise + fall > 0)
    return t[peaks] + shift * (t[1] - t[0])


def _rises(stretch: Waveform, peaks: Indices) -> Iterator[tuple[float, float, float]]:
    """The start, end and height of the rise to each peak."""
    t, value = stretch
    for previous, peak in pairwise([0, *peaks]):
        trough = previous + value[previous:peak].argmin()
        depth = float(value[peak] - value[trough])
        if trough == 0 or not depth > 0:
            continue
        times, level = t[trough : peak + 1], (value[trough : peak + 1] - value[trough]) / depth
        yield _turn_s(times, level), _turn_s(times[::-1], 1 - level[::-1]), depth


def _turn_s(t: Floats, level: NDArray) -> float:
    """When a rise from 0 to 1 starts, extrapolated from its slope.

    The lowest sample would not do: in a flat trough, it lies wherever noise puts it.
    """
    middle = (level >= 0.5).argmax()
    flank = np.minimum.accumulate(level[middle::-1])[::-1]
    near_s, far_s = np.interp(_FLANK_LEVELS, flank, t[: middle + 1]).tolist()
    turn_s = near_s - (far_s - near_s) * _FLANK_LEAD
    return sorted((float(t[0] - _TURN_SLACK * (t[-1] - t[0])), turn_s, near_s))[1]
