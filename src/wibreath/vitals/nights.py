"""What a night adds up to, for the command, the report, the page and MQTT alike."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta

import numpy as np

from wibreath.vitals.counted import counted
from wibreath.vitals.intervals import Intervals, overlap_s, total_s, union
from wibreath.vitals.sleep_record import Disturbance, SleepRecord, rate_percentiles_bpm

NOT_AN_INDEX = (
    "Pauses or disturbances an hour is not an apnea-hypopnea index, "
    "and this is not a medical device."
)
# A count an hour needs this much time in which an event would have shown, and this share.
_LEAST_VISIBLE_S = 15 * 60
_LEAST_VISIBLE_SHARE = 0.25
_MOSTLY_VISIBLE_SHARE = 0.8
_USUAL_NIGHT_S = 8 * 3600
_SHORTEST_STAY_S = 15 * 60
_BREAK_IN_A_STAY_S = 5 * 60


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

    @property
    def warning(self) -> str | None:
        """Why the counts may be too low. Whatever shows a count shows this too."""
        if not self.occupied_s and not self.vacant_s:
            return "Not judged: the sensor gave no usable data."
        if not self.occupied_s:
            return "Not judged: nobody was detected."
        share = self.pauses_visible_share or 0.0
        seen = f"{share:.0%} of the night"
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
        return None


def night_of(unix_time_s: float) -> str:
    """A night runs from noon to noon in local time, and has the date of its evening.

    >>> night_of(datetime(2026, 3, 2, 3, 30).timestamp())
    '2026-03-01'
    """
    return (datetime.fromtimestamp(unix_time_s) - timedelta(hours=12)).date().isoformat()


def last_night_of(unix_time_s: float) -> str:
    """What "last night" means at a time: from 4 in the morning, the night that is then ending."""
    return night_of(unix_time_s - 16 * 3600)


def night_span(night: str) -> tuple[float, float]:
    noon = datetime.combine(date.fromisoformat(night), time(12))
    return noon.timestamp(), (noon + timedelta(days=1)).timestamp()


def summarize(record: SleepRecord, source: str, night: str | None, person: int = 1) -> Night:
    """The figures of one sleeper's night. `night` is its date, or None if that is not known.

    >>> record = SleepRecord()
    >>> for name in ("recorded", "occupied", "pauses_visible"):
    ...     record.intervals[name] = union([(0, 2 * 3600)])
    >>> night = summarize(record, "bedroom", "2026-03-01")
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
    start_s, end_s = _bedtime(occupied)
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
    )


def _bedtime(occupied: Intervals) -> tuple[float | None, float | None]:
    """From the first stay to the last. Short visits count only if there is no long stay."""
    stays = union(occupied, bridge_s=_BREAK_IN_A_STAY_S)
    if (long := np.diff(stays)[:, 0] >= _SHORTEST_STAY_S).any():
        stays = stays[long]
    return (float(stays[0, 0]), float(stays[-1, 1])) if len(stays) else (None, None)
