"""When the model looks at one sleeper's streams, and what each look is used for.

A look every half minute gives the review its next seconds. The end of any look also tells the live
state what is going on, so looks come more often while the chest may have stopped.
"""

import math
from collections.abc import Callable

from wibreath.arrays import Mask, Real
from wibreath.kernels.tuning import STREAM_RATE_HZ
from wibreath.review.model import ReviewModel
from wibreath.review.stretch import LIKELY, SHORTEST_STRETCH_S, STRETCH_S, Hindsight, Stretch
from wibreath.state.evidence import NO_GLANCE, Glance
from wibreath.state.pauses import SHORTEST_PAUSE_S

# Each look tells the seconds in its middle, which have this much on both sides.
TOLD_S = 32
_MARGIN_S = (STRETCH_S - TOLD_S) // 2
LONGEST_WAIT_S = TOLD_S + _MARGIN_S
# Before the first of those looks, the live state learns from quicker ones.
_EARLY_LOOK_S = 10
_LATELY_S = 10
_MAYBE_STILL = 0.1
_NOBODY = Hindsight(*[0.0] * len(Hindsight._fields))

Seconds = list[tuple[int, Hindsight]]


class Lookback:
    """`stretch` gives the streams since the last break, or None if the sleeper does not show.

    Attributes:
        told: Each second's start and its chances, for the caller to take.
    """

    def __init__(self, model: ReviewModel, stretch: Callable[[], Stretch | None]) -> None:
        self._model, self._stretch = model, stretch
        self.glance = NO_GLANCE
        self.told: Seconds = []
        self._first_s = self._end_s = self._told_s = 0
        self._looked_s = self._may_stop_s = -math.inf

    def step(self, end_s: int, unbroken_s: int, may_be_still: bool) -> None:
        """The second that ends at `end_s` has been added to the streams."""
        self._first_s, self._end_s = end_s - unbroken_s, end_s
        self._told_s = max(self._told_s, self._first_s)
        due = end_s - self._told_s >= LONGEST_WAIT_S
        early = unbroken_s < LONGEST_WAIT_S and end_s - self._looked_s >= _EARLY_LOOK_S
        watching = (self.glance.still_s or may_be_still) and end_s >= self._may_stop_s
        if due or early or watching:
            self._look(end_s - _MARGIN_S if due else self._told_s)

    def finish(self) -> None:
        """Tell the rest with what there is. It changes nothing for the live state."""
        live = self.glance, self._looked_s, self._may_stop_s
        if self._told_s < self._end_s:
            self._look(self._end_s)
        self.glance, self._looked_s, self._may_stop_s = live
        self._told_s = self._end_s

    def interrupt(self) -> None:
        """The next second will not continue these."""
        self.finish()
        self.glance = NO_GLANCE

    def skip(self, end_s: int) -> None:
        """A second has been added that has too few packets to be judged."""
        judged = self._told_s < self._end_s
        self._end_s = end_s
        if judged:
            self._look(end_s - 1)
        self._told_s, self.glance = end_s, NO_GLANCE

    def _look(self, tell_until_s: int) -> None:
        if self._end_s - self._first_s < SHORTEST_STRETCH_S:
            return
        self._looked_s, told = self._end_s, range(self._told_s, tell_until_s)
        self._told_s = tell_until_s
        if (stretch := self._stretch()) is None:
            self.glance = NO_GLANCE
            self.told += [(second, _NOBODY) for second in told]
            return
        chances = self._model.run(stretch.last(STRETCH_S))
        rows = chances[len(chances) - (self._end_s - told.start) :][: len(told)]
        self.told += zip(told, map(Hindsight._make, rows.tolist()), strict=True)
        self._glance_at(chances, stretch.heard)

    def _glance_at(self, chances: Real, heard: Real) -> None:
        thresholds, before = self._model.thresholds, self.glance
        now = Hindsight(*chances[-1].tolist())
        lately = Hindsight(*chances[-_LATELY_S:].mean(axis=0).tolist())
        sleeper = lately.visible > thresholds.arrives or (before.sleeper and lately.in_bed > LIKELY)
        empty = lately.in_bed <= thresholds.stays * (2 if before.empty else 1)

        pause = chances[:, Hindsight._fields.index("pause")]
        wait_s = math.inf if empty else SHORTEST_PAUSE_S - _last_run(pause > _MAYBE_STILL)
        self._may_stop_s = self._end_s + wait_s
        still_s = max(_last_run(pause > LIKELY * now.pause), int(SHORTEST_PAUSE_S))
        # A gap may have hidden a breath.
        seen_s = heard[-still_s * STREAM_RATE_HZ :].mean() * still_s
        chance = min(now.given_a_sleeper(now.stopped), 1)
        follows_breaths = len(chances) - still_s >= SHORTEST_STRETCH_S
        begins = chance > thresholds.stopped and seen_s >= SHORTEST_PAUSE_S and follows_breaths
        lasts = before.still_s and now.given_a_sleeper(now.pause) > LIKELY * thresholds.stopped
        visible = sleeper and lately.visible > thresholds.visible
        self.glance = Glance(sleeper, visible, still_s if begins or lasts else 0, chance, empty)


def _last_run(holds: Mask) -> int:
    return len(holds) if holds.all() else int(holds[::-1].argmin())
