"""What live sensing hands to the terminal view and to the gateway's outputs."""

import time
from dataclasses import dataclass, field

from wibreath.reading import Reading


@dataclass(frozen=True, slots=True)
class LinkHealth:
    """The state of one link over the last few seconds.

    Attributes:
        loss: Share of sent packets that never arrived, where sequence numbers tell.
        dropped: Packets dropped since the start because a queue was full.
        rejected: Damaged rows or frames since the start.
        quality: From 0 (silent or useless) to 1.
    """

    packet_rate_hz: float = 0.0
    loss: float | None = None
    rssi_dbm: float | None = None
    dropped: int = 0
    rejected: int = 0
    quality: float = 0.0


@dataclass(frozen=True, slots=True)
class Update:
    """A reading, the Unix time at which its window ended, and the health of its link.

    >>> reading = Reading(30.0, "bedroom", "auto", "breathing", 14.2, 0.98)
    >>> Update(reading, time.time(), LinkHealth(packet_rate_hz=98.0, quality=1.0)).health.quality
    1.0
    """

    reading: Reading
    unix_time_s: float
    health: LinkHealth = LinkHealth()
    _made_s: float = field(default_factory=time.monotonic, init=False, repr=False, compare=False)

    @property
    def age_s(self) -> float:
        """How long ago this object was made, whatever the wall clock has done since."""
        return time.monotonic() - self._made_s
