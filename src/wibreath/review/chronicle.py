"""From the model's chances, second by second, to what happened to one sleeper."""

import math
from collections import deque
from typing import Any

from wibreath.review.lookback import Seconds
from wibreath.review.model import Thresholds
from wibreath.review.stretch import LIKELY, STRETCH_S, Hindsight
from wibreath.state.pauses import LONGEST_PAUSE_S

# The model blurs a dip's edges, so one of 10 s can come out a little shorter.
SHORTEST_DIP_S = 8
# A dip is judged by its surest few seconds, and is a pause if it holds so many still ones.
_SUREST_S, _STILL_S = 5, 7
# Each second in sight lets a sleeper be out of sight for this many, but never for longer than so.
_SECONDS_EARNED, _LONGEST_HIDDEN_S = 4, 300
# A movement this near to a sleeper's going or coming may have been their walk.
_WALK_NEAR_S = 20
_SHORTEST_TRIP_S = 30


class Chronicle:
    """Call `add` with successive seconds, and `close` where they end."""

    def __init__(self, thresholds: Thresholds) -> None:
        self._thresholds = thresholds
        self._spans: list[dict[str, Any]] = []
        self._growing: dict[str, dict[str, Any]] = {}
        self._dip: list[Hindsight] = []
        self._t = self._placed_s = 0  # The seconds between these wait for a sleeper to show again.
        self._patience_s = 0
        self._seen_s = self._moved_s = -math.inf
        self._left = False
        self._rated_s: deque[int] = deque(maxlen=STRETCH_S)

    def hear(self, t: float, has_a_rate: bool) -> None:
        """What the live look made of the second before `t`. It finds fainter steady breathing."""
        if has_a_rate:
            self._rated_s.append(round(t) - 1)
        if t - self._t > STRETCH_S:  # The seconds have stopped coming.
            self.close()

    def add(self, seconds: Seconds) -> None:
        """Any that have been told already are skipped."""
        for t, second in seconds:
            if t > self._t:
                self.close()
                self._t = self._placed_s = t
            if t == self._t:
                self._take(second)
                self._t += 1

    def close(self) -> None:
        """No more is known for now, so what waited is decided as it stands."""
        self._end_dip(recovered=True)
        self._place(in_bed=self._patience_s > 0 and not self._left)

    def report(self) -> dict[str, Any]:
        """A reading's details. Each span is given once."""
        spans, self._spans, self._growing = self._spans, [], {}
        return {"reviewed": spans} if spans else {}

    def _take(self, second: Hindsight) -> None:
        t, thresholds, hidden_s = self._t, self._thresholds, self._t - self._seen_s
        awaited = hidden_s <= self._patience_s
        if second.moving > LIKELY:
            self._moved_s = t
        walked = t - self._moved_s <= _WALK_NEAR_S
        while self._rated_s and self._rated_s[0] < t:
            self._rated_s.popleft()
        # Each of these makes a sleeper likelier, and the two together leave no doubt.
        reasons = awaited + bool(self._rated_s and self._rated_s[0] == t)
        if second.in_bed < (thresholds.arrives, thresholds.stays, 0)[reasons]:
            self._end_dip(recovered=False)
            self._left |= walked and hidden_s <= _SUREST_S
            if not awaited:
                self.close()
                self._patience_s = 0
            return
        # Nobody gets out of bed and back in without moving.
        self._place(in_bed=awaited and not (self._left and walked and hidden_s > _SHORTEST_TRIP_S))
        self._seen_s, self._placed_s, self._left = t, t + 1, False
        self._patience_s = min(self._patience_s + _SECONDS_EARNED, _LONGEST_HIDDEN_S)
        self._note("in_bed", t, 1)
        if second.moving > LIKELY:
            self._note("movement", t, 1)
        if second.restless > LIKELY:
            self._note("restless", t, 1)
        elif second.visible > thresholds.visible:
            self._note("visible", t, 1)
        if second.given_a_sleeper(second.dip) > LIKELY * thresholds.dip:
            self._dip.append(second)
        if len(self._dip) >= LONGEST_PAUSE_S or (self._dip and self._dip[-1] is not second):
            self._end_dip(recovered=True)

    def _place(self, in_bed: bool) -> None:
        if self._t > self._placed_s:
            self._note("in_bed" if in_bed else "away", self._placed_s, self._t - self._placed_s)
        self._placed_s = self._t

    def _end_dip(self, recovered: bool) -> None:
        dip, self._dip = self._dip, []
        start_s = self._t - len(dip)
        if len(dip) < SHORTEST_DIP_S or (not recovered and self._moved_s > start_s - _WALK_NEAR_S):
            return
        chances = sorted(second.given_a_sleeper(second.dip) for second in dip)
        sure = chances[-_SUREST_S] > self._thresholds.dip
        if sure and sum(second.restless for second in dip) < LIKELY * len(dip):
            still = sum(second.pause > LIKELY * second.dip for second in dip) >= _STILL_S
            kind = "pause" if still else "shallow"
            self._spans.append({"kind": kind, "start_s": start_s, "duration_s": len(dip)})

    def _note(self, kind: str, start_s: int, duration_s: int) -> None:
        span = self._growing.get(kind)
        if span and span["start_s"] + span["duration_s"] == start_s:
            span["duration_s"] += duration_s
        else:
            span = self._growing[kind] = {
                "kind": kind,
                "start_s": start_s,
                "duration_s": duration_s,
            }
            self._spans.append(span)
