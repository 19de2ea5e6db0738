"""Sets the review's thresholds, on windows that its model was not trained on.

Each is the lowest that keeps one kind of mistake within a budget. The windows are harder than a
usual night: most have faults added, and many of their sleepers are faint or breathe unevenly.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence

import numpy as np
import torch
from numpy.typing import NDArray

from review_network import ReviewNetwork
from wibreath.review.chronicle import Chronicle
from wibreath.review.model import Thresholds
from wibreath.review.stretch import LIKELY, STRETCH_S, Hindsight
from wibreath.vitals.spans import EVENT_KINDS, reviewed
from windows import Window

# The share of an empty room's seconds that may bring a sleeper, and that may keep one.
ARRIVING_SHARE, STAYING_SHARE = 0.002, 0.08
INVENTED_PER_HOUR = 2.0
# The share of the live look's glances at a breathing chest that may call it stopped.
FALSE_STOP_SHARE = 0.0005
# Of the pauses in time that only just counts as visible, this share must be found.
FOUND_SHARE = 0.7
_CANDIDATES = np.arange(0.05, 0.99, 0.01).round(2).tolist()
_JUST_VISIBLE = 0.15
_GLANCED_S, _AROUND_S = 12, 15


def set_thresholds(network: ReviewNetwork, windows: Sequence[Window]) -> Thresholds:
    whole = [w for w in windows if len(w.labels) == STRETCH_S and np.isfinite(w.labels).all()]
    with torch.no_grad():
        inputs = (torch.from_numpy(np.array([w[n] for w in whole])).float() for n in range(3))
        batches = zip(*(each.split(64) for each in inputs), strict=True)
        chances = torch.cat([network(*batch) for batch in batches]).numpy()
    labels = np.array([window.labels for window in whole], np.float32)
    said, true = (Hindsight(*each.transpose(2, 0, 1)) for each in (chances, labels))

    in_empty_rooms = said.in_bed[true.in_bed.max(axis=1) == 0]
    arrives = _lowest(lambda x: np.mean(in_empty_rooms > x) <= ARRIVING_SHARE)
    stays = _lowest(lambda x: np.mean(in_empty_rooms > x) <= STAYING_SHARE)
    breathing = true.pause[:, -_GLANCED_S:].max(axis=1) == 0
    stopped = _lowest(lambda x: np.mean(said.stopped[breathing, -1] > x) <= FALSE_STOP_SHARE)

    def events(dip: float, rows: NDArray) -> NDArray:
        thresholds = Thresholds(arrives, stays, dip, stopped, visible=1)
        return np.array([_event_numbers(own, thresholds) for own in chances[rows]])

    def invented_per_hour(dip: float) -> float:
        rows = (true.in_bed.mean(axis=1) > LIKELY) & (said.dip.max(axis=1) > dip / 2)
        count = sum(
            len(set(numbers) - {0, *numbers[own > 0]})
            for numbers, own in zip(events(dip, rows), true.dip[rows], strict=True)
        )
        return 3600 * count / true.in_bed.sum()

    dip = _lowest(lambda x: invented_per_hour(x) <= INVENTED_PER_HOUR)
    paused = true.pause.max(axis=1) == 1
    found, visibility = _pauses(true.pause[paused], events(dip, paused), said.visible[paused])

    def found_share(visible: float) -> float:
        return found[(visibility > visible) & (visibility < visible + _JUST_VISIBLE)].mean()

    visible = _lowest(lambda x: found_share(x) >= FOUND_SHARE)
    return Thresholds(arrives, stays, dip, stopped, visible)


def _lowest(is_enough: Callable[[float], bool]) -> float:
    return _CANDIDATES[min(bisect_left(_CANDIDATES, True, key=is_enough), len(_CANDIDATES) - 1)]


def _event_numbers(chances: NDArray, thresholds: Thresholds) -> NDArray:
    """For each second, the number of the event in which it lies, or 0."""
    chronicle, numbers = Chronicle(thresholds), np.zeros(len(chances), int)
    chronicle.add(list(enumerate(map(Hindsight._make, chances.tolist()))))
    chronicle.close()
    for number, span in enumerate(reviewed(chronicle.report()), 1):
        if span.kind in EVENT_KINDS:
            numbers[int(span.start_s) : int(span.end_s)] = number
    return numbers


def _pauses(pause: NDArray, events: NDArray, visible: NDArray) -> tuple[NDArray, NDArray]:
    """Whether each was found, and the chance `visible` in the half minute around it."""
    rows = []
    for own, numbers, chances in zip(pause, events, visible, strict=True):
        for first, stop in np.flatnonzero(np.diff(own == 1, prepend=0, append=0)).reshape(-1, 2):
            if first > _AROUND_S and stop < STRETCH_S - _AROUND_S:
                around = np.r_[chances[first - _AROUND_S : first], chances[stop:][:_AROUND_S]]
                rows.append((numbers[first:stop].any(), np.median(around)))
    found, visibility = np.reshape(rows, (-1, 2)).T
    return found, visibility
