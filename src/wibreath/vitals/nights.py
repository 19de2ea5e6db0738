"""What a night adds up to, for the command, the report, the page and MQTT alike."""

from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta

import numpy as np

from wibreath.vitals.intervals import Intervals, overlap_s, total_s, union
from wibreath.vitals.sleep_record import SleepRecord, rate_percentiles_bpm

NOT_AN_INDEX = "Pauses an hour is not an apnea-hypopnea index, and this is not a medical device."
# Pauses an hour needs this much time in which a pause would have shown, and this share.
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

    @property
    def warning(self) -> str | None:
        """Why the count of pauses may be too low. Whatever shows the count shows this too."""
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
    intervals, (first_s, last_s) = record.intervals, record.span
    occupied, visible = intervals["occupied"], intervals["pauses_visible"]
    occupied_s, visible_s = total_s(occupied), float(overlap_s(occupied, visible).sum())
    vacant_s = total_s(intervals["vacant"])
    unknown_s = max(last_s - first_s - occupied_s - vacant_s, 0.0)
    # Unknown time counts as night, or a sensor that failed at midnight would report a short one.
    night_s = max(occupied_s, min(occupied_s + unknown_s, _USUAL_NIGHT_S))

    def share(of: Intervals) -> float | None:
        inside_s = float(overlap_s(occupied, of).sum())
        return round(inside_s / occupied_s, 3) if occupied_s else None

    pauses = [pause.span for pause in record.pauses.values()]
    per_hour = None
    if visible_s >= max(_LEAST_VISIBLE_S, _LEAST_VISIBLE_SHARE * night_s):
        per_hour = round(3600 * int(np.count_nonzero(overlap_s(visible, pauses))) / visible_s, 2)
    low, median, high = rate_percentiles_bpm(record.rates) if len(record.rates) else [None] * 3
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
        restless_share=share(intervals["motion"]),
        movements=len(intervals["motion"]),
        pauses=len(pauses),
        longest_pause_s=max((round(p.duration_s, 1) for p in record.pauses.values()), default=None),
        pauses_per_hour=per_hour,
        pauses_visible_s=round(visible_s, 1),
        pauses_visible_share=round(visible_s / night_s, 3) if night_s else None,
        second_person_share=share(intervals["second_person"]),
        links={name: share(seeing) for name, seeing in record.links.items()},
    )


def _bedtime(occupied: Intervals) -> tuple[float | None, float | None]:
    """From the first stay to the last. Short visits count only if there is no long stay."""
    stays = union(occupied, bridge_s=_BREAK_IN_A_STAY_S)
    if (long := np.diff(stays)[:, 0] >= _SHORTEST_STAY_S).any():
        stays = stays[long]
    return (float(stays[0, 0]), float(stays[-1, 1])) if len(stays) else (None, None)
