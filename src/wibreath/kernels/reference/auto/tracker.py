"""Follows the breathing line with a causal Bayesian filter over the rate."""

import math

import numpy as np

from wibreath.arrays import Floats, Real
from wibreath.kernels import tuning
from wibreath.kernels.line_tables import SpectrumTables
from wibreath.kernels.reference.auto import features
from wibreath.kernels.reference.auto.components import Components, find_components, learn_mixing
from wibreath.kernels.reference.auto.lines import (
    LineSpectra,
    background_whitening,
    fourier,
    measure,
)
from wibreath.kernels.reference.auto.series import is_due, running_mean
from wibreath.kernels.tuning import STREAM_RATE_HZ


class LineTracker:
    def __init__(self, spectrum: SpectrumTables) -> None:
        self._spectrum, self._rates_bpm = spectrum, spectrum.rates_bpm[spectrum.band]
        self._belief = np.full(len(self._rates_bpm), 1 / len(self._rates_bpm))
        self._memory = np.zeros(len(self._rates_bpm))
        self._looks = self._steady_s = 0
        self._since_learning_s = math.inf
        self._rate_bpm = self._certainty = 0.0

    def look(
        self, streams: Real, qualities: Real, packet_rate_hz: float
    ) -> tuple[dict[str, float], tuple[float, ...], Real]:
        """Features by name; the rate and the line's contrast; and a waveform with a spread of 1.

        `streams` is [streams, samples], for up to two windows. Call it once a second.
        """
        history, spectrum = streams.T.astype(np.float64), self._spectrum
        components, lines = self._find_lines(history)
        self._track(lines)
        rate_bpm, index = self._rate_bpm, spectrum.index(self._rate_bpm)
        mixture = lines.mixture(self._background, index)
        mixed = components.levels @ mixture
        seen = {
            **features.mimic_features(mixed, qualities[2].astype(np.float64), rate_bpm),
            **features.line_features(lines, spectrum, rate_bpm),
            **features.level_features(lines, index, self._mixing),
            **features.envelope_features(components.slopes @ mixture, rate_bpm),
            **features.motion_features(components, history, qualities.astype(np.float64)),
            **features.noise_features(history, qualities.astype(np.float64)),
            "certainty": -math.log(max(1 - self._certainty, tuning.LEAST_DOUBT)),
            "steady": 1 + self._steady_s,
            "history": len(history) / (tuning.FULL_HISTORY_S * STREAM_RATE_HZ),
            "packet_rate": packet_rate_hz,
            "contrast_memory": features.around(self._memory, index - spectrum.band.start),
            "rival_memory": (self._memory * features.unrelated(spectrum, rate_bpm)).max(),
        }
        measures = rate_bpm, float(lines.contrast[1, index])
        return seen, measures, _waveform(mixed, components.weights, rate_bpm)

    def _find_lines(self, history: Floats) -> tuple[Components, LineSpectra]:
        self._looks += 1
        self._since_learning_s += 1
        spectrum = self._spectrum
        if relearn := is_due(self._since_learning_s, self._looks * STREAM_RATE_HZ):
            self._since_learning_s = 0
            self._mixing = learn_mixing(history, spectrum)
        components = find_components(history, self._mixing)
        spans = [components.slopes[-samples:] for samples in spectrum.span_slopes]
        parts = np.array([fourier(span, spectrum.cosines, spectrum.sines) for span in spans])
        if relearn:
            self._background = background_whitening(parts[-1], spectrum)
        return components, measure(parts, self._background, spectrum)

    def _track(self, lines: LineSpectra) -> None:
        band = self._spectrum.band
        brief, _, lasting = lines.contrast[:, band]
        cap = np.minimum(tuning.MOST_LASTING_OVER_BRIEF * brief, tuning.MOST_LASTING)
        lately = np.log1p(brief / tuning.CONTRAST_UNIT)
        lasting = np.log1p(np.minimum(lasting, cap) / tuning.CONTRAST_UNIT)
        self._memory += (lately - self._memory) / min(self._looks, tuning.LINE_MEMORY_S)
        evidence = tuning.BRIEF_SAY * lately + tuning.LASTING_SAY * lasting
        evidence += tuning.PERIODICITY_SAY * lines.periodicity[0, band]
        belief = self._belief @ self._spectrum.transition * np.exp(evidence - evidence.max())
        self._belief = belief / belief.sum()
        near = abs(np.arange(len(belief)) - belief.argmax()) <= tuning.PEAK_RATES
        self._certainty = float(self._belief[near].sum())
        rate_bpm = float(self._belief[near] @ self._rates_bpm[near]) / self._certainty
        steady = abs(rate_bpm - self._rate_bpm) < tuning.STEADY_BPM
        self._steady_s = self._steady_s + 1 if steady else 0
        self._rate_bpm = rate_bpm


def _waveform(mixed: Floats, weights: Floats, rate_bpm: float) -> Real:
    """The chest's position, with jumps and drift taken out but each breath's shape left alone."""
    kept = np.minimum(1, tuning.WAVEFORM_SLOPE_SAY * weights)
    level = (np.diff(mixed)[1:] * kept.repeat(2)).cumsum()
    period = 60 * STREAM_RATE_HZ / rate_bpm
    drift = running_mean(level, round(tuning.DRIFT_BREATHS * period) | 1)
    level = running_mean(level, round(period / tuning.SMOOTHINGS_PER_BREATH) | 1) - drift
    return (level / (math.sqrt(level @ level / len(level)) + 1e-12)).astype(np.float32)
