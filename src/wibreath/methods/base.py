"""What a method takes and gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from wibreath.arrays import Complex, Floats
from wibreath.reading import Waveform


@dataclass(frozen=True)
class Window:
    """Raw packets in (start_s, end_s]: finite, in time order, unevenly spaced, with no long gap."""

    t: Floats
    csi: Complex
    freq_hz: Floats | None
    start_s: float
    end_s: float

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def packet_rate_hz(self) -> float:
        return len(self.t) / self.duration_s

    def grid(self, rate_hz: float) -> Floats:
        """Evenly spaced times that end with the window."""
        return self.end_s - np.arange(round(self.duration_s * rate_hz))[::-1] / rate_hz


@dataclass(frozen=True)
class Estimate:
    """A method's answer for one window.

    The waveform spans the window, at any even rate and scale. Its sign is kept if
    `details["polarity"]` is present and not "unknown"; otherwise the monitor picks the sign that
    continues the trace.
    """

    rate_bpm: float | None
    waveform: Waveform | None = None
    details: dict[str, Any] = field(default_factory=dict)


class Method(ABC):
    """A published system. One instance follows one link, and is replaced when the link breaks.

    Subclasses are dataclasses whose fields are the paper's settings, `band_hz` among them. One that
    `sees_through_motion` is also asked during motion, and is believed if `details["_sure"]`.
    """

    default_window_s: ClassVar[float]
    min_antennas: ClassVar[int] = 1
    sees_through_motion: ClassVar[bool] = False
    band_hz: tuple[float, float]

    @abstractmethod
    def estimate(self, window: Window) -> Estimate: ...
