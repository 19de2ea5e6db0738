"""A recording's bytes, within limits: from a file, standard input, a folder or a zip archive."""

import gzip
import io
import os
import re
import stat
import sys
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from wibreath.errors import WibreathError
from wibreath.io.packets import Context

MAX_BYTES = 256 << 30
# Bytes in a row without a packet, which is what stops a decompression bomb: before the first
# packet, and later in a packed file, where a sensor's long fault must not cost the whole night.
MAX_BARREN_BYTES = 32 << 20
MAX_LATER_BARREN_BYTES = 256 << 20
MAX_WHOLE_BYTES = 1 << 30  # of what cannot be read in blocks
MAX_FILES = 20_000
ZIP = (b"PK\x03\x04", b"PK\x05\x06")

_HEAD_BYTES = 16 * 1024
_GZIP = b"\x1f\x8b\x08"
_NO_RECORDINGS = re.compile(r"(?i)(^|/)(\.|__MACOSX|readme|licen[cs]e)|\.(png|jpe?g|pdf|mp4|xlsx)$")


class BarrenError(WibreathError):
    """Too much has been read without a packet."""


class _Peeked:
    """A stream whose first bytes can be looked at and then read again."""

    def __init__(self, read_some: Callable[[int], bytes]) -> None:
        self._read_some = read_some
        self.head = b""
        while len(self.head) < _HEAD_BYTES and (more := read_some(_HEAD_BYTES - len(self.head))):
            self.head += more
        self._unread = self.head

    def read1(self, size: int) -> bytes:
        """Up to `size` bytes, without waiting for more than a pipe has."""
        if not self._unread:
            return self._read_some(size)
        data, self._unread = self._unread[:size], self._unread[size:]
        return data

    def read(self, size: int) -> bytes:
        """`size` bytes, or fewer at the end."""
        parts = []
        while size > 0 and (part := self.read1(size)):
            parts.append(part)
            size -= len(part)
        return b"".join(parts)


class Source(_Peeked):
    """One file's bytes, gunzipped if need be, with their beginning in `head`.

    Attributes:
        may_wait: Whether a read may have to wait for a writer, as from a pipe.
    """

    def __init__(self, name: str, file: IO[bytes], owner: "Files", packed: bool = False) -> None:
        self.name, self._file, self._owner = name, file, owner
        self.may_wait = not packed and _size_of(file) is None
        stored: Any = _Peeked(self._read_stored)
        gzipped = stored.head.startswith(_GZIP)
        self._plain = gzip.GzipFile(fileobj=stored, mode="rb") if gzipped else stored
        self._packed, self._ended = packed or gzipped, False
        super().__init__(self._read_plain)

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The file itself from its start, or else a temporary copy."""
        if not self._packed and not self.may_wait:
            self._file.seek(0)
            yield self._file
            return
        import tempfile

        with tempfile.TemporaryFile() as copy:
            while block := self.read(1 << 22):
                copy.write(block)
                self._owner.barren_bytes -= len(block)
                if copy.tell() > MAX_WHOLE_BYTES:
                    raise WibreathError("packed or piped, it may hold at most 1 GiB: unpack it")
            copy.seek(0)
            yield copy

    def _read_stored(self, size: int) -> bytes:
        data: bytes = getattr(self._file, "read1", self._file.read)(size)
        self._owner.done_bytes += len(data)
        return data

    def _read_plain(self, size: int) -> bytes:
        """A logger that was killed leaves a gzip file without its end. The rest is still good."""
        self._owner.check_limits(self._packed)
        parts: list[bytes] = []
        try:
            while size > 0 and not self._ended and (part := self._plain.read1(size)):
                parts.append(part)
                size = size - len(part) if self._packed else 0
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            self._ended = True
            reason = "cut gzip stream" if type(error) is EOFError else "corrupt gzip"
            self._owner.context.rejected[reason] += 1
        data = b"".join(parts)
        self._owner.plain_bytes += len(data)
        self._owner.barren_bytes += len(data)
        return data


class Files:
    """The consecutive files of one recording, each open until the next is asked for."""

    def __init__(self, path: str | os.PathLike[str], context: Context) -> None:
        self._path, self.context = os.fsdecode(path), context
        self.done_bytes = self.plain_bytes = self.barren_bytes = 0
        self._size: int | None = None
        self._fruitful = False

    @property
    def progress(self) -> float | None:
        return min(self.done_bytes / self._size, 1.0) if self._size else None

    def bore_fruit(self) -> None:
        """What has been read so far was worth reading."""
        self.barren_bytes, self._fruitful = 0, True

    def check_limits(self, packed: bool) -> None:
        most = MAX_LATER_BARREN_BYTES if self._fruitful else MAX_BARREN_BYTES
        if self.barren_bytes > most and (packed or not self._fruitful):
            raise BarrenError(f"{most >> 20} MiB in a row hold no usable packet")
        _check_size(self.plain_bytes)

    def __iter__(self) -> Iterator[Source]:
        path = Path(self._path)
        if self._path == "-":
            yield from self._unzipped(sys.stdin.buffer)
        elif self._path and path.is_dir():
            sizes = {own.name: own.stat().st_size for own in path.iterdir() if own.is_file()}
            for name in self._consecutive(sizes):
                with (path / name).open("rb") as file:
                    yield Source(name, file, self)
        else:
            with path.open("rb") as file:
                yield from self._unzipped(file)

    def _unzipped(self, file: IO[bytes]) -> Iterator[Source]:
        self._size = _size_of(file)
        source = Source("", file, self)
        if not source.head.startswith(ZIP):
            yield source
            return
        from wibreath.io.archives import Archive

        with source.seekable() as stored, Archive(stored) as archive:
            if archive.is_npz:
                stored.seek(0)
                yield Source("", stored, self)
                return
            for name in self._consecutive(archive.sizes):
                yield Source(name, archive.open(name), self, packed=True)

    def _consecutive(self, sizes: Mapping[str, int]) -> list[str]:
        """The files with the ending that holds the most bytes, in the order of their numbers."""
        names = [name for name, size in sizes.items() if size and not _NO_RECORDINGS.search(name)]
        by_ending = Counter[str]()
        for name in sorted(names):
            by_ending[_ending(name)] += sizes[name]
        if not by_ending:
            raise IsADirectoryError(None, "a folder or archive without a recording", self._path)
        ((ending, self._size),) = by_ending.most_common(1)
        chosen = sorted((name for name in names if _ending(name) == ending), key=_by_number)
        _check_size(self._size or 0)
        if len(chosen) > MAX_FILES:
            raise WibreathError(f"it holds more than the limit of {MAX_FILES} files")
        if len({PurePosixPath(name).parent for name in chosen}) > 1:
            raise WibreathError("it holds several folders: unpack it, and name one")
        if chosen[1:]:
            span = f"{chosen[0]} to {chosen[-1]}"
            self.context.assume(f"its {len(chosen)} files, {span}, are one recording")
        if others := sorted(set(names) - set(chosen)):
            self.context.assume(
                f"{len(others)} other files, such as {others[0]}, are no part of it"
            )
        self.done_bytes = 0
        return chosen


def _ending(name: str) -> str:
    """The same for a.csv, b.csv.gz and c.csv.001."""
    return PurePosixPath(re.sub(r"(\.gz|\.?\d+)+$", "", name[-32:].lower())).suffix


def _by_number(name: str) -> list[Any]:
    """Puts 9 before 10."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d{1,30})", name))]


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise WibreathError(f"it is larger than the limit of {MAX_BYTES >> 30} GiB")


def _size_of(file: IO[bytes]) -> int | None:
    try:
        status = os.fstat(file.fileno())
    except (OSError, io.UnsupportedOperation):
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None
