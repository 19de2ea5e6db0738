"""Our recordings: what a source delivered, byte for byte, with the host's clocks.

After the header come entries, each complete in itself, so that damage costs only those it
touches. The board's clock is inside the data. docs/gateway.md has the layout.
"""

import os
import struct
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import groupby
from pathlib import Path

from wibreath.errors import WibreathError
from wibreath.io.esp32.peers import Chunk
from wibreath.io.esp32.receiver import Receiver
from wibreath.io.esp32.wire import TRUNCATED, FrameScanner
from wibreath.io.packets import Context, Packets
from wibreath.io.source import Source

NAME = "wibreath"
VERSION = 1

_SIGNATURE = b"\x89wibreath\r\n"
_MARK = b"\xb7WBE"
_PREFIX = struct.Struct("<4sI")  # the mark, and a checksum of the rest
_FIELDS = struct.Struct("<ddBBH")  # both clocks, and the sizes of source, peer and data
_BLOCK_BYTES, _PIECE_S = 1 << 18, 2
_name, _name_bytes = lru_cache(1024)(os.fsdecode), lru_cache(16)(os.fsencode)


class Recorder:
    """Appends to a new file. Nothing is buffered, so a kill loses nothing that was written.

    A write that fails may leave a cut entry. Readers skip it, so the next write may be tried.
    """

    def __init__(self, path: Path, overwrite: bool = False) -> None:
        if path.suffix in (".gz", ".npz"):
            raise WibreathError(f"{path}: a recording is not a {path.suffix} file; end it in .wbr")
        try:
            self._file = path.open("wb" if overwrite else "xb", buffering=0)
        except FileExistsError as error:
            raise WibreathError(
                f"{path}: the file exists; choose another name, or give --overwrite"
            ) from error
        self.path, self._header = path, _SIGNATURE + bytes([VERSION])
        with suppress(WibreathError):  # The first write will tell.
            self.write([])

    def write(self, chunks: Iterable[Chunk]) -> None:
        data = b"".join(map(_encode, chunks))
        try:
            while self._header:
                self._header = self._header[self._file.write(self._header) :]
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise WibreathError(
                f"{self.path}: {error.strerror}; what was recorded until now can be read"
            ) from error

    def close(self) -> None:
        with suppress(OSError, ValueError):  # A pipe cannot be synced.
            os.fsync(self._file.fileno())
        self._file.close()


def _encode(chunk: Chunk) -> bytes:
    source, peer = _name_bytes(chunk.source)[-255:], chunk.peer.encode()
    fields = _FIELDS.pack(chunk.unix_s, chunk.clock_s, len(source), len(peer), len(chunk.data))
    rest = b"".join((fields, source, peer, chunk.data))
    return _PREFIX.pack(_MARK, zlib.crc32(rest)) + rest


def recognise(head: bytes) -> bool:
    return head.startswith(_SIGNATURE)


def decode(files: Iterator[Source], context: Context) -> Iterator[list[Packets]]:
    receivers: dict[str, Receiver] = {}
    for block in (block for file in files for block in read_chunks(file, context)):
        for chunks in (list(own) for _, own in groupby(block, lambda c: c.clock_s // _PIECE_S)):
            context.boot_unix_s = chunks[0].unix_s - chunks[0].clock_s
            for source in dict.fromkeys(chunk.source for chunk in chunks):
                if source not in receivers:  # Two ports can carry links of one name.
                    prefix = Path(source).name if receivers else ""
                    receivers[source] = Receiver(context, prefix=prefix)
                yield from receivers[source].feed(c for c in chunks if c.source == source)
    for receiver in receivers.values():
        yield from receiver.flush()


def read_chunks(file: Source, context: Context) -> Iterator[list[Chunk]]:
    """The intact entries, a block at a time."""
    version = file.read(len(_SIGNATURE) + 1)[len(_SIGNATURE) :]
    if version and version[0] != VERSION:
        raise WibreathError(f"a recording of version {version[0]} needs a newer wibreath")
    scanner, ended = FrameScanner(damage := Counter[str](), _MARK, _parse), False
    while not ended:
        ended = not (block := file.read(_BLOCK_BYTES))
        yield [item for item in scanner.feed(block, ended) if type(item) is Chunk]
        context.reject("damaged entry", damage.total())
        damage.clear()


def _parse(data: bytes, start: int) -> tuple[Chunk | str, int]:
    if (source_at := start + _PREFIX.size + _FIELDS.size) > len(data):
        return TRUNCATED, start + 1
    unix_s, clock_s, source_size, peer_size, size = _FIELDS.unpack_from(data, start + _PREFIX.size)
    peer_at, data_at = source_at + source_size, source_at + source_size + peer_size
    end = data_at + size
    if zlib.crc32(data[start + _PREFIX.size : end]) != _PREFIX.unpack_from(data, start)[1]:
        return TRUNCATED if end > len(data) else "checksum", start + 1
    source, peer = _name(data[source_at:peer_at]), _name(data[peer_at:data_at])
    return Chunk(source, peer, clock_s, unix_s, data[data_at:end]), end
