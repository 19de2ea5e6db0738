"""What a night counts: the review where there is one, and the live readings elsewhere."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.nights.intervals import Intervals, intersection, overlap_s, union, without
from wibreath.nights.sleep_record import Disturbance, SleepRecord
from wibreath.vitals.spans import EVENT_KINDS

# The two looks can differ by this much on when the data ended.
_SEAM_S = 3.0


class Counted(NamedTuple):
    """`rates` are rows of `SleepRecord.rates`, and `disturbances` are in time order."""

    occupied: Intervals
    vacant: Intervals
    visible: Intervals
    motion: Intervals
    rates: NDArray[np.int64]
    disturbances: list[Disturbance]
    has_review: bool

    @property
    def pauses(self) -> list[Disturbance]:
        return [each for each in self.disturbances if each.kind != "shallow"]

    @property
    def shallow_spells(self) -> list[Disturbance]:
        return [each for each in self.disturbances if each.kind == "shallow"]


def counted(record: SleepRecord) -> Counted:
    in_bed, judged = record.reviewed("in_bed"), record.reviewed("in_bed", "away")
    away, unreviewed = without(judged, in_bed), _unreviewed(record, judged)

    def with_live(reviewed: Intervals, name: str) -> Intervals:
        return union(reviewed, intersection(record.intervals[name], unreviewed))

    occupied = with_live(in_bed, "occupied")
    minutes = 60.0 * (record.rates[:, :1] + (0, 1))
    of_nobody = (overlap_s(away, minutes) > 0) & (overlap_s(occupied, minutes) == 0)
    return Counted(
        occupied=occupied,
        # Beside a partner, a sleeper may have faded and not left. That time stays unknown, so that
        # losing them does not give a short, calm night.
        vacant=with_live(without(away, record.intervals["partner"]), "vacant"),
        visible=with_live(record.reviewed("visible"), "pauses_visible"),
        motion=with_live(record.reviewed("movement"), "motion"),
        rates=record.rates[~of_nobody],
        disturbances=sorted(
            [*record.events.values(), *_live_pauses(record, judged)], key=lambda each: each.span
        ),
        has_review=bool(len(judged)),
    )


def _unreviewed(record: SleepRecord, judged: Intervals) -> Intervals:
    """The time that is left to the live readings. The review skips gaps on purpose."""
    if not len(judged):
        return record.covered
    rest = without(record.covered, union(judged, record.intervals["no_data"]))
    return rest[np.diff(rest)[:, 0] > _SEAM_S]


def _live_pauses(record: SleepRecord, judged: Intervals) -> list[Disturbance]:
    """Those on which the review has had no say. It gives a pause only once that has ended."""
    pauses = list(record.pauses.values())
    spans = np.reshape([pause.span for pause in pauses], (-1, 2))
    # Of a pause that runs past noon, the end is in the next night's record.
    ends_s = spans[:, 1:].clip(max=record.span[1])
    settled_s = overlap_s(judged, ends_s - (_SEAM_S, 0))
    settled_s += overlap_s(record.reviewed(*EVENT_KINDS), spans)
    return [pause for pause, settled in zip(pauses, settled_s, strict=True) if not settled]
