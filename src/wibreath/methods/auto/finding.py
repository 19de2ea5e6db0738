"""One rate and one waveform, from the line and from the counted breaths."""

import math
from typing import Any, NamedTuple

from wibreath.methods.auto.observer import Sight
from wibreath.methods.base import Estimate
from wibreath.state.evidence import Chances, Evidence, Lack
from wibreath.state.model import FEATURES, OWN_MODEL_INPUTS
from wibreath.vitals.trace import TRACE_RATE_HZ, Samples

# Two rates this near are two measures of one, so their mean is better than either.
_AGREEMENT_BPM = 4.0
# With any sign of movement, a faster line is far more likely that movement than a sleeper.
_FASTEST_SLEEP_BPM, _SIGN_OF_MOVEMENT = 25, 0.15
_CLEAR_BREATHS = 0.9
# Breathing so regular is measured better by its line.
_SURE_LINE = 0.96
# Smoothed noise swings by about this many deviations in a few seconds.
_NOISE_SWING = 2.3


class Finding(NamedTuple):
    """What the default method found of one sleeper, in the second that ends at `end_s`."""

    end_s: float
    evidence: Evidence
    sight: Sight

    def samples(self) -> Samples:
        """The waveform. The line's has no scale of its own, so it could not show a pause."""
        sight, chances = self.sight, self.evidence.chances
        waveform = sight.chest_waveform if chances.shows_chest else sight.line_waveform
        return Samples(round(self.end_s * TRACE_RATE_HZ) - 1, waveform)

    def details(self) -> dict[str, Any]:
        details = {"ssnr_db": _decibels(self.sight.contrast + 1e-3)}
        if self.evidence.chances.shows_chest:
            details["depth_db"] = _decibels(
                (self.sight.breaths.depth_over_noise / _NOISE_SWING) ** 2
            )
        return details

    def estimate(self) -> Estimate:
        named = dict(zip(FEATURES[:OWN_MODEL_INPUTS], self.sight.features.tolist(), strict=False))
        private = {"_features": named, "_sight": self.sight}
        return Estimate(self.evidence.rate_bpm, self.samples().waveform(), self.details() | private)


Found = Finding | Lack


def weigh(
    end_s: float, sight: Sight, chances: Chances, band_bpm: tuple[float, float], window_full: bool
) -> Finding:
    if sight.line_bpm > _FASTEST_SLEEP_BPM and chances.motion > _SIGN_OF_MOVEMENT:
        chances = chances._replace(sleeper=0, line=0, counted=0)
    rate_bpm, rate_chance, count_bpm = sight.line_bpm, chances.line, sight.breaths.rate_bpm
    counted = band_bpm[0] <= count_bpm <= band_bpm[1]
    if (
        counted
        and chances.line < _SURE_LINE
        and min(chances.visible, chances.chest) > _CLEAR_BREATHS
    ):
        agree = abs(count_bpm - rate_bpm) <= _AGREEMENT_BPM
        rate_bpm = (rate_bpm + count_bpm) / 2 if agree else count_bpm
        rate_chance = max(chances.counted, agree * chances.line)
    evidence = Evidence(
        rate_bpm, rate_chance, sight.contrast, counted, chances, sight.breaths, window_full
    )
    return Finding(end_s, evidence, sight)


def _decibels(power: float) -> float:
    return round(10 * math.log10(max(power, 1e-6)), 3)
