"""Readings, events and nights as the JSON objects that the outputs and commands share."""

from collections.abc import Iterable
from dataclasses import asdict, fields
from datetime import UTC, datetime
from itertools import groupby
from typing import Any

from wibreath.nights.answer import advice, answer
from wibreath.nights.events import Apnea
from wibreath.nights.night import Night
from wibreath.nights.words import NOT_AN_INDEX
from wibreath.update import Update


def iso_time(unix_time_s: float) -> str:
    return datetime.fromtimestamp(unix_time_s, UTC).isoformat(timespec="milliseconds")


def reading_payload(update: Update) -> dict[str, Any]:
    return update.reading.to_dict() | {
        "time": iso_time(update.unix_time_s),
        "unix_time_s": update.unix_time_s,
        "link": asdict(update.health),
    }


def event_payload(event: Apnea) -> dict[str, Any]:
    return {
        "event_type": "apnea_end" if event.phase == "end" else "apnea_start",
        "source": event.source,
        "start": iso_time(event.start_unix_s),
        "start_unix_s": event.start_unix_s,
        "duration_s": event.duration_s,
        "ended_by": event.ended_by,
        "person": event.person,
    }


def night_payload(night: Night) -> dict[str, Any]:
    """A recording that has no date has no `start` and `end` either."""
    times_s = {"start": night.start_unix_s, "end": night.end_unix_s}
    times = {k: iso_time(s) if night.night and s is not None else None for k, s in times_s.items()}
    parts = {"naps": [*map(night_payload, night.naps)], "usual": night.usual and vars(night.usual)}
    words = {"warning": night.warning, "note": NOT_AN_INDEX}
    return vars(night) | parts | times | words | {"summary": answer(night), "advice": advice(night)}


def night_payloads(nights: Iterable[Night]) -> list[dict[str, Any]]:
    """One for each sensor and night. As in a reading, two sleepers are listed in `people`."""
    payloads = []
    for _, same in groupby(nights, lambda night: (night.night, night.source)):
        people = [night_payload(night) for night in same]
        payloads.append(people[0] | {"people": people} if len(people) > 1 else people[0])
    return payloads


def last_night_payload(night: Night | None) -> dict[str, Any]:
    """Has every key even if last night was not recorded, so that no older figure stays."""
    if night:
        return night_payload(night)
    keys = [*(field.name for field in fields(Night)), "start", "end"]
    warning = "Not judged: the night was not recorded."
    to_try = "check that the gateway runs all night"
    words = {"warning": warning, "summary": f"{warning[:-1]}; {to_try}.", "advice": to_try}
    return dict.fromkeys(keys) | words | {"note": NOT_AN_INDEX}
