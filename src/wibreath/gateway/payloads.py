"""Readings and events as the JSON objects that MQTT and the web API share."""

from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from wibreath.gateway.events import Apnea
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
