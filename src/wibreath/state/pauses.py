"""The pause under way, and those that have ended since the last reading."""

import math
from typing import Any

from wibreath.reading import State
from wibreath.state.evidence import BRIDGED_S

# A little under ten, since a pause of exactly ten may fall between two looks.
SHORTEST_PAUSE_S = 9.0
LONGEST_PAUSE_S = 120.0


class PauseLog:
    """One sleeper's.

    Attributes:
        open_start_s: When the pause under way began, or None. A short gap leaves it open.
        last_end_s: When a pause was last seen.
    """

    def __init__(self) -> None:
        self.open_start_s: float | None = None
        self.last_end_s = -math.inf
        self._in_gap = False
        self._shown_start_s: float | None = None
        self._ended: list[dict[str, Any]] = []

    def extend(self, t: float, still_since_s: float | None) -> None:
        """The state is `apnea` at `t`."""
        self.last_end_s, self._in_gap = t, False
        if self.open_start_s is None and still_since_s is not None:
            self.open_start_s = round(still_since_s, 1)

    def close(self, t: float, state: State) -> None:
        """The state is another, which ends a pause unless it is a short gap."""
        if self.open_start_s is not None:
            if state == "no_data" and t - self.last_end_s <= BRIDGED_S:
                self._in_gap = True
                return
            ended_by = "breathing" if state == "warming_up" else state
            self._ended.append(
                {
                    "start_s": self.open_start_s,
                    "duration_s": round(self.last_end_s - self.open_start_s, 3),
                    "ended_by": "no_data" if self._in_gap else ended_by,
                }
            )
            self.open_start_s = None

    def report(self, t: float) -> dict[str, Any]:
        """The keys `apnea_...` give the pause under way, or else one that no reading has shown."""
        if self.open_start_s is None and not self._ended:
            return {}
        details: dict[str, Any] = {}
        if self._ended:
            details["ended_pauses"], self._ended = self._ended, []
        last = details.get("ended_pauses", [None])[-1]
        if self.open_start_s is not None:
            seen_s = t if t - self.last_end_s < 1 else self.last_end_s
            start_s, duration_s = self.open_start_s, round(seen_s - self.open_start_s, 3)
        elif last and last["start_s"] != self._shown_start_s:
            start_s, duration_s = last["start_s"], last["duration_s"]
        else:
            return details
        self._shown_start_s = start_s
        return details | {"apnea_start_s": start_s, "apnea_duration_s": duration_s}
