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

# The share of an empty room's seconds that may bring a sleeper, confirm one, and be a sign of one.
ARRIVING_SHARE, CONFIRMING_SHARE, STAYING_SHARE = 0.002, 0.007, 0.3
INVENTED_PER_HOUR = 1.75
# The share of the live look's glances at a breathing chest that may call it stopped.
FALSE_STOP_SHARE = 0.004
# Of the pauses in time that only just counts as visible, this share must be found.
FOUND_SHARE = 0.7
_CANDIDATES = np.arange(0.05, 0.99, 0.01).round(2).tolist()
_JUST_VISIBLE = 0.15
_GLANCED_S, _AROUND_S = 12, 15


def set_thresholds(network: ReviewNetwork, windows: Sequence[Window]) -> Thresholds:
    answers = Answers(network, windows)
    chosen = Thresholds(
        arrives=_lowest(lambda x: answers.imagined_share("visible", x) <= ARRIVING_SHARE),
        confirms=_lowest(lambda x: answers.imagined_share("in_bed", x) <= CONFIRMING_SHARE),
        stays=_lowest(lambda x: answers.imagined_share("in_bed", x) <= STAYING_SHARE),
        dip=1,
        stopped=_lowest(lambda x: answers.false_stop_share(x) <= FALSE_STOP_SHARE),
        visible=1,
    )
    dip = _lowest(lambda x: answers.invented_per_hour(chosen._replace(dip=x)) <= INVENTED_PER_HOUR)
    found, visibility = answers.pauses(chosen._replace(dip=dip))

    def finds_enough(visible: float) -> bool:
        own = found[(visibility > visible) & (visibility < visible + _JUST_VISIBLE)]
        return own.sum() >= FOUND_SHARE * len(own)

    return chosen._replace(dip=dip, visible=_lowest(finds_enough))


def _lowest(is_enough: Callable[[float], bool]) -> float:
    return _CANDIDATES[min(bisect_left(_CANDIDATES, True, key=is_enough), len(_CANDIDATES) - 1)]


class Answers:
    """What a model says of whole windows, against the truth."""

    def __init__(self, network: ReviewNetwork, windows: Sequence[Window]) -> None:
        whole = [w for w in windows if len(w.labels) == STRETCH_S and np.isfinite(w.labels).all()]
        with torch.no_grad():
            inputs = (torch.from_numpy(np.array([w[n] for w in whole])).float() for n in range(3))
            batches = zip(*(each.split(64) for each in inputs), strict=True)
            self._chances = torch.cat([network(*batch) for batch in batches]).numpy()
        labels = np.array([window.labels for window in whole], np.float32)
        self._said = Hindsight(*self._chances.transpose(2, 0, 1))
        self._true = Hindsight(*labels.transpose(2, 0, 1))

    def imagined_share(self, answer: str, least: float) -> float:
        """Of the seconds in empty rooms, those in which that answer is over a threshold."""
        return np.mean(getattr(self._said, answer)[self._true.in_bed.max(axis=1) == 0] > least)

    def false_stop_share(self, stopped: float) -> float:
        breathing = self._true.pause[:, -_GLANCED_S:].max(axis=1) == 0
        last = map(Hindsight._make, self._chances[breathing, -1])
        return np.mean([now.given_a_sleeper(now.stopped) > stopped for now in last])

    def invented_per_hour(self, thresholds: Thresholds) -> float:
        said, true = self._said, self._true
        rows = (true.in_bed.mean(axis=1) > LIKELY) & (said.dip.max(axis=1) > thresholds.dip / 2)
        count = sum(
            len(set(numbers) - {0, *numbers[dip > 0]})
            for numbers, dip in zip(self._events(thresholds, rows), true.dip[rows], strict=True)
        )
        return 3600 * count / true.in_bed.sum()

    def pauses(self, thresholds: Thresholds) -> NDArray:
        """Whether each was found, and the chance `visible` in the half minute around it."""
        rows, results = self._true.pause.max(axis=1) == 1, []
        columns = self._true.pause[rows], self._events(thresholds, rows), self._said.visible[rows]
        for pause, numbers, visible in zip(*columns, strict=True):
            edges = np.flatnonzero(np.diff(pause == 1, prepend=0, append=0))
            for first, stop in edges.reshape(-1, 2):
                if first > _AROUND_S and stop < STRETCH_S - _AROUND_S:
                    around = np.r_[visible[first - _AROUND_S : first], visible[stop:][:_AROUND_S]]
                    results.append((numbers[first:stop].any(), np.median(around)))
        return np.reshape(results, (-1, 2)).T

    def _events(self, thresholds: Thresholds, rows: NDArray) -> NDArray:
        """For each second of those windows, the number of the event in which it lies, or 0."""
        numbers = np.zeros((rows.sum(), STRETCH_S), int)
        # In a night, earlier minutes would have proved the sleeper.
        for own, chances in zip(numbers, self._chances[rows], strict=True):
            chronicle = Chronicle(thresholds._replace(arrives=0))
            chronicle.add(list(enumerate(map(Hindsight._make, chances.tolist()))))
            chronicle.close()
            for number, span in enumerate(reviewed(chronicle.report()), 1):
                if span.kind in EVENT_KINDS:
                    own[int(span.start_s) : int(span.end_s)] = number
        return numbers
