"""One place to hand readings to, whichever outputs are on."""

import threading
import time
from typing import Any, Self

from wibreath.gateway.config import Config
from wibreath.gateway.events import ApneaTracker, Message
from wibreath.gateway.worker import Worker
from wibreath.update import Update

_BACKLOG = 10_000
_SHUTDOWN_S = 4.0


class Outputs:
    """A context manager that runs the outputs of a `Config`, each in its own thread.

    Entering raises WibreathError for a mistake in the setup. A fault that may pass, then or later,
    is logged and retried. Leaving ends open pauses and delivers what is left.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._workers: list[Worker] = []
        self._pauses = ApneaTracker()
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._send(*self._pauses.close())
        for worker in self._workers:
            worker.stop()
        deadline = time.monotonic() + _SHUTDOWN_S
        for worker in self._workers:
            worker.join(max(deadline - time.monotonic(), 0.1))

    def publish(self, update: Update) -> None:
        """Queue a reading for every output. Never waits for one, and is safe from any thread."""
        with self._lock:
            self._send(update, *self._pauses.update(update))

    def status(self) -> dict[str, dict[str, Any]]:
        """For each output: `ok`, `error`, and the counts `backlog` and `dropped`."""
        return {worker.output.name: worker.status() for worker in self._workers}

    def _start(self) -> None:
        config = self._config
        if config.history:
            from wibreath.gateway.history.writer import HistoryWriter

            self._workers.append(Worker(HistoryWriter(config.history), _BACKLOG))
        if config.web:
            from wibreath.gateway.web.server import WebServer

            server = WebServer(config.web, config.stale_after_s, self.status)
            self._workers.append(Worker(server, _BACKLOG))
        if config.mqtt:
            from wibreath.gateway.mqtt import MqttPublisher

            publisher = MqttPublisher(config.mqtt, config.name, config.stale_after_s)
            self._workers.append(Worker(publisher, config.mqtt.backlog))

    def _send(self, *messages: Message) -> None:
        for message in messages:
            for worker in self._workers:
                worker.put(message)
