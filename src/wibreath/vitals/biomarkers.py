"""What a waveform says besides the rate (RespirFi, section V-B). These are not medical measures."""

from collections.abc import Iterator
from statistics import fmean, median

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Floats
from wibreath.reading import Waveform
from wibreath.type_checks import type_checked
from wibreath.vitals.breaths import SHORTEST_BREATH_S, Breath, find_breaths
from wibreath.vitals.waveforms import stretches

# Entropy depends on the sample rate and the length, so both are fixed.
_ENTROPY_RATE_HZ = 5.0
_ENTROPY_BLOCK_S = 60.0
_ENTROPY_LEAST_S = 10.0


@type_checked
def biomarkers(
    waveform: Waveform, inhale_up: bool = False, shortest_s: float = SHORTEST_BREATH_S
) -> dict[str, float | None]:
    """Sum up any method's waveform, of any length and with any gaps.

    Args:
        inhale_up: Whether rises are known to be inhalations.
        shortest_s: The shortest breath to look for.

    Returns:
        `breaths`, the count of whole breaths, and these, each None where it cannot be told:
        `rate_bpm`, from their mean length; `ie_ratio`, inhaling time over exhaling time, which
        reads up to a tenth high in noise;
        `phase_ratio`, the shorter of those over the longer, which needs no polarity;
        `tidal_variability`, the depths' standard deviation over their mean;
        `approximate_entropy`, the mean over each minute.

    >>> t = np.arange(0, 60, 0.1)
    >>> waveform = Waveform(t, np.sin(2 * np.pi * t / 4))  # a breath every 4 s
    >>> found = biomarkers(waveform, inhale_up=True)
    >>> round(found["rate_bpm"], 1), round(found["ie_ratio"], 1)
    (15.0, 1.0)
    """
    breaths = find_breaths(waveform, shortest_s)
    start_s, peak_s, end_s, depth = np.reshape(breaths, (-1, len(Breath._fields))).T
    rise_over_fall = float(median((peak_s - start_s) / (end_s - peak_s))) if breaths else None
    entropies = [approximate_entropy(block) for block in _blocks(waveform)] if breaths else []
    return {
        "breaths": len(breaths),
        "rate_bpm": 60 / fmean(end_s - start_s) if breaths else None,
        "ie_ratio": rise_over_fall if inhale_up else None,
        "phase_ratio": min(rise_over_fall, 1 / rise_over_fall) if rise_over_fall else None,
        "tidal_variability": float(depth.std(ddof=1) / depth.mean()) if len(depth) > 1 else None,
        "approximate_entropy": fmean(entropies) if entropies else None,
    }


def approximate_entropy(value: NDArray, length: int = 2, tolerance: float = 0.2) -> float:
    """How seldom runs of `length` samples that match also match in the next sample.

    Samples match within `tolerance` standard deviations. The cost is quadratic.
    """
    matches = np.abs(value[:, None] - value) <= tolerance * value.std()
    log_shares = []
    for _ in range(length + 1):
        log_shares.append(np.log(matches.sum(1) / len(matches)).mean())
        matches = matches[:-1, :-1] & matches[1:, 1:]
    return float(log_shares[-2] - log_shares[-1])


def _blocks(waveform: Waveform) -> Iterator[Floats]:
    for t, value in stretches(waveform):
        duration_s = t[-1] - t[0]
        if duration_s >= _ENTROPY_LEAST_S:
            even = np.interp(np.arange(t[0], t[-1], 1 / _ENTROPY_RATE_HZ), t, value)
            yield from np.array_split(even, max(round(duration_s / _ENTROPY_BLOCK_S), 1))
