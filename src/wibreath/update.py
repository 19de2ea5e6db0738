"""What live sensing hands to the terminal view and to the gateway's outputs."""

import time
from dataclasses import dataclass, field
from typing import NamedTuple

from wibreath.reading import Reading

_OLDEST_NEWS_S = 3600  # No reading tells of an earlier time.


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


class Restart(NamedTuple):
    """The gateway was down at this time of `Reading.t`, whose clock stood still meanwhile."""

    t: float
    downtime_s: float


def with_restart(earlier: tuple[Restart, ...], restart: Restart) -> tuple[Restart, ...]:
    return (*(each for each in earlier if restart.t - each.t < _OLDEST_NEWS_S), restart)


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
    restarts: tuple[Restart, ...] = field(default=(), repr=False)
    _made_s: float = field(default_factory=time.monotonic, init=False, repr=False, compare=False)

    def zero_unix_s(self, t: float) -> float:
        """What to add to this time on the reading's clock, to get its Unix time."""
        downtime_s = sum(restart.downtime_s for restart in self.restarts if t < restart.t)
        return self.unix_time_s - self.reading.t - downtime_s

    @property
    def age_s(self) -> float:
        """How long ago this object was made, whatever the wall clock has done since."""
        return time.monotonic() - self._made_s
