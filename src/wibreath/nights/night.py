"""What a night adds up to, for the command, the report, the page and MQTT alike."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from wibreath.nights.counted import counted
from wibreath.nights.intervals import Intervals, overlap_s, total_s, union, without
from wibreath.nights.sleep_record import Disturbance, SleepRecord, rate_percentiles_bpm
from wibreath.nights.sleeps import Window, night_span, stays

# A count an hour needs this much time in which an event would have shown, and this share.
_LEAST_VISIBLE_S = 15 * 60
_LEAST_VISIBLE_SHARE = 0.25
_MOSTLY_VISIBLE_SHARE = 0.8
_USUAL_NIGHT_S = 8 * 3600
_SHORT_NIGHT_S = 5 * 3600  # After more than this, people often switch off before they get up.
# The recording has stopped if the minutes after the last stay hold no more than seconds of data.
_AFTER_A_STAY_S, _STRAY_DATA_S = 600, 10


@dataclass(frozen=True)
class Usual:
    """The medians of some earlier nights of a sleeper."""

    nights: int
    median_bpm: float | None
    pauses_per_hour: float | None
    disturbances_per_hour: float | None


@dataclass(frozen=True)
class Night:
    """One sleeper's night. docs/nights.md defines each figure, and None is "not known"."""

    source: str
    night: str | None
    person: int
    start_unix_s: float | None
    end_unix_s: float | None
    occupied_s: float
    vacant_s: float
    unknown_s: float
    rate_share: float | None
    median_bpm: float | None
    low_bpm: float | None
    high_bpm: float | None
    restless_share: float | None
    movements: int
    pauses: int
    longest_pause_s: float | None
    pauses_per_hour: float | None
    pauses_visible_s: float
    pauses_visible_share: float | None
    second_person_share: float | None = None
    links: dict[str, float | None] = field(default_factory=dict)
    disturbances: int | None = None
    disturbances_per_hour: float | None = None
    disturbances_visible_share: float | None = None
    waking_share: float | None = None
    since_unix_s: float | None = None
    until_unix_s: float | None = None
    stopped_in_bed: bool = False
    is_nap: bool = False
    naps: tuple["Night", ...] = ()
    # These two depend on when the night is read, so the history's reader sets them.
    in_progress: bool = False
    usual: Usual | None = None

    @property
    def window(self) -> Window:
        """The time that it sums up. A night of an older version runs from noon to noon."""
        if self.since_unix_s is not None and self.until_unix_s is not None:
            return self.since_unix_s, self.until_unix_s
        return night_span(self.night) if self.night else (-math.inf, math.inf)

    @property
    def parts(self) -> tuple["Night", ...]:
        return self, *self.naps

    @property
    def whole_window(self) -> Window:
        return window_of(self.parts)

    @property
    def is_judged(self) -> bool:
        return self.pauses_per_hour is not None

    @property
    def is_short(self) -> bool:
        """Too short to be judged, however good the signal."""
        return self.occupied_s < _LEAST_VISIBLE_S

    @property
    def ended_early(self) -> bool:
        """Whether much of the night may be missing. A recording without a date is just a sample."""
        is_a_night = self.night is not None and not self.is_nap
        return is_a_night and not self.in_progress and self.occupied_s < _SHORT_NIGHT_S

    @property
    def stopped_early(self) -> bool:
        was_clear = self.pauses_visible_s >= _LEAST_VISIBLE_S  # Else that is the graver fault.
        return self.stopped_in_bed and self.ended_early and was_clear

    @property
    def has_long_absences(self) -> bool:
        """Between its first and last stay. A sleeper in a blind spot looks like an empty bed."""
        span_s = (self.end_unix_s or 0) - (self.start_unix_s or 0)
        return self.occupied_s < _MOSTLY_VISIBLE_SHARE * min(span_s, _USUAL_NIGHT_S)

    @property
    def warning(self) -> str | None:
        """Why the counts may be too low. Whatever shows a count shows this too."""
        if not self.occupied_s and not self.vacant_s:
            return "Not judged: the sensor gave no usable data."
        if not self.occupied_s:
            return "Not judged: nobody was detected."
        share = self.pauses_visible_share or 0.0
        seen = f"{share:.0%} of the night"
        if self.stopped_early:
            stopped = "the recording stopped with the sleeper still in bed"
            if self.is_judged:
                return f"Partly judged: {stopped}."
            return f"Not judged: {stopped}, so a pause would have shown for only {seen}."
        if not self.pauses_visible_s:
            return "Not judged: at no time was it known that a pause would show."
        if self.pauses_visible_s < _LEAST_VISIBLE_S:
            return f"Not judged: a pause would have shown for under {_LEAST_VISIBLE_S // 60} min."
        if self.pauses_per_hour is None:
            return f"Not judged: a pause would have shown for only {seen}."
        if share < _MOSTLY_VISIBLE_SHARE:
            return f"Partly judged: a pause would have shown for {seen}."
        if self.disturbances_visible_share is None:
            return None
        if (share := self.disturbances_visible_share) < _MOSTLY_VISIBLE_SHARE:
            seen = f"{share:.0%} of the night"
            return f"Partly judged: shallow breathing would have shown for {seen}."
        if self.disturbances_per_hour is None:
            return "Partly judged: too little was reviewed to count shallow breathing."
        if self.has_long_absences:
            return "Partly judged: the sleeper was up or out of sight for much of the night."
        return None


def window_of(nights: Iterable[Night]) -> Window:
    """The time that holds them all."""
    ends_s = [end_s for night in nights for end_s in night.window]
    return min(ends_s), max(ends_s)


def add_up(
    record: SleepRecord,
    source: str,
    night: str | None,
    person: int = 1,
    window: Window | None = None,
) -> Night:
    """The figures of one sleeper's night.

    Args:
        night: Its date, or None if that is not known.
        window: The time to which the record was cut, if it was.

    >>> record = SleepRecord()
    >>> for name in ("recorded", "occupied", "pauses_visible"):
    ...     record.intervals[name] = union([(0, 2 * 3600)])
    >>> night = add_up(record, "bedroom", None)
    >>> night.occupied_s, night.pauses_per_hour, night.warning
    (7200.0, 0.0, None)
    """
    intervals, (first_s, last_s), found = record.intervals, record.span, counted(record)
    occupied, pauses = found.occupied, found.pauses
    occupied_s, vacant_s = total_s(occupied), total_s(found.vacant)
    unknown_s = max(last_s - first_s - occupied_s - vacant_s, 0.0)
    # Unknown time counts as night, or a sensor that failed at midnight would report a short one.
    night_s = max(occupied_s, min(occupied_s + unknown_s, _USUAL_NIGHT_S))

    def occupied_in_s(of: Intervals) -> float:
        return float(overlap_s(occupied, of).sum())

    def share(of: Intervals, whole_s: float = occupied_s) -> float | None:
        return round(occupied_in_s(of) / whole_s, 3) if whole_s else None

    def per_hour(events: Iterable[Disturbance], visible: Intervals) -> float | None:
        visible_s = occupied_in_s(visible)
        if visible_s < max(_LEAST_VISIBLE_S, _LEAST_VISIBLE_SHARE * night_s):
            return None
        count = int(np.count_nonzero(overlap_s(visible, [event.span for event in events])))
        return round(3600 * count / visible_s, 2)

    # The live look finds no shallow breathing and no waking, so its time would dilute them.
    in_bed, reviewed_visible = record.reviewed("in_bed"), record.reviewed("visible")
    low, median, high = rate_percentiles_bpm(found.rates) if len(found.rates) else [None] * 3
    ends_s = stays(occupied).ravel().tolist()
    start_s, end_s = (ends_s[0], ends_s[-1]) if ends_s else (None, None)
    since_s, until_s = window or (None, None)
    return Night(
        source=source,
        night=night,
        person=person,
        start_unix_s=start_s,
        end_unix_s=end_s,
        occupied_s=round(occupied_s, 1),
        vacant_s=round(vacant_s, 1),
        unknown_s=round(unknown_s, 1),
        rate_share=share(intervals["rated"]),
        median_bpm=median,
        low_bpm=low,
        high_bpm=high,
        restless_share=share(found.motion),
        movements=len(found.motion),
        pauses=len(pauses),
        longest_pause_s=max((round(pause.duration_s, 1) for pause in pauses), default=None),
        pauses_per_hour=per_hour(pauses, found.visible),
        pauses_visible_s=round(occupied_in_s(found.visible), 1),
        pauses_visible_share=share(found.visible, night_s),
        second_person_share=share(intervals["second_person"]),
        links={name: share(seeing) for name, seeing in record.links.items()},
        disturbances=len(found.disturbances) if found.has_review else None,
        disturbances_per_hour=per_hour(found.disturbances, reviewed_visible),
        disturbances_visible_share=share(reviewed_visible, night_s) if found.has_review else None,
        waking_share=share(record.reviewed("restless"), total_s(in_bed)),
        since_unix_s=since_s,
        until_unix_s=until_s,
        stopped_in_bed=end_s is not None and _stops(record, end_s, until_s or math.inf),
    )


def _stops(record: SleepRecord, end_s: float, until_s: float) -> bool:
    """Whether the data ends when the last stay does, and not just because the record was cut."""
    intervals = record.intervals
    heard = union(
        without(intervals["recorded"], intervals["no_data"]),
        intervals.get("unseen", ()),
        record.reviewed("in_bed", "away"),
    )
    later_s = overlap_s(heard, (end_s, end_s + _AFTER_A_STAY_S))[0]
    return bool(later_s < _STRAY_DATA_S and until_s - end_s > _AFTER_A_STAY_S)
