"""A recording through monitors, a piece at a time."""

from collections.abc import Mapping
from typing import Any

from wibreath.capture import Capture
from wibreath.errors import WibreathError
from wibreath.monitor.link import Monitor
from wibreath.reading import Reading


class Replay:
    """Gives each link of a stream a monitor of its own.

    Args:
        settings: Keyword arguments of `Monitor`.
        prefix: Goes before the names that readings carry.

    Attributes:
        refusals: Why a link's packets were not taken. Only the stream's end tells whether that
            was the main link, or a passing sender with too few antennas.
    """

    def __init__(self, settings: Mapping[str, Any], prefix: str = "") -> None:
        self.monitors: dict[str, Monitor] = {}
        self.refusals: dict[str, str] = {}
        self._settings, self._prefix = settings, prefix

    def push(self, piece: Capture) -> list[Reading]:
        link = piece.source
        if link not in self.monitors:
            self.monitors[link] = Monitor(**{**self._settings, "source": self._prefix + link})
        try:
            return self.monitors[link].push_capture(piece)
        except WibreathError as error:
            self.refusals[link] = str(error)
            return []

    def finish(self) -> list[tuple[str, Reading]]:
        """At the stream's end: each link's closing reading, with the rest of its review."""
        return [
            (link, last) for link, monitor in self.monitors.items() for last in monitor.finish()
        ]
