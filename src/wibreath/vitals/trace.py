"""Joins the waveforms of overlapping windows into one continuous trace."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.reading import Waveform

TRACE_RATE_HZ = 10
# Filters bend the end of a window, so its last samples wait for the next one.
_HELD_SAMPLES = 6
_FADING = np.linspace(0.9, 0.1, 9)
_COMPARED_SAMPLES = 200


class Samples(NamedTuple):
    """Evenly spaced values, of which the last lies at `last_s`."""

    last_s: float
    rate_hz: float
    values: NDArray[np.floating]

    @classmethod
    def of(cls, waveform: Waveform) -> "Samples":
        t, value = waveform
        return cls(float(t[-1]), (len(t) - 1) / float(t[-1] - t[0]), value)

    def waveform(self) -> Waveform:
        before_s = np.arange(len(self.values))[::-1] / self.rate_hz
        return Waveform(self.last_s - before_s, self.values)


class Trace:
    """Each window arrives with its own sign and offset; the overlap tells how to join it."""

    def __init__(self) -> None:
        self._tail = np.empty(0)
        self._last_index = -1

    def extend(self, window: Samples, keep_sign: bool = False) -> Waveform | None:
        """The samples of `window` that were not given before."""
        size = len(window.values)
        first_s = window.last_s - (size - 1) / window.rate_hz
        first = math.ceil(first_s * TRACE_RATE_HZ)
        last = math.floor(window.last_s * TRACE_RATE_HZ) - _HELD_SAMPLES
        if last <= max(first, self._last_index):
            return None
        first = max(first, self._last_index + 1 - _COMPARED_SAMPLES)
        t = np.arange(first, last + 1) / TRACE_RATE_HZ
        value = np.interp((t - first_s) * window.rate_hz, np.arange(size), window.values)
        old = max(0, self._last_index + 1 - first)
        if shared := min(old, len(self._tail)):
            if not keep_sign and value[old - shared : old] @ self._tail[-shared:] < 0:
                value = -value
            fading = _FADING[: len(t) - old]
            value[old : old + len(fading)] += (self._tail[-1] - value[old - 1]) * fading
        self._tail, self._last_index = value, last
        return Waveform(t[old:].copy(), value[old:].astype(np.float32))
