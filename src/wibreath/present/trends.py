"""One sleeper's nights over weeks, as HTML."""

from collections.abc import Callable, Sequence
from datetime import date, timedelta
from statistics import median

from wibreath.present.charts import trend_chart
from wibreath.present.html import anchor, columns, note, table
from wibreath.present.times import duration, evening
from wibreath.present.words import number, pause_count
from wibreath.vitals.nights import Night

_RECENT = timedelta(days=7)
_DISTURBANCES, _PAUSES = "Disturbances an hour", "Pauses an hour"
_FIGURES: dict[str, Callable[[Night], float | None]] = {
    _DISTURBANCES: lambda night: night.disturbances_per_hour,
    _PAUSES: lambda night: night.pauses_per_hour,
    "Hours occupied": lambda n: n.occupied_s / 3600 if n.occupied_s or n.vacant_s else None,
    "Median rate": lambda night: night.median_bpm,
    "Restless, %": lambda night: night.restless_share and 100 * night.restless_share,
}


def trends(nights: Sequence[Night], days: tuple[date, date], link: Callable[[Night], str]) -> str:
    """A chart for each figure, and a list of the nights."""
    sections = {}
    has_review = any(night.disturbances is not None for night in nights)
    for title, figure in _FIGURES.items():
        if title == _DISTURBANCES and not has_review:
            continue
        values = [(night, figure(night)) for night in nights]
        counts = values if title in (_DISTURBANCES, _PAUSES) else ()
        doubtful = {night.night for night, value in counts if night.warning or value is None}
        heading = f"{title} <span>{_change(values, days[1] - _RECENT)}</span>"
        sections[heading] = trend_chart(title, values, days, link, doubtful)
    rows = (
        (
            anchor(link(night), evening(night.night or "")),
            duration(night.occupied_s),
            pause_count(night),
            _per_hour(night, night.pauses_per_hour),
            *[_per_hour(night, night.disturbances_per_hour)] * has_review,
        )
        for night in reversed(nights)
    )
    return (
        columns(sections, "trends")
        + note("Amber marks a night that could not be judged, or only in part.")
        + table(rows, ("Night", "Occupied", "Pauses", "An hour", *[_DISTURBANCES] * has_review))
    )


def _change(values: Sequence[tuple[Night, float | None]], divide: date) -> str:
    """The median of the last week, beside that of the weeks before."""
    recent: list[float] = []
    earlier: list[float] = []
    for night, value in values:
        if value is not None and night.occupied_s:
            (recent if (night.night or "") > divide.isoformat() else earlier).append(value)
    parts = (("last week", recent), ("before", earlier))
    return ", ".join(f"{name} {median(known):.1f}" for name, known in parts if known)


def _per_hour(night: Night, per_hour: float | None) -> str:
    if per_hour is None:
        return "not judged"
    return number(per_hour) + (", in part" if night.warning else "")
