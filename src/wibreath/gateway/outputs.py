"""One place to hand readings to, whichever outputs are on."""

import logging
import threading
import time
from typing import TYPE_CHECKING, Any, Self

from wibreath.gateway.active_sensors import ActiveSensors
from wibreath.gateway.clock import ClockWatch
from wibreath.gateway.config import Config
from wibreath.gateway.messages import LastNight, Message, Retired
from wibreath.gateway.worker import Worker
from wibreath.nights.events import ApneaTracker
from wibreath.nights.reviews import reviews
from wibreath.reading import Reading
from wibreath.type_checks import check_type, type_checked
from wibreath.update import Update
from wibreath.vitals.spans import is_closing

if TYPE_CHECKING:
    from wibreath.gateway.history.writer import HistoryWriter

log = logging.getLogger(__name__)

_BACKLOG = 10_000
_BACKLOG_A_SENSOR = 60  # The more sensors, the longer the history takes to sum up their nights.
_SHUTDOWN_S, _PATIENT_SHUTDOWN_S = 4.0, 60.0
_STRAY_CHECK_S = 1.0


class Outputs:
    """A context manager that runs the outputs of a `Config`, each in its own thread.

    Entering raises WibreathError for a mistake in the setup. A temporary fault, then or later,
    is logged and retried. Leaving ends open pauses and delivers what is left.

    >>> from pathlib import Path
    >>> from wibreath.gateway import HistoryConfig
    >>> reading = Reading(1.0, "bedroom", "auto", "breathing", rate_bpm=14.0, confidence=0.9)
    >>> with Outputs(Config(history=HistoryConfig(Path("history.db")))) as outputs:
    ...     outputs.publish(Update(reading, time.time()))
    >>> outputs.status()
    {'history': {'ok': True, 'error': None, 'backlog': 0, 'dropped': 0}}
    """

    @type_checked
    def __init__(self, config: Config) -> None:
        self._config = config
        self._workers: dict[str, Worker] = {}
        self._history: HistoryWriter | None = None
        self._pauses, self._clock = ApneaTracker(), ClockWatch()
        self._sensors = ActiveSensors(config.sensor_names, config.stale_after_s)
        self._lock = threading.RLock()
        self._closing = threading.Event()
        self._shutdown_s = _SHUTDOWN_S

    def __enter__(self) -> Self:
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.set()
        with self._lock:
            self._send(*self._pauses.close())
        # One at a time, since the history has last night's figures for those after it.
        deadline = time.monotonic() + self._shutdown_s
        for worker in self._workers.values():
            worker.close(max(deadline - time.monotonic(), 1.0))

    def publish(self, update: Update, *, wait: bool = False) -> None:
        """Queue a reading for every output. It is safe from any thread.

        Of a closing reading, only the review is taken.

        Args:
            wait: Wait for an output that is behind, as a replay should, so that it loses nothing.
                One that has failed for 10 s is not waited for.
        """
        check_type("update", update, Update)
        check_type("the reading", update.reading, Reading)
        check_type("unix_time_s", update.unix_time_s, float)
        check_type("wait", wait, bool)
        if wait:
            self._shutdown_s = _PATIENT_SHUTDOWN_S
            for worker in self._workers.values():  # Without the lock, which the outputs need.
                worker.wait_for_room()
        # A copy, whose age counts from now.
        update = Update(update.reading, update.unix_time_s, update.health, update.restarts)
        with self._lock:
            if not self._sensors.admits(update):
                return
            if step := self._clock.update(update):
                log.warning("%s: the clock was set by %+.0f s", step.source, step.step_s)
                self._pauses.shift(step.source, step.step_s)
                self._send(step)
            # Events go first, so that a history that has a reading also has its pauses.
            if history := self._workers.get("history"):
                history.limit = max(_BACKLOG, _BACKLOG_A_SENSOR * len(self._sensors))
                for review in reviews(update):
                    history.put(review)
            if not is_closing(update.reading):
                self._send(*self._pauses.update(update), update)

    def status(self) -> dict[str, dict[str, Any]]:
        """For each output: `ok`, `error`, and the counts `backlog` and `dropped`.

        The history also has a `notice` after it has set a damaged file aside.
        """
        with self._lock:
            status = {name: worker.status() for name, worker in self._workers.items()}
        if self._history and self._history.file.notice:
            status["history"]["notice"] = self._history.file.notice
        return {name: output for name, output in status.items() if getattr(self._config, name)}

    def _start(self) -> None:
        config = self._config
        if config.history or config.mqtt:
            from wibreath.gateway.history.writer import HistoryWriter

            self._history = HistoryWriter(config.history, config.sensor_names, self._notify)
            self._add(Worker(self._history, _BACKLOG))
        if config.web:
            from wibreath.gateway.web.server import WebServer

            server = WebServer(config.web, config.history, config.stale_after_s, self.status)
            self._add(Worker(server, _BACKLOG))
        if config.mqtt:
            from wibreath.gateway.mqtt.publisher import MqttPublisher

            publisher = MqttPublisher(config.mqtt, config.name, config.stale_after_s, self._notify)
            self._add(Worker(publisher, config.mqtt.backlog))
        if self._workers:
            threading.Thread(
                target=self._retire_strays, name="wibreath-strays", daemon=True
            ).start()

    def _add(self, worker: Worker) -> None:
        with self._lock:
            self._workers[worker.output.name] = worker

    def _retire_strays(self) -> None:
        while not self._closing.wait(_STRAY_CHECK_S):
            with self._lock:
                for source in self._sensors.strays():
                    self._notify(Retired(source))

    def _notify(self, message: Retired | LastNight) -> None:
        with self._lock:
            if isinstance(message, LastNight):
                for name in self._workers.keys() - {"history"}:  # It came from there.
                    self._workers[name].put(message)
            elif self._sensors.retire(source := message.source):
                log.info("%s: retired", source)
                self._clock.drop(source)
                self._send(*self._pauses.drop(source, "no_data"), message)

    def _send(self, *messages: Message) -> None:
        for message in messages:
            for worker in self._workers.values():
                worker.put(message)
