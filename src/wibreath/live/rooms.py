"""Live links, joined into rooms."""

import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import wibreath
from wibreath.reading import Reading
from wibreath.update import LinkHealth, Restart, Update, with_restart


class LiveRoom:
    """Gives a room's readings the times and the health of its links.

    Args:
        sensors: Those that belong to it, which are also reported one by one. With None, every
            link belongs to it, and only the room is reported.
    """

    def __init__(
        self, name: str, sensors: Collection[str] | None, settings: Mapping[str, Any], wait_s: float
    ) -> None:
        self.room = wibreath.Room(wait_s=wait_s, **{**settings, "source": name})
        self.reports_links, self._sensors = sensors is not None, sensors
        self._healths: dict[str, LinkHealth] = {}
        self._dating_link: str | None = None  # Recorded links may each have a date of their own.
        self.name, self.zero_unix_s = name, time.time()
        self.restarts: tuple[Restart, ...] = ()
        self._is_finished, self._is_down = True, False

    def resume(
        self, room: "wibreath.Room", zero_unix_s: float, restarts: tuple[Restart, ...]
    ) -> None:
        """Take an earlier run's room. Its downtime lasts until `carry_on`."""
        self.room, self.zero_unix_s, self.restarts = room, zero_unix_s, restarts
        self._is_down = True

    def carry_on(self, downtime_s: float | None) -> None:
        """A link has been heard, whose downtime is None if it is new."""
        if self._is_down:
            t, self._is_down = self.room.time_s, False
            if downtime_s is None:
                downtime_s = max(time.time() - t - self.zero_unix_s, 0)
            self.zero_unix_s += downtime_s
            self.restarts = with_restart(self.restarts, Restart(t, downtime_s))

    def has(self, link: str) -> bool:
        """A sensor's further links are named after it."""
        sensors = self._sensors
        return sensors is None or any(link == own or link.startswith(f"{own}/") for own in sensors)

    def note(self, update: Update) -> None:
        link, t = update.reading.source, update.reading.t
        if (offset_s := self.room.offsets_s.get(link)) is not None:
            self._healths[link] = update.health
            if self._dating_link not in (None, link):
                return
            self._dating_link = None if update.reading.state == "no_data" else link
            if self._dating_link:
                self.zero_unix_s = update.unix_time_s - t - offset_s

    def collect(self, ended: Collection[str]) -> Iterator[Update]:
        """The room's new readings. The `ended` links will give no more."""
        readings = [reading for link in ended for reading in self.room.remove(link)]
        links = self.room.offsets_s
        self._healths = {link: own for link, own in self._healths.items() if link in links}
        for reading in readings + self.room.collect():
            self._is_finished = False
            yield self._update(reading)

    def finish(self) -> list[Update]:
        """The closing reading, once. A link may yet come back, and the room then goes on."""
        was_finished, self._is_finished = self._is_finished, True
        return [] if was_finished else [self._update(last) for last in self.room.finish()]

    def _update(self, reading: Reading) -> Update:
        health = max(self._healths.values(), key=lambda own: own.quality, default=LinkHealth())
        health = replace(health, quality=0.0) if reading.state == "no_data" else health
        return Update(reading, self.zero_unix_s + reading.t, health, self.restarts)


def room_of(rooms: Iterable[LiveRoom], link: str) -> LiveRoom | None:
    return next((room for room in rooms if room.has(link)), None)
