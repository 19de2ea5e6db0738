"""Notice that a board has been moved."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

RECENT_S = 5
_LEAST_BEFORE_S = 10  # One slow breath.
_MOST_BEFORE_S = 30
_LEAST_SHIFT = 0.02  # Of the mean amplitude. Less is drift, or a sleeper who settles.
_SHIFT_OVER_SWING = 2.5


class MoveDetector:
    """A moved board sees other echoes, so its amplitudes take a lasting new shape over the tones.

    A near chest changes that shape as much as a small move does, but around the same middle. So the
    middle of the last `RECENT_S` is compared with that before, in units of the larger swing.
    """

    def __init__(self) -> None:
        self._shapes: deque[NDArray[np.floating]] = deque(maxlen=_MOST_BEFORE_S + RECENT_S)

    def add(self, csi: NDArray[np.complex64]) -> bool:
        """Take one second of packets. True if the last `RECENT_S` were spent in a new place."""
        amplitude = np.abs(csi).reshape(len(csi), -1)
        gain = amplitude.mean(axis=1, keepdims=True)
        usable = np.isfinite(gain[:, 0]) & (gain[:, 0] > 0)
        if usable.any():
            self._shapes.append(np.median(amplitude[usable] / gain[usable], axis=0))
        if len(self._shapes) < _LEAST_BEFORE_S + RECENT_S:
            return False
        before, recent = np.split(np.array(self._shapes), [-RECENT_S])
        old, new = np.median(before, axis=0), np.median(recent, axis=0)
        # The movement itself lies in `before`, and the quantile leaves it out.
        swing = max(np.quantile(_distance(before, old), 0.7), _distance(recent, new).max())
        return bool(_distance(new, old) > max(_SHIFT_OVER_SWING * swing, _LEAST_SHIFT))


def _distance(shapes: NDArray[np.floating], middle: NDArray[np.floating]) -> NDArray[np.floating]:
    return np.sqrt(np.mean((shapes - middle) ** 2, axis=-1))
