"""A night as a card, for the report and for the page."""

from collections.abc import Callable, Mapping
from html import escape

from wibreath.nights.answer import answer, extra_advice
from wibreath.nights.counted import counted
from wibreath.nights.html.markup import card, columns, note, table
from wibreath.nights.intervals import total_s
from wibreath.nights.night import Night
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
from wibreath.present.times import TimeFormat, duration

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


def _events(night: Night, record: SleepRecord, link: Callable[[Disturbance], str] | None) -> str:
    clock, items = TimeFormat(dated=night.night is not None), []
    for index, event in enumerate(counted(record).disturbances):
        when = clock.label(event.start_unix_s)
        if link:
            when = f'<a href="{escape(link(event))}" data-event="{index}">{when}</a>'
        is_live = event.kind == "apnea"
        remark = _ENDINGS.get(event.ended_by, "cut off") if is_live else KIND_LABELS[event.kind]
        items.append(f"<li>{when} <span>{duration(event.duration_s)}</span> {remark.lower()}</li>")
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
