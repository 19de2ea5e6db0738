"""One rate and one waveform, from the line and from the counted breaths."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from wibreath.arrays import Real
from wibreath.kernels.tuning import STREAM_RATE_HZ
from wibreath.methods.base import Estimate
from wibreath.reading import Waveform, rounded
from wibreath.review.stretch import LIKELY
from wibreath.state.evidence import NO_GLANCE, Breaths, Chances, Evidence, Lack
from wibreath.state.model import FEATURES, OWN_MODEL_INPUTS

# Two rates this near are two measures of one, so their mean is better than either.
_AGREEMENT_BPM = 4.0
# With any sign of movement, a faster line is far more likely that movement than a sleeper.
_FASTEST_SLEEP_BPM, _SIGN_OF_MOVEMENT = 25, 0.15
_CLEAR_BREATHS = 0.9
# Breathing so regular is measured better by its line.
_SURE_LINE = 0.96
# Smoothed noise swings by about this many deviations in a few seconds.
_NOISE_SWING = 2.3
_LAST_BREATHS, _FADED_SHARE = FEATURES.index("last_8s"), 0.4


@dataclass(slots=True)
class Observation:
    """What one second showed, before the state model has weighed it.

    Attributes:
        contrast: The line's power over its background's.
        line_waveform, chest_waveform: The last minute or so, at the streams' rate.
    """

    features: Real
    line_bpm: float
    contrast: float
    breaths: Breaths
    line_waveform: Real
    chest_waveform: Real


@dataclass(slots=True)
class Finding:
    """What the default method found of one sleeper, in the second that ends at `end_s`."""

    end_s: float
    evidence: Evidence
    seen: Observation

    @property
    def may_be_still(self) -> bool:
        """Any sign of it is enough to ask the review, which costs as much as several seconds do."""
        evidence = self.evidence
        return evidence.faded or evidence.rate_chance < LIKELY or evidence.breaths.still_s > 0

    def window(self) -> tuple[int, Real]:
        """The number of the waveform's last sample, and its values.

        The line's waveform has no scale of its own, so it could not show a pause.
        """
        seen, chances = self.seen, self.evidence.chances
        values = seen.chest_waveform if chances.shows_chest else seen.line_waveform
        return round(self.end_s * STREAM_RATE_HZ) - 1, values

    def details(self) -> dict[str, Any]:
        details = {"ssnr_db": _decibels(self.seen.contrast + 1e-3)}
        if self.evidence.chances.shows_chest:
            swings = self.seen.breaths.depth_over_noise / _NOISE_SWING
            details["depth_db"] = _decibels(swings * swings)
        return details

    def estimate(self) -> Estimate:
        named = dict(zip(FEATURES[:OWN_MODEL_INPUTS], self.seen.features.tolist(), strict=False))
        # Programs were once told to take the features from `_features`.
        more = {"features": named, "_features": named}
        last, values = self.window()
        t = np.arange(last + 1 - len(values), last + 1) / STREAM_RATE_HZ
        return Estimate(self.evidence.rate_bpm, Waveform(t, values), self.details() | more)


Found = Finding | Lack


def weigh(
    end_s: float,
    seen: Observation,
    chances: Chances,
    band_bpm: tuple[float, float],
    window_full: bool,
) -> Finding:
    if seen.line_bpm > _FASTEST_SLEEP_BPM and chances.motion > _SIGN_OF_MOVEMENT:
        chances = chances._replace(sleeper=0, line=0, counted=0)
    rate_bpm, rate_chance, count_bpm = seen.line_bpm, chances.line, seen.breaths.rate_bpm
    counted = band_bpm[0] <= count_bpm <= band_bpm[1]
    if (
        counted
        and chances.line < _SURE_LINE
        and min(chances.visible, chances.chest) > _CLEAR_BREATHS
    ):
        agree = abs(count_bpm - rate_bpm) <= _AGREEMENT_BPM
        rate_bpm = (rate_bpm + count_bpm) / 2 if agree else count_bpm
        rate_chance = max(chances.counted, agree * chances.line)
    faded = seen.features.item(_LAST_BREATHS) < _FADED_SHARE
    line = rate_bpm, rate_chance, seen.contrast, faded
    evidence = Evidence(*line, counted, chances, seen.breaths, window_full, NO_GLANCE)
    return Finding(end_s, evidence, seen)


def _decibels(power: float) -> float:
    return rounded(10 * math.log10(power)) if power > 1e-6 else -60.0
