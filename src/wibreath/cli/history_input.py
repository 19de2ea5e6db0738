"""The input of `nights`, `report` and `export`: a history, or a recording made into one."""

import functools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import click

from wibreath.cli.options import PATH, Command, combined, file_options, monitor_options
from wibreath.cli.selection_options import selection_options
from wibreath.errors import WibreathError
from wibreath.nights.history.damage import DamagedHistory, is_database
from wibreath.nights.history.reader import (
    History,
    Records,
    history_of,
    open_history,
    rescued_history,
)
from wibreath.nights.history.selection import Selection
from wibreath.nights.night import Night, window_of
from wibreath.update import Update

_DAY_S = 86_400
_Found = TypeVar("_Found")


@dataclass
class HistoryInput:
    """A file, and the flags that say what to take from it.

    Attributes:
        dated: Whether its times are dates. Of a recording, that is known once it has been opened.
        starts_unix_s: When each link of a recording began, if it is dated.
        is_damaged: Whether reading has failed once, so that only a rescue is left.
        needs_whole: Whether a part will not do, as when it would replace an earlier export.
    """

    file: Path
    selection: Selection
    settings: dict[str, Any]
    choices: dict[str, Any]
    dated: bool = True
    starts_unix_s: dict[str, float] = field(default_factory=dict)
    is_damaged: bool = False
    needs_whole: bool = False

    @functools.cached_property
    def is_history(self) -> bool:
        return is_database(self.file)

    @contextmanager
    def open(self) -> Iterator[History]:
        if not self.is_history:
            if self.selection != Selection():
                raise WibreathError(f"{self.file}: a recording is taken whole; --link picks a link")
            with history_of(self._analyse()) as history:
                yield history
            return
        if self.settings or any(self.choices.values()):
            raise WibreathError(f"{self.file}: a history cannot be analysed again with other flags")
        with (rescued_history if self.is_damaged else open_history)(self.file) as history:
            self._check_sensor(history)
            yield history

    def nights(self, history: History) -> list[Night]:
        """Of a history, all that the selection touches. A recording is one night."""
        if self.is_history:
            return self._some(history.nights(self.selection))
        return self._some(history.whole_nights(self.selection, self.dated))

    def last_night(self, history: History) -> list[Night]:
        """For each sleeper, the night or the stretch of time that was chosen, or else the last."""
        selection = self.selection
        if selection.night or not self.is_history:
            return self.nights(history)
        if selection == Selection(source=selection.source):
            return self._some(history.latest_nights(selection.source))
        return self._some(history.whole_nights(self._bounded(history)))

    def time(self, history: History) -> Selection:
        """The selected time. That of a date follows its sleep, and has its naps."""
        if self.selection.night and (nights := history.nights(self.selection)):
            since_s, until_s = window_of(part for night in nights for part in night.parts)
            return replace(self.selection, since_unix_s=since_s, until_unix_s=until_s)
        return self.selection

    def records(self, history: History) -> Records:
        """A recording whole. Of a history, the time chosen, or else its last 24 hours."""
        selection = self._bounded(history) if self.is_history else self.selection
        return self._some(history.records(selection))

    def start_unix_s(self, link: str) -> float:
        """The time of a recorded link's first packet."""
        return self.starts_unix_s.get(link, 0.0)

    def _bounded(self, history: History) -> Selection:
        """A time without a start is taken to be its last 24 hours."""
        if (selection := self.time(history)).since_unix_s > -math.inf:
            return selection
        newest_unix_s = self._some(history.newest_unix_s(selection))
        return replace(
            selection,
            since_unix_s=newest_unix_s - _DAY_S,
            until_unix_s=min(selection.until_unix_s, newest_unix_s + _DAY_S),
        )

    def _some(self, found: _Found | None) -> _Found:
        if found:
            return found
        if not self.is_history:
            raise WibreathError(f"{self.file}: the recording is too short to give a reading")
        when = "yet" if self.selection == Selection() else "in that time"
        raise WibreathError(f"{self.file}: the history has no readings {when}")

    def _check_sensor(self, history: History) -> None:
        source = self.selection.source
        if source is not None and source not in (known := history.sources(self.selection)):
            names = ", ".join(known) or "none"
            raise WibreathError(f"{self.file}: no sensor is named {source!r}; it has {names}")

    def _analyse(self) -> Iterator[Update]:
        from wibreath.io import stream
        from wibreath.io.reader import input_notes
        from wibreath.monitor.replay import Replay

        recording = stream(self.file, **self.choices)
        replay = Replay(self.settings)
        for piece in recording:
            self.dated, self.starts_unix_s = bool(recording.starts_unix_s), recording.starts_unix_s
            for reading in replay.push(piece):
                yield Update(reading, self.start_unix_s(piece.source) + reading.t)
        for link, closing in replay.finish():
            yield Update(closing, self.start_unix_s(link) + closing.t)
        for line in input_notes(recording):
            click.echo(line, err=True)
        if refusal := replay.refusals.get(recording.main_link):
            raise WibreathError(f"{self.file}: {refusal}")


def history_options(command: Command) -> Command:
    """Add the argument FILE and its flags, and pass the command one argument: `given`."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> Any:
        given = HistoryInput(*map(arguments.pop, ("file", "selection", "settings", "choices")))
        try:
            return command(given=given, **arguments)
        except DamagedHistory as error:
            if given.needs_whole:
                remedy = "parts cannot be read, and `nights --store` saves the rest"
                raise WibreathError(f"{error}; {remedy}") from error
            click.echo(
                f"{error}; going on with what can be read, so parts may be missing.", err=True
            )
            return command(given=replace(given, is_damaged=True), **arguments)

    argument = click.argument("file", type=PATH)
    return combined(argument, selection_options, monitor_options, file_options)(wrapper)
