"""A client's connection, with a deadline.

Waitress times out only a connection that is wholly idle, and serves nobody once 100 are open.
"""

import time
from typing import Any

from waitress.channel import HTTPChannel

_TIMEOUT_S = 10.0
_MAX_CONNECTIONS = 64


class DeadlineChannel(HTTPChannel):
    """Closes when a request is overdue, or to make room if it has waited longest."""

    def __init__(self, server: Any, *args: Any, **kwargs: Any) -> None:
        self._waiting_since_s = time.monotonic()
        others = list(server.active_channels.values())
        if len(others) >= _MAX_CONNECTIONS and (
            waiting := [other for other in others if not other.requests]
        ):
            min(waiting, key=lambda other: other._waiting_since_s).handle_close()
        super().__init__(server, *args, **kwargs)

    def service(self) -> None:
        self._waiting_since_s = time.monotonic()
        super().service()
        self._waiting_since_s = time.monotonic()

    def readable(self) -> bool:
        """The server asks every second."""
        busy = self.requests or self.total_outbufs_len
        if not busy and time.monotonic() - self._waiting_since_s > _TIMEOUT_S:
            self.will_close = True
        return super().readable()
