"""A belt's waveform: the rate that it shows, and how well another waveform follows it."""

from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from wibreath.arrays import Floats
from wibreath.errors import WibreathError
from wibreath.evaluation.table import read_table
from wibreath.reading import Waveform
from wibreath.vitals.breaths import find_breaths
from wibreath.vitals.waveforms import stretches

SPAN_S = 30.0

_RATE_HZ = 10.0
_SMOOTHING_S = 0.15
_SHORTEST_BREATH_S = 0.75
_LONGEST_STEP_S = 1.0
# A breath this many times longer than the median one holds a pause.
_PAUSE_FACTOR = 2.5


def read_reference(path: Path) -> Waveform:
    """Columns `t,value` as an even, lightly smoothed waveform, with NaN in its gaps."""
    samples = ((row.number("t"), row.number("value")) for row in read_table(path, ["t", "value"]))
    table = np.fromiter(samples, np.dtype((np.float64, 2)))
    t, value = table[np.isfinite(table).all(1)].T
    if len(t) < 2:
        raise WibreathError(f"{path}: the reference has no samples")
    if (np.diff(t) < 0).any():
        raise WibreathError(f"{path}: t steps back after {t[np.argmax(np.diff(t) < 0)]:g}")
    if np.ptp(t) > _LONGEST_STEP_S * len(t):
        raise WibreathError(f"{path}: t must be in seconds, with at least one sample a second")
    slots, slot = np.unique(np.round(t * _RATE_HZ), return_inverse=True)
    t, value = (np.bincount(slot, column) / np.bincount(slot) for column in (t, value))
    grid = np.arange(slots[0], slots[-1] + 1) / _RATE_HZ
    even = ndimage.gaussian_filter1d(np.interp(grid, t, value), _SMOOTHING_S * _RATE_HZ)
    step_s = np.diff(t, prepend=t[0], append=t[-1])[np.searchsorted(t, grid)]
    return Waveform(grid, np.where(step_s <= 1.5 * _LONGEST_STEP_S, even, np.nan))


def reference_rate_bpm(reference: Waveform, t: Floats) -> Floats:
    """The mean rate over the `SPAN_S` before each time. NaN in a pause, or without a signal."""
    breaths = find_breaths(reference, _SHORTEST_BREATH_S)
    if not breaths:
        return np.full(len(t), np.nan)
    spans_s = np.array([(breath.start_s, breath.end_s) for breath in breaths])
    usual_s = np.median(np.diff(spans_s))
    spans_s = spans_s[np.diff(spans_s)[:, 0] <= _PAUSE_FACTOR * usual_s]

    def in_span(each: Floats) -> Floats:
        """Adds up what each breath counts for, with a share of those that the span cuts."""
        totals = np.c_[np.cumsum(each) - each, np.cumsum(each)].ravel()
        return np.interp(t, spans_s.ravel(), totals) - np.interp(
            t - SPAN_S, spans_s.ravel(), totals
        )

    count, breathing_s = in_span(np.ones(len(spans_s))), in_span(np.diff(spans_s)[:, 0])
    latest_end_s = spans_s[np.maximum(np.searchsorted(spans_s[:, 0], t, "right") - 1, 0), 1]
    # The last breath before a pause, or before the end, is not a whole one.
    known = (t <= latest_end_s + usual_s) & (breathing_s >= SPAN_S / 3)
    return np.divide(60 * count, breathing_s, np.full(len(t), np.nan), where=known)


def correlations(waveform: Waveform, reference: Waveform) -> Floats:
    """Pearson's r, with trends removed, for each `SPAN_S` in which both are unbroken."""
    found = []
    for t, value in stretches(waveform):
        wanted = np.interp(t, reference.t, reference.value, left=np.nan, right=np.nan)
        samples = round(SPAN_S / (t[1] - t[0]))
        for first in range(0, len(t) - samples + 1, samples):
            pair = np.array([value[first : first + samples], wanted[first : first + samples]])
            if np.isfinite(pair).all() and np.ptp(pair, axis=1).all():
                found.append(np.corrcoef(signal.detrend(pair))[0, 1])
    return np.array(found)
