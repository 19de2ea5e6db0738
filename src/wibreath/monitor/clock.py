"""The time of a monitor's packets, whatever their own clock does."""

import math
from collections import Counter

from wibreath.errors import WibreathError

_MAX_REORDER_S = 1.0
# Packets may be held up for this long while silence is reported. Later ones are of a new clock.
MAX_DELAY_S = 10.0
_MAX_JUMP_S = 30 * 86400.0
_LATEST_S = 1e14  # Far beyond this, a float cannot tell one second from the next.


class LinkClock:
    """Seconds since the first packet. A clock that is reset carries on from where it was.

    Attributes:
        origin, carried_s: A stamp, and its time.
        latest_s: The time of the latest packet.
    """

    def __init__(self, dropped: Counter[str]) -> None:
        self._dropped = dropped
        self.origin = math.nan
        self.carried_s = self.latest_s = self._advanced_s = 0.0

    @property
    def earliest_s(self) -> float:
        """A packet from this time on needs no special care."""
        return max(self.latest_s, self._advanced_s - MAX_DELAY_S)

    def advance(self, stamp: float) -> float | None:
        """The time of a stamp that passed in silence. None before the first packet."""
        if math.isnan(self.origin):
            return None
        now_s = stamp - self.origin + self.carried_s
        if now_s > _LATEST_S:
            raise WibreathError(f"t must be in seconds on the packets' clock, not {stamp:g}")
        self._advanced_s = max(self._advanced_s, now_s)
        return now_s

    def convert(self, stamp: float) -> tuple[float | None, bool]:
        """A packet's time, or None if it is to be dropped, and whether the clock was reset."""
        if not math.isfinite(stamp):
            self._dropped["not_finite"] += 1
            return None, False
        if math.isnan(self.origin):
            self.origin = stamp
        now_s = stamp - self.origin + self.carried_s
        if reset := not -_MAX_REORDER_S <= now_s - self.earliest_s < _MAX_JUMP_S:
            self.origin = stamp
            self.carried_s = now_s = max(self.latest_s, self._advanced_s)
        if now_s < self.latest_s:
            self._dropped["out_of_order"] += 1
            return None, False
        self.latest_s = now_s
        return now_s, reset
