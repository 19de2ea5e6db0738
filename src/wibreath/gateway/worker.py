"""A thread and a bounded backlog for each output, so that none can stall sensing or another."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any, Protocol

from wibreath.errors import WibreathError
from wibreath.gateway.messages import Message, must_arrive
from wibreath.update import Update

log = logging.getLogger(__name__)

_MAX_BATCH = 500
_MAX_OVERFLOW = 5000
_IDLE_S = 1.0
_RETRY_S = (0.5, 1.0, 2.0, 4.0)
_REMINDER_S = 3600.0
_PATIENCE_S = 10.0  # Nobody waits for an output that has failed for longer.


class OutputError(WibreathError):
    """A temporary fault, such as a full disk or an absent broker."""


def left_out(update: Update, error: Exception) -> str:
    """The problem that `Output.write` returns for a reading that it cannot represent."""
    return f"a reading of {update.reading.source!r} was left out ({error})"


class Output(Protocol):
    """A destination. Its methods are called from one thread, and may block."""

    name: str
    batch_s: float

    def write(self, messages: Sequence[Message]) -> str | None:
        """Deliver the messages, or raise OutputError to be given them again.

        It is also called with no messages, about once a second.

        Returns:
            A problem to report that trying these messages again would not solve, or None.
        """

    def close(self) -> None: ...


class Worker:
    """Feeds one output. When the backlog is full, the oldest readings go and are counted.

    The rare messages that must arrive, such as a pause's start and end, wait in a second backlog.
    """

    def __init__(self, output: Output, backlog: int) -> None:
        self.output, self.limit = output, backlog
        self._backlog: deque[Message] = deque()
        self._overflow: deque[Message] = deque()
        self._changed = threading.Condition()
        self._stopping = False
        self._awaited = math.inf  # messages
        self._error: str | None = None
        self._reported_at = 0.0
        self._failing_since_s, self._overrun_s = math.inf, -math.inf
        self._dropped = self._dropped_reported = 0
        self._thread = threading.Thread(
            target=self._run, name=f"wibreath-{output.name}", daemon=True
        )
        self._thread.start()

    def put(self, message: Message) -> None:
        with self._changed:
            self._backlog.append(message)
            if len(self._backlog) > self.limit and self._trim() and self._error is None:
                self._overrun_s = time.monotonic()
            if self._waiting >= self._awaited:  # Each needless waking would take the GIL.
                self._changed.notify_all()

    def wait_for_room(self) -> None:
        """Keep the backlog short, so that nothing is dropped and little is left at the end."""
        with self._changed:
            while self._waiting > min(self.limit // 3, 2 * _MAX_BATCH) and not self._stopping:
                if time.monotonic() - self._failing_since_s > _PATIENCE_S:
                    return
                self._changed.wait(_IDLE_S)

    def status(self) -> dict[str, Any]:
        """A loss that no fault explains is itself a fault, and shows for an hour."""
        error = self._error
        if error is None and time.monotonic() - self._overrun_s < _REMINDER_S:
            error = f"it could not keep up, and lost {self._dropped or self._waiting} messages"
        return {
            "ok": error is None,
            "error": error,
            "backlog": self._waiting,
            "dropped": self._dropped,
        }

    def close(self, timeout_s: float) -> None:
        """Have the thread deliver what it can, and wait for it to end."""
        with self._changed:
            self._stopping = True
            self._changed.notify_all()
        self._thread.join(timeout_s)
        if self._thread.is_alive():
            log.warning("%s: did not finish in time", self.output.name)
            self._overrun_s = time.monotonic() if self._waiting else self._overrun_s
        if lost := self._waiting + self._dropped - self._dropped_reported:
            log.warning("%s: %d messages were not delivered", self.output.name, lost)

    @property
    def _waiting(self) -> int:
        return len(self._overflow) + len(self._backlog)

    def _run(self) -> None:
        failures = 0
        while not self._stopping:
            if self._flush():
                failures = 0
                # A replay at full speed fills a batch long before its time is up.
                self._wait(self.output.batch_s, until_messages=_MAX_BATCH)
                self._wait(_IDLE_S, until_messages=1)
            else:
                self._wait(_RETRY_S[min(failures, len(_RETRY_S) - 1)])
                failures += 1
        self._flush()
        try:
            self.output.close()
        except Exception:
            log.exception("%s: could not close", self.output.name)

    def _wait(self, timeout_s: float, until_messages: float = math.inf) -> None:
        with self._changed:
            self._awaited = until_messages
            self._changed.wait_for(
                lambda: self._stopping or self._waiting >= until_messages, timeout_s
            )

    def _flush(self) -> bool:
        while True:
            with self._changed:
                count = min(self._waiting, _MAX_BATCH)
                batch = [(self._overflow or self._backlog).popleft() for _ in range(count)]
                self._changed.notify_all()
            if not self._write(batch):
                return False
            if count < _MAX_BATCH:
                return True

    def _write(self, batch: list[Message]) -> bool:
        try:
            problem = self.output.write(batch)
        except OutputError as error:
            with self._changed:
                self._backlog.extendleft(reversed([*batch, *self._overflow]))
                self._overflow.clear()
                self._trim()
            self._failed(str(error))
            return False
        except Exception as error:
            # Trying the same messages again would fail again, and block all that follow.
            with self._changed:
                self._dropped += len(batch)
            self._failed(repr(error), traceback=True)
            return False
        if problem:
            self._failed(problem)
        else:
            self._succeeded()
        return True

    def _trim(self) -> bool:
        """Whether anything was dropped."""
        before = self._dropped
        while len(self._backlog) > self.limit:
            if must_arrive(oldest := self._backlog.popleft()):
                self._overflow.append(oldest)
            else:
                self._dropped += 1
        while len(self._overflow) > _MAX_OVERFLOW:
            self._overflow.popleft()
            self._dropped += 1
        return self._dropped > before

    def _failed(self, cause: str, traceback: bool = False) -> None:
        if cause != self._error or time.monotonic() - self._reported_at > _REMINDER_S:
            log.error("%s: %s; sensing goes on", self.output.name, cause, exc_info=traceback)
            self._reported_at = time.monotonic()
        self._error = cause
        self._failing_since_s = min(self._failing_since_s, time.monotonic())

    def _succeeded(self) -> None:
        if self._error is not None:
            log.info("%s: working again", self.output.name)
            self._error, self._failing_since_s = None, math.inf
        if lost := self._dropped - self._dropped_reported:
            log.warning("%s: %d messages were dropped", self.output.name, lost)
            self._dropped_reported += lost
