"""A night as HTML, for the report and for the page. Text from users is escaped here."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template

from wibreath import __version__
from wibreath.nights.answer import answer, extra_advice
from wibreath.nights.counted import counted
from wibreath.nights.html.charts import night_chart, night_view
from wibreath.nights.intervals import total_s
from wibreath.nights.night import NOT_AN_INDEX, Night
from wibreath.nights.sleep_record import Disturbance, SleepRecord
from wibreath.nights.words import (
    KIND_LABELS,
    STATE_LABELS,
    bedtime,
    disturbance_count,
    number,
    pause_count,
    second_person_hint,
    sleeper_name,
)
from wibreath.present import palette
from wibreath.present.times import TimeFormat, duration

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


def night_card(night: Night, subtitle: str, chart: str, *rest: str) -> str:
    """The answer comes first, then the chart, and only then the figures."""
    kind = "answer warning" if night.warning else "answer"
    remarks = "".join(map(note, filter(None, (extra_advice(night), second_person_hint(night)))))
    return card(
        sleeper_name(night.source, night.person) + ", nap" * night.is_nap,
        subtitle,
        f'<div><p class="{kind}">{escape(answer(night))}</p>{remarks}</div>',
        chart,
        _figures(night),
        *rest,
    )


def report_card(night: Night, record: SleepRecord, biomarkers: Mapping[str, float] | None) -> str:
    first_s, last_s = record.span
    return night_card(
        night,
        f"{duration(last_s - first_s)}, method {', '.join(sorted(record.methods))}",
        night_chart(record, night_view(night, record), TimeFormat(night.night is not None)),
        details(night, record, biomarkers),
    )


def details(
    night: Night,
    record: SleepRecord,
    biomarkers: Mapping[str, float] | None = None,
    link: Callable[[Disturbance], str] | None = None,
) -> str:
    """Every event, and the lesser tables. `link` gives each event an address."""
    sections = {"Time in each state": _states(record)}
    if night.links:
        shares = [(escape(name), number(share, ".0%")) for name, share in night.links.items()]
        explained = note("The share of the time in bed in which each followed a chest.")
        sections["Links"] = table(shares) + explained
    if biomarkers is not None:
        sections["Biomarkers"] = _biomarkers(biomarkers)
    return _events(night, record, link) + columns(sections)


def _figures(night: Night) -> str:
    def counted_events(per_hour: float | None) -> str:
        return "could not be judged" if per_hour is None else f"{per_hour:.1f} an hour"

    spread = f"mostly {number(night.low_bpm)} to {number(night.high_bpm)}"
    rated = f"{spread}, known for {number(night.rate_share, '.0%')} of the time in bed"
    longest = f", the longest {duration(night.longest_pause_s or 0)}" * bool(night.pauses)
    clear = f"a pause would have shown for {duration(night.pauses_visible_s)}"
    moved = {0: "no movement seen", 1: "in one spell"}.get(night.movements)
    tiles = [
        ("In bed", duration(night.occupied_s), bedtime(night)),
        ("Pauses", pause_count(night), counted_events(night.pauses_per_hour) + longest),
        ("Breaths a minute", number(night.median_bpm), rated if night.median_bpm else "not known"),
        ("Clear signal", number(night.pauses_visible_share, ".0%"), clear),
        ("Moving", number(night.restless_share, ".1%"), moved or f"in {night.movements} spells"),
    ]
    if night.disturbances is not None:
        per_hour = counted_events(night.disturbances_per_hour)
        tiles.insert(2, ("With shallow spells", disturbance_count(night), per_hour))
        waking = number(night.waking_share, ".0%")
        tiles.append(("Restless waking", waking, "which counts toward no figure an hour"))
    items = (f"<div><dt>{name}</dt><dd><b>{it}</b> {note}</dd></div>" for name, it, note in tiles)
    return f'<dl class="figures">{"".join(items)}</dl>'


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
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def remark(event: Disturbance) -> str:
    """How a live pause ended, or what the review took an event for."""
    if event.kind == "apnea":
        return _ENDINGS.get(event.ended_by, "cut off")
    return KIND_LABELS[event.kind].lower()


def _events(night: Night, record: SleepRecord, link: Callable[[Disturbance], str] | None) -> str:
    clock, items = TimeFormat(dated=night.night is not None), []
    for index, event in enumerate(counted(record).disturbances):
        when = clock.label(event.start_unix_s)
        if link:
            when = f'<a href="{escape(link(event))}" data-event="{index}">{when}</a>'
        items.append(f"<li>{when} <span>{duration(event.duration_s)}</span> {remark(event)}</li>")
    per_hour = night.pauses_per_hour if night.disturbances is None else night.disturbances_per_hour
    listed = f'<ol class="night-events">{"".join(items)}</ol>'
    if not items:
        listed = note("Not judged." if per_hour is None else "None seen.")
    title = "Pauses" if night.disturbances is None else "Pauses and shallow spells"
    count = f"<span>{len(items)} in all</span>" * bool(items)
    return f"<section><h3>{title} {count}</h3>{listed}</section>"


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
    return (files(__package__) / name).read_text(encoding="utf-8")
