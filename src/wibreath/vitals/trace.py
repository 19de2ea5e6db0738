"""Joins the waveforms of overlapping windows into one continuous trace."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.reading import Waveform

TRACE_RATE_HZ = 10
# Filters bend the end of a window, so its last samples wait for the next one.
_HELD_SAMPLES = 6
_BLEND_SAMPLES = 10
_COMPARED_SAMPLES = 200


class Samples(NamedTuple):
    """Values at `TRACE_RATE_HZ`, of which the last is number `last` since time 0."""

    last: int
    values: NDArray[np.floating]

    @classmethod
    def of(cls, waveform: Waveform) -> "Samples":
        first = math.ceil(waveform.t[0] * TRACE_RATE_HZ)
        last = math.floor(waveform.t[-1] * TRACE_RATE_HZ)
        return cls(last, np.interp(np.arange(first, last + 1) / TRACE_RATE_HZ, *waveform))

    def waveform(self) -> Waveform:
        numbers = np.arange(self.last + 1 - len(self.values), self.last + 1.0)
        return Waveform(numbers / TRACE_RATE_HZ, self.values)


class Trace:
    """Each window arrives with its own sign and offset; the overlap tells how to join it."""

    def __init__(self) -> None:
        self._tail: NDArray[np.floating] = np.empty(0)
        self._sign, self._last, self._last_value = 1.0, -1, 0.0

    def extend(self, window: Samples, keep_sign: bool = False) -> Waveform | None:
        """The samples of `window` that were not given before."""
        last, values = window.last - _HELD_SAMPLES, window.values[:-_HELD_SAMPLES]
        if last <= self._last or len(values) < 2:
            return None
        old = max(0, len(values) - (last - self._last))
        sign, offset = 1.0, 0.0
        if shared := min(old, len(self._tail), _COMPARED_SAMPLES):
            if (
                not keep_sign
                and self._sign * values[old - shared : old].dot(self._tail[-shared:]) < 0
            ):
                sign = -1.0
            offset = self._last_value - sign * float(values[old - 1])
        # So few values take less time in a list than in an array.
        new = [sign * value for value in values[old:].tolist()]
        for i in range(min(len(new), _BLEND_SAMPLES - 1)):
            new[i] += offset * (1 - (i + 1) / _BLEND_SAMPLES)
        self._tail, self._sign, self._last, self._last_value = values, sign, last, new[-1]
        return Samples(last, np.array(new, np.float32)).waveform()
