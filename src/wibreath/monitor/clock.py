"""The time of a monitor's packets, whatever their own clock does."""

import math
from collections import Counter

import numpy as np
from numpy.typing import NDArray

_MAX_REORDER_S = 1.0
# Packets may be held up for this long while silence is reported. Later ones are of a new clock.
MAX_DELAY_S = 10.0
_MAX_JUMP_S = 30 * 86400.0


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
        self._advanced_s = max(self._advanced_s, now_s)
        return now_s

    def convert(self, stamps: NDArray[np.float64]) -> tuple[NDArray[np.float64], list[int]]:
        """Each packet's time (NaN for one to drop), and the packets at which the clock reset."""
        if math.isnan(self.origin) and np.isfinite(stamps[0]):
            self.origin = float(stamps[0])
        if len(stamps) > 1:
            t = stamps - self.origin + self.carried_s
            earliest_s, last_s = self.earliest_s, t.item(-1)
            in_order = t.item(0) >= earliest_s and np.count_nonzero(t[1:] >= t[:-1]) == len(t) - 1
            if in_order and last_s - earliest_s < _MAX_JUMP_S:
                self.latest_s = last_s
                return t, []
        t, resets = np.full(len(stamps), np.nan), []
        for index, stamp in enumerate(stamps.tolist()):
            if not math.isfinite(stamp):
                self._dropped["not_finite"] += 1
                continue
            if math.isnan(self.origin):
                self.origin = stamp
            now_s = stamp - self.origin + self.carried_s
            if not -_MAX_REORDER_S <= now_s - self.earliest_s < _MAX_JUMP_S:
                self.origin = stamp
                self.carried_s = now_s = max(self.latest_s, self._advanced_s)
                resets.append(index)
            if now_s < self.latest_s:
                self._dropped["out_of_order"] += 1
            else:
                t[index] = self.latest_s = now_s
        return t, resets
