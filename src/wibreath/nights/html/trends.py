"""One sleeper's nights over weeks, as HTML."""

from collections.abc import Callable, Sequence
from datetime import date, timedelta
from statistics import median

from wibreath.nights.html.charts import trend_chart
from wibreath.nights.html.markup import anchor, columns, note, table
from wibreath.nights.night import Night
from wibreath.nights.words import number
from wibreath.present.times import evening

_RECENT = timedelta(days=7)
_DISTURBANCES, _PAUSES = "Pauses or shallow spells an hour", "Pauses an hour"
_RATE = "Breaths a minute"
_FIGURES: dict[str, Callable[[Night], float | None]] = {
    _DISTURBANCES: lambda night: night.disturbances_per_hour,
    _PAUSES: lambda night: night.pauses_per_hour,
    "Hours in bed": lambda n: n.occupied_s / 3600 if n.occupied_s or n.vacant_s else None,
    _RATE: lambda night: night.median_bpm,
    "Moving, %": lambda night: night.restless_share and 100 * night.restless_share,
}


def trends(nights: Sequence[Night], days: tuple[date, date], link: Callable[[Night], str]) -> str:
    """A chart for each figure, and a list of the nights."""
    sections = {}
    has_review = any(night.disturbances is not None for night in nights)
    for title, figure in _FIGURES.items():
        if title == _DISTURBANCES and not has_review:
            continue
        values = [(night, figure(night)) for night in nights]
        heading = f"{title} <span>{_change(values, days[1] - _RECENT)}</span>"
        sections[heading] = trend_chart(title, values, days, link, title != _RATE)
    rows = (
        (
            anchor(link(night), evening(night.night or "", with_year=False)),
            f"{night.occupied_s / 3600:.1f}",
            number(night.median_bpm),
            _per_hour(night, night.pauses_per_hour),
            *[_per_hour(night, night.disturbances_per_hour)] * has_review,
        )
        for night in reversed(nights)
    )
    headings = "Night", "Hours", "Rate", "Pauses an hour", *["With shallow"] * has_review
    return (
        columns(sections, "trends")
        + note("Amber marks a night with a warning, and a dot under the axis a missing figure.")
        + f'<div class="night-table">{table(rows, headings)}</div>'
        + note("* Judged only in part. ? Not judged.") * any(night.warning for night in nights)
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
    return "?" if per_hour is None else number(per_hour) + "*" * bool(night.warning)
