"""Lines for stdout, whose reader may stop reading while sensing has to go on."""

import logging
import select
import sys
from collections import deque
from collections.abc import Callable
from typing import TextIO

import click

_log = logging.getLogger(__name__)
_BACKLOG = 10_000
_TIMEOUT_S = 0.5
_PAGE_BYTES = 4096  # A pipe that has any room has this much.


class Printer:
    """Gathers lines, prints those that stdout has room for, and keeps the rest for later.

    Args:
        can_wait: Whether the input can be held up, as a file can. A full backlog then waits for
            the reader, and a full disk is an error; otherwise both only lose lines.
        interrupted: Says whether to give up waiting.
    """

    def __init__(self, can_wait: bool, interrupted: Callable[[], bool]) -> None:
        self._can_wait, self._interrupted = can_wait, interrupted
        self._lines: deque[str] = deque()
        self._dropped = 0
        self._failing = False

    def print(self, line: str) -> None:
        """The line waits for `flush`."""
        self._lines.append(line)

    def flush(self) -> None:
        while self._lines and has_room(sys.stdout, 0):
            self._write_page()
        if self._can_wait:
            self._wait_until(_BACKLOG)
        while len(self._lines) > _BACKLOG:
            if not self._dropped:
                _log.warning("stdout is not being read; dropping its oldest lines")
            self._lines.popleft()
            self._dropped += 1

    def close(self) -> None:
        self._wait_until(0)
        if lost := self._dropped + len(self._lines):
            _log.warning("stdout: %d lines were not delivered", lost)

    def _wait_until(self, lines_left: int) -> None:
        while len(self._lines) > lines_left:
            if has_room(sys.stdout, _TIMEOUT_S):
                self._write_page()
            elif self._interrupted():
                return

    def _write_page(self) -> None:
        page = [self._lines.popleft()]
        room = _PAGE_BYTES - _size(page[0])
        while self._lines and (room := room - _size(self._lines[0])) >= 0:
            page.append(self._lines.popleft())
        try:
            click.echo("\n".join(page))
            self._failing = False
        except OSError as error:
            if self._can_wait or isinstance(error, BrokenPipeError):
                raise
            if not self._failing:
                _log.error("stdout: %s; sensing goes on", error.strerror)
            self._failing = True
            self._dropped += len(page)


def _size(line: str) -> int:
    """The most bytes that it can take, with its ending."""
    return len(line) * (1 if line.isascii() else 4) + 1


def has_room(stream: TextIO, timeout_s: float) -> bool:
    """For a page, which is more than a line needs."""
    try:
        return bool(select.select([], [stream], [], timeout_s)[1])
    except (OSError, TypeError, ValueError):
        return True  # No descriptor, so nothing that can fill up.
