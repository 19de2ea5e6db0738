"""A recording's bytes, within limits: from a file, standard input, a folder or a zip archive."""

import io
import os
import re
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from gzip import GzipFile
from pathlib import Path, PurePosixPath
from typing import IO, Any

from wibreath.errors import WibreathError
from wibreath.io.packets import Context

MAX_BYTES = 256 << 30
# Bytes in a row without a packet, which is what stops a decompression bomb: before the first
# packet, and later in a packed file, where a sensor's long fault must not cost the whole night.
MAX_UNUSABLE_BYTES = 32 << 20
MAX_LATER_UNUSABLE_BYTES = 256 << 20
MAX_WHOLE_BYTES = 1 << 30  # of what cannot be read in blocks
MAX_FILES = 20_000
ZIP, GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b\x08"

_HEAD_BYTES = 16 * 1024
_NO_RECORDINGS = r"(?i)(^|/)(\.|__MACOSX|readme|licen[cs]e)|\.(png|jpe?g|pdf|mp4|xlsx)$"


class _Unpacked(io.RawIOBase):
    """A file without its gzip, counted against the limits."""

    def __init__(self, name: str, file: Any, files: "Files", zipped: bool) -> None:
        self.name, self.files, self.may_wait = name, files, not file.seekable()
        self.file = file if hasattr(file, "peek") else io.BufferedReader(file)
        self.packed = zipped
        self._plain: Any = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        """A logger that was killed leaves a gzip file without its end. The rest is still good."""
        view, size, opening = memoryview(buffer), 0, self._plain is None
        try:
            if opening:  # A pipe may not yet hold the whole signature.
                gzipped = GZIP.startswith(self.file.peek(len(GZIP))[: len(GZIP)] or b"empty")
                self._plain = GzipFile(fileobj=self.file, mode="rb") if gzipped else self.file
                self.packed |= gzipped
            while size < len(view) and (more := self._plain.readinto1(view[size:])):
                size += more
                if self.may_wait and not opening:  # Give what a pipe has.
                    break
        except Exception as error:  # Each layer has its own kinds for damage.
            if not self.packed or getattr(error, "errno", None):
                raise
            cause = "cut gzip stream" if type(error) is EOFError else "corrupt gzip"
            is_gzip = type(self._plain) is GzipFile
            self.files.context.reject(cause if is_gzip else "damaged zip member")
            self._plain = io.BytesIO()
        self.files.position = 0 if self.may_wait else self.file.tell()
        self.files.count(size, self.packed)
        return size


class Source(io.BufferedReader):
    """One file's bytes, gunzipped if need be, with their beginning in `head`."""

    def __init__(self, name: str, file: IO[bytes], files: "Files", zipped: bool = False) -> None:
        self._unpacked = _Unpacked(name, file, files, zipped)
        super().__init__(self._unpacked, _HEAD_BYTES)
        self.head, self.files, self.may_wait = self.peek(), files, self._unpacked.may_wait

    @contextmanager
    def whole(self) -> Iterator[IO[bytes]]:
        """The file from its start, for seeking: itself, or else a temporary copy."""
        if not self._unpacked.packed and not self.may_wait:
            self._unpacked.file.seek(0)
            yield self._unpacked.file
            return
        import tempfile

        with tempfile.TemporaryFile() as copy:
            while block := self.read(1 << 22):
                self.files.unusable_bytes -= copy.write(block)
                if copy.tell() > MAX_WHOLE_BYTES:
                    raise WibreathError("packed or piped, it may hold at most 1 GiB: unpack it")
            copy.seek(0)
            yield copy


class Files:
    """The consecutive files of one recording, each open until the next is asked for."""

    def __init__(self, path: str, context: Context) -> None:
        self._path, self.context, self._has_packets = os.fsdecode(path), context, False
        self.position = 0  # in the current file, as it is stored
        self.unusable_bytes = self._size = self._done_bytes = self._plain_bytes = 0

    @property
    def progress(self) -> float | None:
        return min((self._done_bytes + self.position) / self._size, 1.0) if self._size else None

    def found_packets(self) -> None:
        self.unusable_bytes, self._has_packets = 0, True

    def count(self, size: int, packed: bool) -> None:
        """Note some more unpacked bytes, unless those before them were too many."""
        most = MAX_LATER_UNUSABLE_BYTES if self._has_packets else MAX_UNUSABLE_BYTES
        if self.unusable_bytes > most and (packed or not self._has_packets):
            reasons = f" ({self.context.reasons()})" if self.context.rejected else ""
            raise WibreathError(f"{most >> 20} MiB in a row hold no usable packet{reasons}")
        if max(self._plain_bytes, self._size) > MAX_BYTES:
            raise WibreathError(f"it is larger than the limit of {MAX_BYTES >> 30} GiB")
        self._plain_bytes += size
        self.unusable_bytes += size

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
                self._size = os.fstat(file.fileno()).st_size * file.seekable()
                yield from self._unzipped(file)

    def _unzipped(self, file: IO[bytes]) -> Iterator[Source]:
        source = Source("", file, self)
        if not source.head.startswith(ZIP):
            yield source
            return
        from wibreath.io.archives import Archive

        with source.whole() as stored, Archive(stored) as archive:
            if archive.is_npz:
                stored.seek(0)
                yield Source("", stored, self)
                return
            for name in self._consecutive(archive.sizes):
                yield Source(name, archive.member(name), self, zipped=True)

    def _consecutive(self, sizes: Mapping[str, int]) -> Iterator[str]:
        """The files with the ending that holds the most bytes, in the order of their numbers."""
        names = {name for name in sizes if sizes[name] and not re.search(_NO_RECORDINGS, name)}
        names -= {f"{name}.gz" for name in names}  # A copy would give its packets twice.
        by_ending = Counter[str]()
        for name in sorted(names):
            by_ending[_ending(name)] += sizes[name]
        if not by_ending:
            raise IsADirectoryError(None, "a folder or archive without a recording", self._path)
        ((ending, self._size),) = by_ending.most_common(1)
        chosen = sorted((name for name in names if _ending(name) == ending), key=_by_number)
        if len(chosen) > MAX_FILES:
            raise WibreathError(f"it holds more than the limit of {MAX_FILES} files")
        if len({PurePosixPath(name).parent for name in chosen}) > 1:
            raise WibreathError("it holds several folders: unpack it, and name one")
        if chosen[1:] and chosen[1].removesuffix(".gz") == f"{chosen[0]}.1":
            chosen.reverse()  # A rotated log's oldest part has the highest number.
        elif chosen[1:] and re.match(rf"{re.escape(chosen[0])}[-_.]20\d\d", chosen[1]):
            chosen.append(chosen.pop(0))  # Its newest part has no date yet.
        if chosen[1:]:
            span = f"{chosen[0]} to {chosen[-1]}"
            self.context.assume(f"its {len(chosen)} files, {span}, are one recording")
        if others := names.difference(chosen):
            self.context.assume(f"{len(others)} files, such as {min(others)}, are no part of it")
        for name in chosen:
            yield name
            self._done_bytes, self.position = self._done_bytes + sizes[name], 0


def _ending(name: str) -> str:
    """The same for a.csv, b.csv.gz, c.csv.001 and d.csv.2026-03-01."""
    return PurePosixPath(re.sub(r"(\.gz|[-_.]?\d)+$", "", name[-32:].lower())).suffix


def _by_number(name: str) -> list[Any]:
    """Puts 9 before 10, and "a.csv" before "a (1).csv"."""
    parts = re.split(r"(\d{1,30})", name.replace(".", "\0"))
    return [int(part) if n % 2 else part for n, part in enumerate(parts)]
