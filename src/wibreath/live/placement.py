"""A meter for placing the boards around someone who lies in bed."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from wibreath.capture import Capture, joined
from wibreath.live.advice import WHERE
from wibreath.live.moves import RECENT_S, MoveDetector
from wibreath.monitor import Monitor
from wibreath.reading import Reading

Verdict = Literal["no_data", "moving", "settling", "no_chest", "weak", "fair", "good"]

VISIBLE_DB = 12.0
_MARGIN_DB = 6.0  # Half the depth, for a sleeper who turns over or breathes less deeply.
_SETTLE_S = 20
_RESTLESS_S = 60
_GAP_S = 2

_CLOSER = f"put {WHERE}, and close to the bed"
_NUDGE = "move one board by 5 to 10 cm"
_TOO_FEW = "too few usable packets; run `wibreath doctor` without --place"
_RESTLESS = "something keeps moving; stop fans, fix the boards and cables, and keep others away"

_Packets = tuple[NDArray[np.float64], NDArray[np.complex64]]


@dataclass(frozen=True)
class Placement:
    """What the meter shows for one second.

    Attributes:
        t: Seconds on the link's clock.
        depth_db: A usual breath over the noise. Like the next three, None until a chest is found.
        ssnr_db: The breathing line over its background.
        best_db: The highest `depth_db` that an earlier place ended with.
    """

    t: float
    verdict: Verdict
    advice: str
    depth_db: float | None = None
    ssnr_db: float | None = None
    rate_bpm: float | None = None
    pauses_visible: bool | None = None
    best_db: float | None = None


class PlacementMeter:
    """Follows one link. A monitor remembers minutes, so each place gets a new one."""

    def __init__(self) -> None:
        self._second: list[_Packets] = []
        self._recent: deque[_Packets] = deque(maxlen=RECENT_S)
        self._depth_db: float | None = None
        self._best_db: float | None = None
        self._judged_t: float | None = None
        self.restart()

    def restart(self) -> None:
        """Judge only what comes from now on."""
        self._second.clear()
        self._recent.clear()
        self._start_place()

    def push(self, capture: Capture) -> list[Placement]:
        placements = []
        new_seconds = np.flatnonzero(np.diff(np.floor(capture.t))) + 1
        edges = sorted({0, *new_seconds.tolist(), *capture.breaks, len(capture)})
        for first, stop in pairwise(edges):
            t, csi = capture.t[first:stop], capture.csi[first:stop]
            if self._second:
                last_t, last_csi = self._second[-1]
                continues = 0 <= t[0] - last_t[-1] < _GAP_S and csi.shape[1:] == last_csi.shape[1:]
                if first in capture.breaks or not continues:
                    self.restart()
                elif math.floor(t[0]) != math.floor(last_t[-1]):
                    placements.append(self._close_second(math.floor(t[0])))
            self._second.append((t, csi))
        return placements

    def _start_place(self) -> None:
        """Begin with the recent seconds, which were already spent there."""
        known_db = [db for db in (self._best_db, self._depth_db) if db is not None]
        self._best_db = max(known_db, default=None)
        self._monitor, self._moves, self._age_s = Monitor(), MoveDetector(), 0
        self._reading: Reading | None = None
        self._depth_db = None
        for packets in self._recent:
            self._take(packets)

    def _take(self, packets: _Packets) -> bool:
        """Whether this second showed the place to be new."""
        was_moving = self._reading is not None and self._reading.state == "motion"
        self._age_s += 1
        if readings := self._monitor.push(*packets):
            self._reading = readings[-1]
        # A small move can hide in a chest's swing, but whoever made it has been seen moving.
        has_stopped = was_moving and self._reading is not None and self._reading.state != "motion"
        return self._moves.add(packets[1]) or has_stopped

    def _close_second(self, t: float) -> Placement:
        self._recent.append(joined(self._second))
        self._second = []
        if self._take(self._recent[-1]):
            self._start_place()
        placement = self._judge(t, self._reading)
        self._depth_db = self._depth_db if placement.depth_db is None else placement.depth_db
        if self._judged_t is None or placement.verdict not in ("moving", "settling"):
            self._judged_t = t
        return placement

    def _judge(self, t: float, reading: Reading | None) -> Placement:
        state = reading.state if reading else "warming_up"
        if reading and state not in ("motion", "no_data") and _has_chest(reading):
            depth_db, visible = map(reading.details.get, ("depth_db", "pauses_visible"))
            verdict, advice = _rate_chest(depth_db, bool(visible), self._best_db)
            figures = (depth_db, reading.details.get("ssnr_db"), reading.rate_bpm, bool(visible))
            return Placement(t, verdict, advice, *figures, self._best_db)
        if state == "no_data":
            verdict, advice = "no_data", _TOO_FEW
        elif state != "motion" and self._age_s >= _SETTLE_S:
            verdict, advice = "no_chest", f"if this stays, {_CLOSER}"
        else:
            verdict = "moving" if state == "motion" else "settling"
            is_restless = self._judged_t is not None and t - self._judged_t > _RESTLESS_S
            advice = _RESTLESS if is_restless else "lie still, and breathe as usual"
        return Placement(t, verdict, advice, best_db=self._best_db)


def _has_chest(reading: Reading) -> bool:
    """`ssnr_db` cannot tell: over so short a time, the noise of an empty room has lines too."""
    has_depth = reading.details.get("depth_db") is not None and reading.occupied is not False
    return has_depth or reading.state in ("breathing", "apnea")


def _rate_chest(
    depth_db: float | None, visible: bool, best_db: float | None
) -> tuple[Verdict, str]:
    verdict: Verdict = "fair" if visible else "weak"
    if depth_db is None:
        return verdict, f"if this stays, {_NUDGE}"
    if visible and depth_db >= VISIBLE_DB + _MARGIN_DB:
        return "good", "fix the boards here, then check the other ways in which you lie"
    if best_db is not None and best_db >= max(depth_db + _MARGIN_DB / 2, VISIBLE_DB):
        return verdict, "an earlier place was better; go back to it"
    if visible:
        return verdict, f"turning over may hide pauses; for more margin, {_NUDGE}"
    if depth_db >= VISIBLE_DB:
        return verdict, f"lie still a little longer; if this stays, {_NUDGE}"
    return verdict, _NUDGE if depth_db >= VISIBLE_DB - _MARGIN_DB else _CLOSER
