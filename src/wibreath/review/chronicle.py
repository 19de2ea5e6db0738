"""From the model's chances, second by second, to what happened to one sleeper."""

import math
from collections import deque
from typing import Any

from wibreath.review.lookback import LONGEST_WAIT_S, TOLD_S, Seconds
from wibreath.review.model import Thresholds
from wibreath.review.presence import WALK_NEAR_S, Placed, Presence
from wibreath.review.stretch import LIKELY, STRETCH_S, Hindsight
from wibreath.state.pauses import LONGEST_PAUSE_S

# The model blurs a dip's edges, so one of 10 s can come out a little shorter.
SHORTEST_DIP_S = 8
# A dip lasts while its chance keeps this share of the threshold.
_EDGE_SHARE = 0.22
# It is judged by its surest seconds, and is a pause if it holds so many still ones.
_SUREST_S, _STILL_S, _LEAST_STILL_CHANCE = 2, 7, 0.3
# Breathing that ends for good after this much of a movement is a sleeper who has left.
_SLIGHT_MOVEMENT = 0.1
# Waking lasts, and has calm minutes. So it is judged by the running mean of its chance too.
_WAKING_MEMORY_S, _WAKING_CHANCE = 300, 0.2

_Span = dict[str, Any]


class Chronicle:
    """Call `add` with successive seconds, and `close` where they end."""

    def __init__(self, thresholds: Thresholds) -> None:
        self._thresholds, self._presence = thresholds, Presence(thresholds)
        self._spans: list[_Span] = []
        self._growing: dict[str, _Span] = {}
        self._dip: list[Placed] = []
        # Events wait for breaths to show again. Each comes with whether it stands if none do.
        self._unrecovered: list[tuple[_Span, bool]] = []
        self._t, self._waking, self._stirred_s = 0, 0.0, -math.inf
        self._rated_s: deque[int] = deque(maxlen=STRETCH_S)

    def hear(self, t: float, has_a_rate: bool) -> None:
        """What the live look made of the second before `t`. It finds fainter steady breathing."""
        if has_a_rate:
            self._rated_s.append(round(t) - 1)
        if t - self._t > STRETCH_S:  # The seconds have stopped coming.
            self.close()

    def add(self, seconds: Seconds) -> None:
        """Any that have been told already are skipped."""
        rated_s = {t for t in self._rated_s if t > self._t - TOLD_S}
        mostly = len(rated_s) > LIKELY * (TOLD_S + LONGEST_WAIT_S)
        for t, second in seconds:
            if t > self._t:
                self.close()
            if t >= self._t:
                self._t = t + 1
                for placed in self._presence.take(t, second, t in rated_s, mostly):
                    self._take(placed)

    def close(self) -> None:
        """No more is known for now, so what waited is decided as it stands."""
        for placed in self._presence.close():
            self._take(placed)
        self._end_dip()
        self._give_events(recovered=True)

    def report(self) -> dict[str, Any]:
        """A reading's details. Each span is given once."""
        spans, self._spans, self._growing = self._spans, [], {}
        return {"reviewed": spans} if spans else {}

    def _take(self, placed: Placed) -> None:
        (t, second, in_bed), thresholds = placed, self._thresholds
        self._waking += (in_bed * second.restless - self._waking) / _WAKING_MEMORY_S
        if second.moving > _SLIGHT_MOVEMENT:
            self._stirred_s = t
        dips = in_bed and second.given_a_sleeper(second.dip) > _EDGE_SHARE * thresholds.dip
        if dips:
            self._dip.append(placed)
        if not dips or len(self._dip) >= LONGEST_PAUSE_S:
            self._end_dip()
        self._note("in_bed" if in_bed else "away", t)
        if not in_bed:
            self._give_events(recovered=False)
            return
        if not dips and second.visible > thresholds.visible:
            self._give_events(recovered=True)
        if second.moving > LIKELY:
            self._note("movement", t)
        if second.restless > LIKELY or self._waking > _WAKING_CHANCE:
            self._note("restless", t)
        elif second.visible > thresholds.visible:
            self._note("visible", t)

    def _end_dip(self) -> None:
        placed, self._dip = self._dip, []
        if len(placed) < SHORTEST_DIP_S or not (kind := self._kind([p.second for p in placed])):
            return
        event = {"kind": kind, "start_s": placed[0].t, "duration_s": len(placed)}
        unmoved = self._stirred_s < placed[0].t - WALK_NEAR_S
        self._unrecovered.append((event, kind == "pause" and unmoved and not self._unrecovered))

    def _kind(self, dip: list[Hindsight]) -> str | None:
        chances = sorted(second.given_a_sleeper(second.dip) for second in dip)
        restless = sum(second.restless for second in dip) > LIKELY * len(dip)
        if restless or chances[-_SUREST_S] <= self._thresholds.dip:
            return None
        if sum(s.pause > max(LIKELY * s.dip, _LEAST_STILL_CHANCE) for s in dip) >= _STILL_S:
            return "pause"
        return None if self._waking > _WAKING_CHANCE else "shallow"

    def _give_events(self, recovered: bool) -> None:
        if self._unrecovered:
            self._spans += [event for event, stands in self._unrecovered if recovered or stands]
            self._unrecovered = []

    def _note(self, kind: str, t: int) -> None:
        span = self._growing.get(kind)
        if span and span["start_s"] + span["duration_s"] == t:
            span["duration_s"] += 1
        else:
            self._growing[kind] = {"kind": kind, "start_s": t, "duration_s": 1}
            self._spans.append(self._growing[kind])
