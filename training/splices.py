"""Longer recordings, made by joining real ones."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from wibreath.capture import Capture, joined

EMPTY_S = 40


def departure(
    breathing: Capture, walking: Capture, empty: Capture, rng: np.random.Generator
) -> tuple[Capture, float, float]:
    """Breathing, walking, then nobody; and the walk's start and end. One in four has no walk."""
    stay_s, walk_s = rng.uniform(25, 50), rng.uniform(4, 25) * (rng.random() < 0.75)
    t, csi = joined(
        [
            _piece(breathing, 0, stay_s, rng),
            _piece(walking, stay_s, walk_s, rng),
            _piece(empty, stay_s + walk_s, EMPTY_S, rng),
        ]
    )
    return replace(breathing, t=t, csi=csi, breaks=()), stay_s, stay_s + walk_s


def lengthened(capture: Capture, duration_s: float) -> Capture:
    """Played forward and backward in turn, so that it has no jump."""
    t, period_s = capture.t - capture.t[0], capture.duration_s * (1 + 1 / len(capture))
    both = (t, capture.csi), (t[-1] - t[::-1], capture.csi[::-1])
    rounds = range(int(duration_s / period_s) + 1)
    t, csi = joined([(both[n % 2][0] + n * period_s, both[n % 2][1]) for n in rounds])
    return replace(capture, t=t[t < duration_s], csi=csi[t < duration_s], breaks=())


def _piece(
    capture: Capture, start_s: float, length_s: float, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    t = capture.t - rng.uniform(0, capture.duration_s - length_s)
    kept = (t >= 0) & (t < length_s)
    return t[kept] + start_s, capture.csi[kept]
