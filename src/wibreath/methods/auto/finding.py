"""One rate and one waveform, from the line and from the counted breaths."""

import math
from typing import Any, NamedTuple

from wibreath.kernels._auto import STREAM_RATE_HZ, WAVE_RATE_HZ
from wibreath.methods.auto.observer import Sight
from wibreath.methods.base import Estimate
from wibreath.state.evidence import Chances, Evidence, Lack
from wibreath.state.model import FEATURES, OWN_MODEL_INPUTS
from wibreath.vitals.trace import Samples

# Two rates this near are two measures of one, so their mean is better than either.
_AGREEMENT_BPM = 4.0
_B, _P = 1, 2
# Smoothed noise swings by about this many deviations in a few seconds.
_NOISE_SWING = 2.3


class Finding(NamedTuple):
    """What the default method found of one sleeper, in the second that ends at `end_s`."""

    end_s: float
    evidence: Evidence
    sight: Sight

    def samples(self) -> Samples:
        """The waveform. The line's has no scale of its own, so it could not show a pause."""
        if self.evidence.chances.chest > 0.5:
            return Samples(self.end_s - 0.5 / WAVE_RATE_HZ, WAVE_RATE_HZ, self.sight.chest_waveform)
        return Samples(self.end_s - 0.5 / STREAM_RATE_HZ, STREAM_RATE_HZ, self.sight.line_waveform)

    def details(self) -> dict[str, Any]:
        details = {"ssnr_db": _decibels(self.sight.contrast + 1e-3)}
        if self.evidence.chances.chest > 0.5:
            details["depth_db"] = _decibels((self.sight.breaths.depth_over_noise / _NOISE_SWING) ** 2)
        return details

    def estimate(self) -> Estimate:
        named = dict(zip(FEATURES[:OWN_MODEL_INPUTS], self.sight.features.tolist(), strict=False))
        private = {"_features": named, "_sight": self.sight}
        return Estimate(self.evidence.rate_bpm, self.samples().waveform(), self.details() | private)


Found = Finding | Lack


def weigh(
    end_s: float, sight: Sight, chances: Chances, band_bpm: tuple[float, float], window_full: bool
) -> Finding:
    line_bpm, count_bpm = sight.line_bpm, sight.breaths.rate_bpm
    if not band_bpm[0] <= count_bpm <= band_bpm[1]:
        count_bpm, chances = line_bpm, chances._replace(count=0.0)
    for_count = (_B * chances.count**_P) / (_B * chances.count**_P + chances.line**_P + 1e-12)
    if abs(count_bpm - line_bpm) > _AGREEMENT_BPM:
        for_count = round(for_count)
    rate_bpm = line_bpm + for_count * (count_bpm - line_bpm)
    rate_chance = max(chances.line, chances.count)
    evidence = Evidence(rate_bpm, rate_chance, chances, sight.breaths, window_full)
    return Finding(end_s, evidence, sight)


def _decibels(power: float) -> float:
    return round(10 * math.log10(max(power, 1e-6)), 3)
