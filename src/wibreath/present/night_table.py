"""Nights as a table for a terminal."""

from collections.abc import Callable, Iterator, Sequence

from wibreath.present.tables import plain, printable
from wibreath.present.times import duration
from wibreath.present.words import (
    UNKNOWN,
    bedtime,
    number,
    pause_count,
    second_person_hint,
    sleeper_name,
)
from wibreath.vitals.nights import NOT_AN_INDEX, Night


def _rate(night: Night) -> str:
    if night.median_bpm is None:
        return UNKNOWN
    return f"{night.median_bpm:.1f} ({night.low_bpm:.0f}-{night.high_bpm:.0f})"


def _name(night: Night) -> str:
    return printable(sleeper_name(night.source, night.person))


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
    "": lambda night: (night.warning or "").partition(":")[0].lower(),
}


def night_lines(nights: Sequence[Night]) -> Iterator[str]:
    """A row for each night, and then the remarks on the last one."""
    rows = ([cell(night) for cell in _COLUMNS.values()] for night in nights)
    # Not every terminal has a dash.
    rows = (["-" if cell == UNKNOWN else cell for cell in row] for row in rows)
    yield from plain([list(_COLUMNS), *rows])
    yield ""
    for night in nights:
        if night.night == nights[-1].night:
            for remark in filter(None, (night.warning, second_person_hint(night), _links(night))):
                yield f"{_name(night)}: {remark}"
    yield "`visible` is the share of the night in which a pause would have shown."
    yield NOT_AN_INDEX
