"""The peaks of `scipy.signal.find_peaks`, whose import costs a second and 30 MB."""

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Indices


def spaced_peaks(value: NDArray, distance: float) -> Indices:
    """The local maxima that no higher one of them lies nearer to than `distance` samples.

    A flat top counts once, at its middle.
    """
    steps = value[1:] - value[:-1]
    moves = steps.nonzero()[0]
    rises = steps[moves] > 0
    tops = (rises[:-1] > rises[1:]).nonzero()[0]
    peaks = (moves[tops] + 1 + moves[tops + 1]) // 2
    firsts = peaks.searchsorted(peaks - distance, "right")
    stops = peaks.searchsorted(peaks + distance)
    kept = np.ones(len(peaks), bool)
    for index in value[peaks].argsort(kind="stable")[::-1].tolist():
        if kept[index]:
            kept[firsts[index] : stops[index]] = False
            kept[index] = True
    return peaks[kept]


def prominence_of(value: NDArray, peak: int, window: int) -> float:
    """How far the curve must fall, on either side, before it rises higher or `window` ends."""
    falls = []
    for side in (value[peak::-1][: window + 1], value[peak:][: window + 1]):
        fall = value[peak] - side
        falls.append(fall[: (fall < 0).argmax() or None].max())
    return float(min(falls))
