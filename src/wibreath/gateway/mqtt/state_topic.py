"""The `state` topic: how one sleeper is now, in values that change seldom.

Home Assistant stores a row whenever a value changes. So a change of state shows at once, while
numbers that differ at every reading are held for a while.
"""

import math
import time
from typing import Any

from wibreath.reading import link_states
from wibreath.update import Update

HEARTBEAT_S = 60.0
_DIAGNOSTICS_SLOWER = 5
_QUALITY_STEP = 0.25


class StateTopic:
    """Decides what the topic says, and when.

    Attributes:
        open_pause: The `apnea_start` that has been sent without its end. The broker keeps it
            with the state, so that the next run can end it if this one is killed.
    """

    def __init__(self, source: str, person: int, every_s: float) -> None:
        self.open_pause: dict[str, Any] | None = None
        self._names = {"source": source, "person": person}
        self._every_s = every_s
        self._latest: Update | None = None
        self._shown = _unknown()
        self._rate_t = self._diagnostics_t = -math.inf
        self._sent: dict[str, Any] | None = None
        self._sent_s = 0.0

    def update(self, update: Update, entry: dict[str, Any]) -> None:
        """`entry` is this sleeper's part of the reading."""
        reading, shown = update.reading, self._shown
        rate_bpm, quality = entry.get("rate_bpm"), update.health.quality
        changed = entry["state"] != shown["state"]
        came_or_went = (rate_bpm is None) != (shown["rate_bpm"] is None)
        if changed or came_or_went or abs(reading.t - self._rate_t) >= self._every_s:
            shown["rate_bpm"], self._rate_t = rate_bpm, reading.t
        due = abs(reading.t - self._diagnostics_t) >= _DIAGNOSTICS_SLOWER * self._every_s
        if due:
            self._diagnostics_t = reading.t
        if due or changed:
            shown["confidence"] = reading.confidence
        if due or abs(quality - shown["link"]["quality"]) > _QUALITY_STEP:
            shown["link"] = {"quality": quality}
        shown["state"], shown["occupied"] = entry["state"], reading.occupied
        shown["pauses_visible"] = bool(entry.get("pauses_visible"))
        links = link_states(reading.details)
        if due or _silent(links) != _silent(shown["links"]):
            shown["links"] = links
        self._latest = update

    def withdraw(self, older_than_s: float = -math.inf) -> None:
        """Show `no_data` in place of a reading that is too old to count as current."""
        if self._latest and self._latest.age_s > older_than_s:
            self._latest, self._shown, self._diagnostics_t = None, _unknown(), -math.inf

    def due_payload(self) -> dict[str, Any] | None:
        """The payload, if it has changed or it is time to show that it still holds."""
        payload = self._names | self._shown | {"open_pause": self.open_pause}
        is_overdue = self._latest and time.monotonic() - self._sent_s > HEARTBEAT_S
        if payload == self._sent and not is_overdue:
            return None
        self._sent, self._sent_s = payload, time.monotonic()
        return payload

    def repeat(self) -> None:
        """Make the payload due again, even if it has not changed."""
        self._sent = None


def _unknown() -> dict[str, Any]:
    return {
        "state": "no_data",
        "rate_bpm": None,
        "confidence": 0.0,
        "occupied": None,
        "pauses_visible": False,
        "link": {"quality": 0.0},
        "links": {},
    }


def _silent(links: dict[str, str]) -> dict[str, bool]:
    return {name: state == "no_data" for name, state in links.items()}
