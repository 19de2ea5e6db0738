"""Whether a sleeper is in bed. A second waits until the following ones have settled that.

Noise can look like a faint sleeper for hours. So only proof brings a sleeper, and faint signs
count only near it.
"""

import math
from typing import NamedTuple

from wibreath.review.model import Thresholds
from wibreath.review.stretch import LIKELY, Hindsight

# Each second of proof lets a sleeper be out of sight for this many, but never for longer than so.
_SECONDS_EARNED, _LONGEST_HIDDEN_S = 4, 300
# A second with a faint sign uses up only this much of that time.
_FAINT_COST_S = 0.1
# Signs before the first proof count if they follow each other within this time.
_BETWEEN_SIGNS_S = 60
# A movement this near to a sleeper's going or coming may have been their walk.
WALK_NEAR_S = 20
_GOING_S, _SHORTEST_TRIP_S = 5, 30


class Placed(NamedTuple):
    """A second that has been decided."""

    t: int
    second: Hindsight
    in_bed: bool


class Presence:
    """Call `take` with successive seconds, and `close` where they end. Each comes back once."""

    def __init__(self, thresholds: Thresholds) -> None:
        self._thresholds = thresholds
        self._waiting: list[tuple[int, Hindsight]] = []
        self._patience_s = 0.0
        self._shown_s = self._moved_s = -math.inf
        self._left = False

    def take(self, t: int, second: Hindsight, has_a_rate: bool, mostly: bool) -> list[Placed]:
        """The live look gave a rate in that second, and `mostly` in the minutes around it."""
        thresholds, awaited, hidden_s = self._thresholds, self._patience_s > 0, t - self._shown_s
        needed = LIKELY if mostly else thresholds.confirms if awaited or has_a_rate else 1
        proves = second.visible > thresholds.arrives or second.in_bed > needed
        if second.moving > LIKELY:
            self._moved_s = t
        # Nobody gets out of bed and back in without moving.
        trip = self._left and t - self._moved_s <= WALK_NEAR_S and hidden_s > _SHORTEST_TRIP_S
        going = awaited and self._moved_s == t and hidden_s <= _GOING_S
        faint = second.in_bed > (LIKELY if self._left else thresholds.stays)
        shows = proves or faint or (awaited and has_a_rate)
        change_s = _SECONDS_EARNED if proves else -_FAINT_COST_S if shows else -1
        self._patience_s = min(max(self._patience_s + change_s, 0), _LONGEST_HIDDEN_S)
        calmly_proved = proves and t - self._moved_s > _GOING_S
        self._left = going or (self._left and self._patience_s > 0 and not calmly_proved)
        if shows:
            self._shown_s = t
        if shows and self._patience_s:
            return [*self._release(in_bed=not trip), Placed(t, second, True)]
        self._waiting.append((t, second))
        if self._patience_s:
            return []
        ended = awaited or t - self._shown_s > _BETWEEN_SIGNS_S
        return self._release(in_bed=False, kept=0 if ended else _LONGEST_HIDDEN_S)

    def close(self) -> list[Placed]:
        return self._release(in_bed=self._patience_s > 0 and not self._left)

    def _release(self, in_bed: bool, kept: int = 0) -> list[Placed]:
        count = max(len(self._waiting) - kept, 0)
        placed = [Placed(*each, in_bed) for each in self._waiting[:count]]
        del self._waiting[:count]
        return placed
