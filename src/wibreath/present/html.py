"""A night as HTML, for the report and for the page. Text from users is escaped here."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template

from wibreath import __version__
from wibreath.present import palette
from wibreath.present.charts import night_chart
from wibreath.present.times import TimeFormat, duration
from wibreath.present.words import (
    KIND_LABELS,
    STATE_LABELS,
    bedtime,
    disturbance_count,
    number,
    pause_count,
    second_person_hint,
    sleeper_name,
)
from wibreath.vitals.counted import counted
from wibreath.vitals.intervals import total_s
from wibreath.vitals.nights import NOT_AN_INDEX, Night
from wibreath.vitals.sleep_record import Disturbance, SleepRecord

REPORT_SIGNATURE = '<meta name="generator" content="wibreath'
_BIOMARKERS = {
    "ie_ratio": ("Inhale over exhale time", ".2f"),
    "phase_ratio": ("Shorter over longer phase", ".2f"),
    "tidal_variability": ("Variability of depth", ".0%"),
    "approximate_entropy": ("Approximate entropy", ".2f"),
}
_ENDINGS: dict[str | None, str] = {
    "breathing": "then breathing",
    "motion": "then motion",
    "absent": "then absent",
}


def style() -> str:
    return palette.css() + _resource("style.css")


def report(title: str, period: str, cards: Iterable[str]) -> str:
    return Template(_resource("report.html")).substitute(
        title=escape(title),
        period=escape(period),
        style=style(),
        sensors="\n".join(cards),
        version=__version__,
        caution=NOT_AN_INDEX,
    )


def card(title: str, subtitle: str, *parts: str) -> str:
    header = f'<header><h2>{escape(title)}</h2><p class="note">{escape(subtitle)}</p></header>'
    return f'<article class="card night-card">{header}{"".join(parts)}</article>'


def night_card(
    night: Night,
    record: SleepRecord,
    span: tuple[float, float],
    biomarkers: Mapping[str, float] | None = None,
    link: Callable[[Disturbance], str] | None = None,
) -> str:
    """`span` is the time that the chart shows, and `link` gives each event an address."""
    clock = TimeFormat(dated=night.night is not None)
    title = "Pauses" if night.disturbances is None else "Disturbances"
    sections = {title: _events(night, record, clock, link), "Time in each state": _states(record)}
    if night.links:
        shares = [(escape(name), number(share, ".0%")) for name, share in night.links.items()]
        explained = note("The share of the occupied time in which each followed a chest.")
        sections["Links"] = table(shares) + explained
    if biomarkers is not None:
        sections["Biomarkers"] = _biomarkers(biomarkers)
    first_s, last_s = record.span
    return card(
        sleeper_name(night.source, night.person),
        f"{duration(last_s - first_s)}, method {', '.join(sorted(record.methods))}",
        figures(night),
        night_chart(record, span, clock, link),
        columns(sections),
    )


def figures(night: Night) -> str:
    """The night at a glance, with its warning."""
    spread = f"a minute, mostly {number(night.low_bpm)} to {number(night.high_bpm)}"
    longest = f"the longest {duration(night.longest_pause_s or 0)}"
    moved = {0: "no movement seen", 1: "in one spell"}.get(night.movements)
    judged = night.pauses_per_hour is not None
    visible = f"{duration(night.pauses_visible_s)}, {number(night.pauses_visible_share, '.0%')}"
    tiles = [
        ("Occupied", duration(night.occupied_s), bedtime(night)),
        ("Pauses an hour", number(night.pauses_per_hour), f"visible for {visible}"),
        ("Pauses", pause_count(night), longest if night.pauses else "none seen" * judged),
        ("Median rate", number(night.median_bpm), spread if night.median_bpm else "none measured"),
        ("Coverage", number(night.rate_share, ".0%"), "of the occupied time has a rate"),
        ("Restless", number(night.restless_share, ".1%"), moved or f"in {night.movements} spells"),
    ]
    if night.disturbances is not None:
        count = f"{disturbance_count(night)} in all: pauses and shallow breathing"
        tiles.insert(1, ("Disturbances an hour", number(night.disturbances_per_hour), count))
        waking = number(night.waking_share, ".0%")
        tiles.append(("Restless waking", waking, "which counts toward no figure an hour"))
    partner = note(text) if (text := second_person_hint(night)) else ""
    items = (f"<div><dt>{name}</dt><dd><b>{it}</b> {note}</dd></div>" for name, it, note in tiles)
    return f'{warning(night.warning)}<dl class="figures">{"".join(items)}</dl>{partner}'


def warning(text: str | None) -> str:
    return f'<p class="warning">{escape(text)}</p>' if text else ""


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def anchor(address: str, text: str, current: bool = False) -> str:
    mark = ' aria-current="page"' if current else ""
    return f'<a href="{escape(address)}"{mark}>{escape(text)}</a>'


def columns(sections: Mapping[str, str], kind: str = "") -> str:
    """Headings and content are HTML."""
    parts = (f"<section><h3>{title}</h3>{html}</section>" for title, html in sections.items())
    return f'<div class="columns {kind}">{"".join(parts)}</div>'


def table(rows: Iterable[Sequence[str]], headings: Sequence[str] = ()) -> str:
    """Cells are HTML."""
    lines = ["".join(f"<th>{heading}</th>" for heading in headings)] if headings else []
    lines += ("".join(f"<td>{cell}</td>" for cell in row) for row in rows)
    return f'<div class="rows"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>'


def remark(event: Disturbance) -> str:
    """How a live pause ended, or what the review took an event for."""
    if event.kind == "apnea":
        return _ENDINGS.get(event.ended_by, "cut off")
    return KIND_LABELS[event.kind].lower()


def _events(
    night: Night, record: SleepRecord, clock: TimeFormat, link: Callable[[Disturbance], str] | None
) -> str:
    rows = []
    for event in counted(record).disturbances:
        when = clock.label(event.start_unix_s)
        cell = anchor(link(event), when) if link else when
        rows.append((cell, duration(event.duration_s), remark(event)))
    per_hour = night.pauses_per_hour if night.disturbances is None else night.disturbances_per_hour
    return table(rows) if rows else note("Not judged." if per_hour is None else "None seen.")


def _states(record: SleepRecord) -> str:
    first_s, last_s = record.span
    times_s = {
        f'<i data-state="{state}"></i>{label}': total_s(record.intervals[state])
        for state, label in STATE_LABELS.items()
    }
    if (unrecorded_s := last_s - first_s - total_s(record.intervals["recorded"])) >= 1:
        times_s["<i></i>Not recorded"] = unrecorded_s
    return table(
        (label, duration(time_s), f"{time_s / (last_s - first_s):.1%}")
        for label, time_s in times_s.items()
    )


def _biomarkers(found: Mapping[str, float]) -> str:
    rows = [(label, number(found.get(key), layout)) for key, (label, layout) in _BIOMARKERS.items()]
    text = "Medians over stretches of steady breathing."
    if not found:
        text = "No long enough stretch of steady breathing is stored."
    elif "ie_ratio" not in found:
        text += " Which way is inhalation was not known."
    return table(rows) + note(text)


def _resource(name: str) -> str:
    return (files("wibreath.present") / name).read_text(encoding="utf-8")
