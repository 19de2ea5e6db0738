"""One start and one end for each pause, however far apart the readings are."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

from wibreath.nights.sleepers import sleepers
from wibreath.update import Update


@dataclass(frozen=True, slots=True)
class Apnea:
    """A pause in breathing, as far as it is known.

    Attributes:
        phase: Whether the pause has just been found, goes on, or has ended.
        start_unix_s: When breathing stopped. With `source` and `person`, it identifies the pause.
        ended_by: The state that followed, "shutdown" or "interrupted". None until the end.
        person: 1, or 2 for a second sleeper.
    """

    source: str
    phase: Literal["start", "continue", "end"]
    start_unix_s: float
    duration_s: float
    ended_by: str | None = None
    person: int = 1


class ApneaTracker:
    """Follows every sleeper of every link."""

    def __init__(self) -> None:
        self._sources: dict[str, list[_SleeperPauses]] = {}

    def update(self, update: Update) -> list[Apnea]:
        reading = update.reading
        known, events = self._sources.setdefault(reading.source, []), []
        for index, entry in enumerate(sleepers(reading, at_least=len(known))):
            if index == len(known):
                known.append(_SleeperPauses(reading.source, index + 1))
            events += known[index].update(entry, update)
        return events

    def shift(self, source: str, step_s: float) -> None:
        """The clock was set, so an open pause began at another time."""
        for sleeper in self._sources.get(source, ()):
            if pause := sleeper.open:
                sleeper.open = replace(pause, start_unix_s=pause.start_unix_s + step_s)

    def drop(self, source: str, ended_by: str) -> list[Apnea]:
        return [end for sleeper in self._sources.pop(source, ()) for end in sleeper.end(ended_by)]

    def close(self) -> list[Apnea]:
        return [end for source in list(self._sources) for end in self.drop(source, "shutdown")]


class _SleeperPauses:
    """One sleeper's pauses. Times that are not Unix times are on the clock of `Reading.t`."""

    def __init__(self, source: str, person: int) -> None:
        self._source, self._person = source, person
        self.open: Apnea | None = None
        self._t = self._newest_start_s = -math.inf

    def update(self, entry: dict[str, Any], update: Update) -> list[Apnea]:
        events, state, t = [], entry["state"], update.reading.t
        if t < self._t:  # A new monitor has taken over the name.
            events += self.end("interrupted")
            self._newest_start_s = -math.inf
        for pause in entry.get("ended_pauses") or ():
            if seen := self._see(pause["start_s"], pause["duration_s"], update):
                events += seen + self.end(pause["ended_by"])

        start_s = entry.get("apnea_start_s")
        if start_s is None and state == "apnea":
            start_s = self._newest_start_s if self.open else t
        if start_s is not None:
            events += self._see(start_s, entry.get("apnea_duration_s", t - start_s), update)
        # A pause stays open through a short gap, and the readings go on naming it.
        if state != "apnea" and not (state == "no_data" and start_s is not None):
            # When the chest moves again, the state is warming_up until a rate has been found.
            events += self.end("breathing" if state == "warming_up" else state)
        self._t = t
        return events

    def end(self, ended_by: str) -> list[Apnea]:
        pause, self.open = self.open, None
        return [replace(pause, phase="end", ended_by=ended_by)] if pause else []

    def _see(self, start_s: float, duration_s: float, update: Update) -> list[Apnea]:
        """The events for a pause that a reading names. One that has already ended gives none."""
        if self.open and start_s <= self._newest_start_s + self.open.duration_s:
            self.open = replace(self.open, phase="continue", duration_s=duration_s)
            return [self.open]
        if start_s <= self._newest_start_s:
            return []
        # With a long hop, the breaths between two pauses can fall between two readings.
        earlier, self._newest_start_s = self.end("breathing"), start_s
        start_unix_s = update.zero_unix_s(start_s) + start_s
        self.open = Apnea(self._source, "start", start_unix_s, duration_s, person=self._person)
        return [*earlier, self.open]
