"""Nights, and their events, as tables for a terminal."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from wibreath.nights.answer import answer, extra_advice
from wibreath.nights.night import Night
from wibreath.nights.sleep_record import Disturbance
from wibreath.nights.words import (
    KIND_LABELS,
    NOT_AN_INDEX,
    UNKNOWN,
    bedtime,
    disturbance_count,
    number,
    pause_count,
    second_person_hint,
    sleeper_name,
)
from wibreath.present.tables import plain, printable
from wibreath.present.times import TimeFormat, duration


def _rate(night: Night) -> str:
    if night.median_bpm is None:
        return UNKNOWN
    return f"{night.median_bpm:.1f} ({night.low_bpm:.0f}-{night.high_bpm:.0f})"


def _name(night: Night) -> str:
    return printable(sleeper_name(night.source, night.person)) + " (nap)" * night.is_nap


def _links(night: Night) -> str | None:
    shares = [f"{printable(name)} {number(share, '.0%')}" for name, share in night.links.items()]
    return f"Its links followed a chest for: {', '.join(shares)}." if shares else None


_COLUMNS: dict[str, Callable[[Night], str]] = {
    "night": lambda night: night.night or UNKNOWN,
    "sensor": _name,
    "occupied": lambda night: duration(night.occupied_s),
    "when": bedtime,
    "rated": lambda night: number(night.rate_share, ".0%"),
    "bpm": _rate,
    "restless": lambda night: number(night.restless_share, ".1%"),
    "pauses": pause_count,
    "longest": lambda night: duration(night.longest_pause_s) if night.longest_pause_s else UNKNOWN,
    "an hour": lambda night: number(night.pauses_per_hour),
    "visible": lambda night: number(night.pauses_visible_share, ".0%"),
}
_REVIEW_COLUMNS: dict[str, Callable[[Night], str]] = {
    "disturbances": disturbance_count,
    "an hour": lambda night: number(night.disturbances_per_hour),
    "waking": lambda night: number(night.waking_share, ".0%"),
}


def _doubt(night: Night) -> str:
    return (night.warning or "").partition(":")[0].lower()


def night_lines(nights: Sequence[Night], last: Sequence[Night]) -> Iterator[str]:
    """A row for each night and nap, and then the answer for each sleeper's `last` night."""
    has_review = any(night.disturbances is not None for night in nights)
    columns = [*_COLUMNS.items(), *(_REVIEW_COLUMNS.items() if has_review else ()), ("", _doubt)]
    parts = (part for night in nights for part in night.parts)
    rows = ([cell(part) for _, cell in columns] for part in parts)
    # Not every terminal has a dash.
    rows = (["-" if cell == UNKNOWN else cell for cell in row] for row in rows)
    yield from plain([[heading for heading, _ in columns], *rows])
    yield ""
    for night in last:
        remarks = answer(night), extra_advice(night), second_person_hint(night), _links(night)
        yield from (f"{_name(night)}: {remark}" for remark in remarks if remark)
    yield ""
    if any("?" in pause_count(night) for night in nights):
        yield "`?` marks a count that could not be judged. It may be too low or too high."
    yield "`visible` is the share of the night in which a pause would have shown."
    if has_review:
        yield "`disturbances` are pauses and spells of shallow breathing together."
    yield NOT_AN_INDEX


def event_lines(
    events: Iterable[tuple[tuple[str, str, int], Disturbance]], dated: bool
) -> list[str]:
    """A row for each event, which comes with its night, sensor and person."""
    rows = (
        [
            night if dated else "-",
            sleeper_name(source, person),
            TimeFormat(dated).label(event.start_unix_s),
            duration(event.duration_s),
            KIND_LABELS[event.kind].lower(),
        ]
        for (night, source, person), event in events
    )
    return plain([["night", "sensor", "start", "length", "kind"], *rows])
