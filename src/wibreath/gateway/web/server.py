"""Serve the application with Waitress, which is pure Python and so installs on any Pi."""

import errno
import logging
import socket
import threading
from collections.abc import Callable, Sequence
from typing import Any

from wibreath.errors import import_extra
from wibreath.gateway.config import HistoryConfig, WebConfig, host_and_port
from wibreath.gateway.messages import Message
from wibreath.gateway.web.recent import RecentReadings
from wibreath.gateway.worker import OutputError

log = logging.getLogger(__name__)

DEFAULT_PORT = 8750


class WebServer:
    """An output that keeps `RecentReadings` up to date and serves them."""

    name = "web"
    batch_s = 0.0

    def __init__(
        self,
        config: WebConfig,
        history: HistoryConfig | None,
        stale_after_s: float,
        status: Callable[[], dict[str, dict[str, Any]]],
    ) -> None:
        self._waitress = import_extra("waitress", "gateway", "The live page")
        import_extra("werkzeug", "gateway", "The live page")
        from wibreath.gateway.web.app import App

        self._config = config
        self._recent = RecentReadings(stale_after_s)
        self._app = App(config, history.path.absolute() if history else None, self._recent, status)
        self._channels: dict[int, Any] = {}
        self._server: Any = None
        self._thread = threading.Thread(
            target=lambda: self._server.run(), name="wibreath-http", daemon=True
        )

    def write(self, messages: Sequence[Message]) -> None:
        if self._server is None:
            self._start()
        self._recent.add(messages)

    def close(self) -> None:
        if self._server is not None:
            self._server.task_dispatcher.shutdown(timeout=1)
            # Waitress has no stop(), but its loop ends once it has closed its own channels.
            self._server.trigger.pull_trigger(
                lambda: self._waitress.wasyncore.close_all(self._channels)
            )
            self._thread.join()

    def _start(self) -> None:
        from wibreath.gateway.web.channel import DeadlineChannel

        try:
            listener = listen(*self._config.address)
        except OSError as error:
            # At boot, the address may not be assigned yet.
            cause = str(error.strerror).partition(" (")[0]
            raise OutputError(f"cannot listen on {self._config.listen}: {cause}") from error
        # Waitress warns whenever a request has to wait for a thread, which is no fault.
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)
        self._server = self._waitress.create_server(
            self._app,
            map=self._channels,
            sockets=[listener],
            threads=4,
            ident="wibreath",
            max_request_header_size=32_768,
            max_request_body_size=4096,
            log_socket_errors=False,
            asyncore_use_poll=True,
        )
        self._server.channel_class = DeadlineChannel
        self._thread.start()
        log.info("web: the live page is at http://%s/", host_and_port(*listener.getsockname()[:2]))


def listen(host: str, port: int | None) -> socket.socket:
    """With no port asked for, take the default, or any free one if that is taken."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, DEFAULT_PORT if port is None else port), family=family)
    except OSError as error:
        if port is not None or error.errno != errno.EADDRINUSE:
            raise
        return socket.create_server((host, 0), family=family)
