"""Looks for one sleeper in a link's streams, in two ways: as a line, and breath by breath."""

import numpy as np

from wibreath.arrays import Real
from wibreath.kernels import tuning
from wibreath.kernels.line_tables import SpectrumTables
from wibreath.kernels.reference.auto.chest import ChestFollower
from wibreath.kernels.reference.auto.series import scaled
from wibreath.kernels.reference.auto.streams import StreamHistory
from wibreath.kernels.reference.auto.tracker import LineTracker
from wibreath.kernels.tuning import LINE_FEATURES, MIMIC_FEATURES, STREAM_RATE_HZ


class Observer:
    """The line is sought in the last `line_s` seconds. The chest that it has learnt outlasts it."""

    def __init__(self, spectrum: SpectrumTables, line_s: int) -> None:
        self._spectrum, self._line_s = spectrum, line_s
        self._chest, self._line = ChestFollower(), LineTracker(spectrum)
        self._samples = 0

    def lose_line(self) -> None:
        self._line = LineTracker(self._spectrum)

    def look(
        self, link: StreamHistory, projection: Real | None
    ) -> tuple[Real, float, float, tuple[float, ...], Real, Real]:
        """The fields of an `Observation`. `projection` leaves one sleeper's part of the streams."""
        history, heard, qualities, samples, unbroken_s, packet_rate_hz = link.recent
        if projection is not None:
            # Less the newest sample, the products keep their precision.
            history = projection @ (history - history[:, -1:])
        line_samples = min(unbroken_s, self._line_s) * STREAM_RATE_HZ
        of_line, (line_bpm, contrast), line_waveform = self._line.look(
            history[:, -line_samples:], qualities[:, -tuning.QUALITY_S :], packet_rate_hz
        )
        remembered = slice(-tuning.MEMORY_S * STREAM_RATE_HZ, None)
        new_samples, self._samples = samples - self._samples, samples
        of_chest, breaths, chest_waveform = self._chest.follow(
            history[:, remembered], heard[remembered], new_samples, line_waveform, line_bpm
        )
        features = np.concatenate(
            (scaled(LINE_FEATURES, of_line), of_chest, scaled(MIMIC_FEATURES, of_line))
        )
        return features, line_bpm, contrast, breaths, line_waveform, chest_waveform
