"""How times are written, in text and on an axis.

The report and the page need no matplotlib, so the ticks are chosen here.
"""

import math
from dataclasses import dataclass
from datetime import date, datetime, timedelta

_TICK_STEPS_S = (5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)


@dataclass(frozen=True)
class TimeFormat:
    """Local time of day, or time since the start for a recording that has no date."""

    dated: bool

    def label(self, time_s: float) -> str:
        if self.dated:
            return f"{datetime.fromtimestamp(time_s):%H:%M:%S}"
        minutes, seconds = divmod(round(max(time_s, 0)), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"

    def ticks(self, start_s: float, end_s: float, most: int) -> list[tuple[float, str]]:
        """About `most` round times from `start_s` to `end_s`, with their labels."""
        span_s = end_s - start_s
        whole_days_s = 86_400 * math.ceil(span_s / 86_400 / most)
        step_s = next((s for s in _TICK_STEPS_S if span_s <= most * s), whole_days_s)
        first_s = math.ceil(start_s + -(start_s + self._offset_s(start_s)) % step_s - 1e-3)
        return [(s, self.tick(s, step_s)) for s in range(first_s, math.floor(end_s) + 1, step_s)]

    def tick(self, time_s: float, step_s: float = 60) -> str:
        """A label with no more detail than ticks this far apart need."""
        if not self.dated or step_s < 60:
            return self.label(time_s)
        return f"{datetime.fromtimestamp(round(time_s)):{'%H:%M' if step_s < 86_400 else '%d %b'}}"

    def _offset_s(self, time_s: float) -> float:
        """What to add to a time, so that round numbers are round on this clock."""
        offset = datetime.fromtimestamp(time_s).astimezone().utcoffset() if self.dated else None
        return offset.total_seconds() if offset else 0.0

    def period(self, start_s: float, end_s: float) -> str:
        if not self.dated:
            return "Times count from the start of the recording"
        start, end = (datetime.fromtimestamp(time_s).astimezone() for time_s in (start_s, end_s))
        end_day = f"{end:%a} {end.day} {end:%b %Y}, " if end.date() != start.date() else ""
        return f"{start:%a} {start.day} {start:%b %Y, %H:%M} to {end_day}{end:%H:%M %Z}"


def week_ticks(first: date, last: date) -> list[tuple[int, str]]:
    """Up to six days that lie whole weeks apart, as their ordinals with their labels."""
    step = timedelta(weeks=math.ceil((last - first).days / 7 / 5) or 1)
    days = [last - step * n - step // 2 for n in range(6)]
    return [(day.toordinal(), f"{day.day} {day:%b}") for day in days if day >= first]


def evening(night: str, with_year: bool = True) -> str:
    """The name of a night, such as "Sun 1 Mar 2026"."""
    day = date.fromisoformat(night)
    return f"{day:%a} {day.day} {day:%b}" + f" {day:%Y}" * with_year


def duration(length_s: float) -> str:
    minutes, seconds = divmod(round(length_s), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    if not minutes:
        return f"{seconds} s"
    return f"{minutes} min {seconds} s" if seconds else f"{minutes} min"
