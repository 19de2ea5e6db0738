"""Looks for one sleeper in a link's streams, in two ways: as a line, and breath by breath."""

from typing import NamedTuple

import numpy as np

from wibreath.kernels._auto import STREAM_RATE_HZ, chest_follower, line_tracker
from wibreath.kernels._spectrum import Spectrum
from wibreath.kernels._types import Real
from wibreath.methods.auto.streams import Streams
from wibreath.state.evidence import Breaths

MEMORY_S = 180


class Sight(NamedTuple):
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


class Observer:
    """The chest that it has learnt outlasts a gap. The line starts anew after a long one."""

    def __init__(self, spectrum: Spectrum, window_s: float) -> None:
        self._spectrum, self._line_s = spectrum, int(2 * window_s)
        self._chest, self._line = chest_follower(), line_tracker(spectrum)
        self._samples, self.settled_s = 0, 0.0

    def lose_line(self) -> None:
        self._line, self.settled_s = line_tracker(self._spectrum), 0.0

    def disturb(self) -> None:
        self._chest.disturb()

    def look(self, streams: Streams, history: Real) -> Sight:
        """`history` is that of `streams`, or one sleeper's part of it."""
        line_samples = min(streams.unbroken_s, self._line_s) * STREAM_RATE_HZ
        of_line, (line_bpm, contrast), line_waveform = self._line.look(
            history[:, -line_samples:], streams.qualities, streams.packet_rate_hz
        )
        remembered = slice(-MEMORY_S * STREAM_RATE_HZ, None)
        new_samples, self._samples = streams.samples - self._samples, streams.samples
        of_chest, measures, chest_waveform = self._chest.follow(
            history[:, remembered], streams.heard[remembered], new_samples, line_waveform, line_bpm
        )
        features, breaths = np.concatenate((of_line, of_chest)), Breaths(*measures)
        self.settled_s = breaths.settled_s
        return Sight(features, line_bpm, contrast, breaths, line_waveform, chest_waveform)
