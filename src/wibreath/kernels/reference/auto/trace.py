"""Joins the waveforms of overlapping windows into one continuous trace."""

import numpy as np

from wibreath.arrays import Floats, Real
from wibreath.kernels import tuning
from wibreath.kernels.tuning import STREAM_RATE_HZ


class Trace:
    """Each window arrives with its own sign and offset; the overlap tells how to join it."""

    def __init__(self) -> None:
        self._tail: Real = np.empty(0, np.float32)
        self._sign, self._last, self._last_value = 1.0, -1, 0.0

    def extend(self, window_last: int, window: Real, keep_sign: bool) -> tuple[Floats, Real] | None:
        """The times and values of the samples that were not given before.

        The window is at the streams' rate, and ends with sample number `window_last` since time 0.
        """
        last, values = window_last - tuning.HELD_SAMPLES, window[: -tuning.HELD_SAMPLES]
        if last <= self._last or len(values) < 2:
            return None
        old = max(0, len(values) - (last - self._last))
        sign, offset = 1.0, 0.0
        if shared := min(old, len(self._tail)):
            likeness = values[old - shared : old] @ self._tail[-shared:]
            sign = -1.0 if not keep_sign and self._sign * likeness < 0 else 1.0
            offset = self._last_value - sign * float(values[old - 1])
        steps = np.arange(1, len(values) - old + 1)
        new = sign * values[old:] + offset * np.maximum(1 - steps / tuning.BLENDED_SAMPLES, 0)
        self._tail, self._sign = values[-tuning.COMPARED_SAMPLES :], sign
        self._last, self._last_value = last, float(new[-1])
        return (last - len(new) + steps) / STREAM_RATE_HZ, new.astype(np.float32)
