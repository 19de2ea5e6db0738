"""Joins pieces of a waveform, and cuts one at its gaps."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from wibreath.errors import argument_errors
from wibreath.reading import Waveform

_GAP_SAMPLES = 2.5


def join_waveforms(pieces: Sequence[Waveform]) -> Waveform:
    """The pieces end to end, such as those of consecutive readings.

    >>> first, second = Waveform([0.0, 0.1], [1.0, 2.0]), Waveform([0.2], [3.0])
    >>> join_waveforms([first, second]).value
    array([1., 2., 3.])
    """
    if not pieces:
        return Waveform(np.empty(0), np.empty(0))
    return Waveform(*map(np.concatenate, zip(*pieces, strict=True)))


def stretches(waveform: Waveform) -> Iterator[Waveform]:
    """The parts between gaps, missing values and steps back in time."""
    with argument_errors("a waveform must be two arrays of numbers, of one length"):
        t, value = np.asarray(waveform.t, np.float64), np.asarray(waveform.value)
        known = np.isfinite(t) & np.isfinite(value)
        t, value = t[known], value[known]
    steps = np.diff(t)
    if len(rising := np.sort(steps[steps > 0], kind="stable")):
        cuts = np.flatnonzero((steps <= 0) | (steps > _GAP_SAMPLES * rising[len(rising) // 2]))
        for first, stop in pairwise([0, *(cuts + 1), len(t)]):
            if stop - first > 2:
                yield Waveform(t[first:stop], value[first:stop])
