"""What a method takes and gives."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

import numpy as np

from wibreath.arrays import Complex, Floats
from wibreath.capture import TOLERANCE_S
from wibreath.reading import Waveform
from wibreath.type_checks import check_fields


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
        """Evenly spaced times that end with the window, and that overlapping windows share."""
        stop = math.floor(self.end_s * rate_hz + 1e-6) + 1
        return np.arange(stop - round(self.duration_s * rate_hz), stop) / rate_hz

    def is_due(self, last_s: float, every_s: float) -> bool:
        """Whether a choice that was made at `last_s`, to stand for `every_s`, must be made anew."""
        return not 0 < self.end_s - last_s < every_s - TOLERANCE_S

    def packet_before(self, t_s: float) -> int:
        """The last packet before this time, or else the first."""
        return max(int(self.t.searchsorted(t_s)) - 1, 0)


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


def option(default: float, *, least: float = 0, most: float = math.inf) -> Any:
    """A field of a `Method`, with its range."""
    return field(default=default, metadata={"range": (least, most)})


class Method(ABC):
    """A published system. One instance follows one link, and is replaced when the link breaks.

    Subclasses are dataclasses whose fields are the paper's settings, `band_hz` among them. One that
    `sees_through_motion` is also asked during motion, and is believed if `details["_sure"]`.

    Windows come in order, so a method keeps what it has done for the last one in a `Carry`. A
    window's arrays hold only for the call.
    """

    default_window_s: ClassVar[float]
    min_antennas: ClassVar[int] = 1
    sees_through_motion: ClassVar[bool] = False
    band_hz: tuple[float, float]

    def __post_init__(self: Any) -> None:
        ranges = {own.name: own.metadata["range"] for own in fields(self) if own.metadata}
        check_fields(self, **ranges)

    @abstractmethod
    def estimate(self, window: Window) -> Estimate: ...
