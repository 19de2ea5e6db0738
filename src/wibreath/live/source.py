"""A thread that only reads, and the bounded backlog between it and the processing."""

import os
import select
import threading
import time
from abc import ABC, abstractmethod

from wibreath.errors import WibreathError
from wibreath.io import text
from wibreath.io.esp32.peers import Chunks
from wibreath.io.formats import find_format, frames
from wibreath.io.packets import Context
from wibreath.io.source import Files
from wibreath.live._backlog import Backlog

WAKE_S = 0.1
READ_BYTES = 4096
LAST_BYTES = 1 << 17  # What the kernel may still hold when reading stops.


class LiveSource(ABC):
    """Opened by its constructor, which raises WibreathError for what the user must fix."""

    backlog_bytes = 16 << 20
    take_bytes = 8 << 20

    def __init__(self, name: str) -> None:
        self.name = name
        self._backlog = Backlog(self.backlog_bytes)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._read, name=name, daemon=True)
        self._thread.start()

    @property
    def dropped(self) -> int:
        """Datagrams or reads for which there was no room."""
        return self._backlog.dropped

    @property
    def closed(self) -> bool:
        return self._closing.is_set()

    @property
    def exhausted(self) -> bool:
        return not self._thread.is_alive() and not self._backlog.size

    def take(self) -> tuple[Chunks, bool]:
        """The oldest part of the backlog, and whether that was only a part. Never waits."""
        partial = self._backlog.size > self.take_bytes
        packed = self._backlog.take(self.take_bytes, self._peer)
        return Chunks(self.name, time.time() - time.monotonic(), *packed), partial

    def close(self) -> None:
        """Stop reading. What has arrived can still be taken."""
        self._closing.set()
        self._backlog.close()
        self._thread.join()

    @abstractmethod
    def _read(self) -> None:
        """Fill the backlog until `_closing` is set or the input ends."""

    def _peer(self, address: bytes) -> str | None:
        """The name of a sender, or None if its data is unwelcome."""
        return ""

    def _wait_for_room(self) -> None:
        """For a writer that is a program and can wait, as a radio cannot."""
        while self._backlog.size + LAST_BYTES > self._backlog.capacity:
            if self._closing.wait(0.02):
                return


class PipeSource(LiveSource):
    """Standard input or a named pipe, read to its end."""

    def __init__(self, name: str) -> None:
        self._descriptor = os.dup(0) if name == "-" else os.open(name, os.O_RDONLY | os.O_NONBLOCK)
        super().__init__("stdin" if name == "-" else name)

    def _read(self) -> None:
        try:
            while not self._closing.is_set():
                if select.select([self._descriptor], [], [], WAKE_S)[0]:
                    if not (data := os.read(self._descriptor, READ_BYTES)):
                        return
                    self._backlog.put(data)
                    self._wait_for_room()
        finally:
            os.close(self._descriptor)


class LogSource(LiveSource):
    """What a port once delivered, from a file that may be gzipped."""

    def __init__(self, path: str) -> None:
        for file in Files(path, Context()):
            if find_format(file.head) not in (text, frames):
                raise WibreathError(
                    f"{path}: not a port's log; analyze and monitor read it as it is"
                )
        super().__init__(path)

    def _read(self) -> None:
        files = Files(self.name, Context())
        for file in files:
            while not self._closing.is_set() and (data := file.read1(READ_BYTES)):
                files.found_packets()
                self._backlog.put(data)
                self._wait_for_room()
