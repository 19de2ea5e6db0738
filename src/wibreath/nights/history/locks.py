"""Locks that let only one gateway write each sensor's rows.

A sensor's lock is on one byte of an empty file beside the database, so a kill leaves none behind.
A lock on the next byte asks the holder to release the sensor.
"""

import fcntl
import hashlib
import os
import struct
from pathlib import Path

_FLOCK = struct.Struct("hhqqi0q")  # Type, whence, start, length and process, as in fcntl(2).
_TO_THE_END = 0  # as a length


class SensorLocks:
    """One process's locks. Without a database, every lock is granted."""

    def __init__(self, database: Path | None) -> None:
        self._database = database
        self._file: int | None = None
        self._held: set[str] = set()

    def acquire(self, source: str) -> bool:
        if source not in self._held and self._set(fcntl.F_WRLCK, _offset(source)):
            self._held.add(source)
        return source in self._held

    def release(self, source: str) -> None:
        self._set(fcntl.F_UNLCK, _offset(source))
        self._held.discard(source)

    def request_release(self, source: str) -> None:
        self._set(fcntl.F_WRLCK, _offset(source) + 1)

    def releases_requested(self) -> list[str]:
        if self._control(fcntl.F_OFD_GETLK, fcntl.F_WRLCK, 0, _TO_THE_END) == fcntl.F_UNLCK:
            return []  # Usually no other process has any lock, and one call shows that.
        return [source for source in self._held if self._is_locked(_offset(source) + 1)]

    def is_held_elsewhere(self, source: str) -> bool:
        return self._is_locked(_offset(source))

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)
            self._file = None

    def _is_locked(self, offset: int) -> bool:
        return self._control(fcntl.F_OFD_GETLK, fcntl.F_WRLCK, offset) != fcntl.F_UNLCK

    def _set(self, kind: int, offset: int) -> bool:
        try:
            self._control(fcntl.F_OFD_SETLK, kind, offset)
        except BlockingIOError:
            return False
        return True

    def _control(self, command: int, kind: int, offset: int, length: int = 1) -> int:
        if self._database is None:
            return fcntl.F_UNLCK
        if self._file is None:
            self._file = os.open(f"{self._database.resolve()}-lock", os.O_RDWR | os.O_CREAT, 0o666)
        request = _FLOCK.pack(kind, os.SEEK_SET, offset, length, 0)
        return _FLOCK.unpack(fcntl.fcntl(self._file, command, request))[0]


def is_being_written(database: Path, source: str) -> bool:
    """Whether a gateway has the sensor now. This needs no right to write, and makes no file."""
    request = _FLOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, _offset(source), 1, 0)
    try:
        with Path(f"{database.resolve()}-lock").open("rb") as file:
            return _FLOCK.unpack(fcntl.fcntl(file, fcntl.F_OFD_GETLK, request))[0] != fcntl.F_UNLCK
    except OSError:
        return False


def _offset(source: str) -> int:
    return 2 * int.from_bytes(hashlib.sha256(source.encode()).digest()[:7])
