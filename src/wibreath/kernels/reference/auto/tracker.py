"""Follows the breathing line with a causal Bayesian filter over the rate."""

import math

import numpy as np

from wibreath.arrays import Floats, Real
from wibreath.kernels._auto import LINE_FEATURES, STREAM_RATE_HZ
from wibreath.kernels._spectrum import SpectrumTables
from wibreath.kernels.reference.auto import features
from wibreath.kernels.reference.auto.components import Components, find_components, learn_mixing
from wibreath.kernels.reference.auto.lines import (
    LineSpectra,
    background_whitening,
    fourier,
    measure,
)
from wibreath.kernels.reference.auto.series import is_due, log_of, running_mean

_MEMORY_S = 120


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
    ) -> tuple[Real, tuple[float, ...], Real]:
        """`LINE_FEATURES`; the rate and the line's contrast; and a waveform with a spread of 1.

        `streams` is [streams, samples], for up to two windows. Call it once a second.
        """
        history, spectrum = streams.T.astype(np.float64), self._spectrum
        components, lines = self._find_lines(history)
        self._track(lines)
        rate_bpm, index = self._rate_bpm, spectrum.index(self._rate_bpm)
        mixture = lines.mixture(self._background, index)
        seen = {
            **features.line_features(lines, spectrum, rate_bpm),
            **features.level_features(lines, index, self._mixing),
            **features.envelope_features(components.slopes @ mixture, rate_bpm),
            **features.motion_features(components, history, qualities.astype(np.float64)),
            **features.noise_features(history, qualities.astype(np.float64)),
            "certainty": -log_of(1 - self._certainty, 1e-3),
            "steady": log_of(1 + min(self._steady_s, 60)),
            "history": min(len(history) / (60 * STREAM_RATE_HZ), 1),
            "packet_rate": log_of(min(max(packet_rate_hz, 4), 20)),
            "contrast_memory": features.around(self._memory, index - spectrum.band.start),
            "rival_memory": (self._memory * features.unrelated(spectrum, rate_bpm)).max(),
        }
        return (
            np.array([seen[name] for name in LINE_FEATURES], np.float32),
            (rate_bpm, float(lines.contrast[1, index])),
            _waveform(components.levels @ mixture, components.weights, rate_bpm),
        )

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
        """Windows overlap from second to second, so each counts for little.

        The long one is capped, or a line that has ended would outweigh a new rate for as long as it
        stayed in that window.
        """
        band = self._spectrum.band
        brief, _, lasting = lines.contrast[:, band]
        lately, lasting = np.log1p(brief / 3), np.minimum(lasting, np.minimum(3 * brief, 30))
        self._memory += (lately - self._memory) / min(self._looks, _MEMORY_S)
        evidence = 0.6 * lately + 0.35 * np.log1p(lasting / 3) + 3 * lines.periodicity[0, band]
        belief = self._belief @ self._spectrum.transition * np.exp(evidence - evidence.max())
        self._belief = belief / belief.sum()
        near = abs(self._rates_bpm - self._rates_bpm[belief.argmax()]) <= 1.5
        self._certainty = float(self._belief[near].sum())
        rate_bpm = float(self._belief[near] @ self._rates_bpm[near]) / self._certainty
        self._steady_s = self._steady_s + 1 if abs(rate_bpm - self._rate_bpm) < 1.5 else 0
        self._rate_bpm = rate_bpm


def _waveform(mixed: Floats, weights: Floats, rate_bpm: float) -> Real:
    """The chest's position, with jumps and drift taken out but each breath's shape left alone."""
    level = (np.diff(mixed)[1:] * np.minimum(1, 4 * weights).repeat(2)).cumsum()
    period = 60 * STREAM_RATE_HZ / rate_bpm
    level = running_mean(level, round(period / 6) | 1) - running_mean(level, round(2 * period) | 1)
    return (level / (math.sqrt(level @ level / len(level)) + 1e-12)).astype(np.float32)
