"""Zip archives, and the named arrays in .npz, .npy and .mat files. Nothing is ever unpickled."""

import io
import math
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from wibreath.errors import WibreathError
from wibreath.io.source import MAX_WHOLE_BYTES, ZIP

MAX_ARRAY_BYTES = 16 << 30

_MOST_ARRAYS = 256
_MAT_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_MAT_TYPES |= {12: "i8", 13: "u8"}
_MAT_PACKED, _MAT_STRUCT, _MAT_NUMERIC, _MAT_COMPLEX = 15, 2, range(6, 16), 0x800
# What zipfile, struct and NumPy raise for damage or encryption.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, struct.error, TokenError, EOFError, OSError),
    *(RuntimeError, SyntaxError, TypeError, ValueError, LookupError, OverflowError),
)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except WibreathError:
        raise
    except _DAMAGE as error:
        raise WibreathError(f"it is a damaged .npz, .npy, .mat or zip file ({error})") from error


def _fit(size: int, room: int) -> int:
    if size > room:
        raise WibreathError("arrays that are not stored packet by packet may hold at most 1 GiB")
    return size


class Archive(zipfile.ZipFile):
    """A zip file, which is an .npz if it holds arrays that differ in more than their numbers."""

    def __init__(self, file: IO[bytes]) -> None:
        with _refusing_damage():
            super().__init__(file)
        self.sizes = {member.filename: member.file_size for member in self.infolist()}
        if "[Content_Types].xml" in self.sizes or "mimetype" in self.sizes:
            raise WibreathError("it is a spreadsheet: save it as CSV")
        stems = {re.sub(r"\d+", "", name) for name in self.sizes if name.endswith(".npy")}
        is_lone = len(stems) == len(self.sizes) == 1
        self.is_npz = len(stems) > 1 or is_lone or stems == {"arr_.npy"}

    def member(self, name: str) -> IO[bytes]:
        # Python unpacks the other methods without any bound on memory.
        if self.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise WibreathError("it is compressed in an unusual way: unpack it")
        with _refusing_damage():
            return self.open(name)


class Stored:
    """An array in the .npy format, which can be read once."""

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self._file, version = file, npy.read_magic(file)
        read_header = npy.read_array_header_1_0 if version < (2, 0) else npy.read_array_header_2_0
        length = file.read(2 if version < (2, 0) else 4)  # NumPy checks it only after reading.
        header = length + file.read(min(int.from_bytes(length, "little"), 1 << 16))
        self.shape, self.column_major, self.dtype = read_header(io.BytesIO(header))
        self.size = math.prod(self.shape)
        if min(self.shape, default=0) < 0 or self.size * self.dtype.itemsize > MAX_ARRAY_BYTES:
            raise WibreathError(f"its {name} is larger than the limit of 16 GiB")

    def whole(self) -> NDArray[Any]:
        _fit(self.size * self.dtype.itemsize, MAX_WHOLE_BYTES)
        return self.take(self.size).reshape(self.shape, order="F" if self.column_major else "C")

    def take(self, count: int) -> NDArray[Any]:
        with _refusing_damage():
            return np.frombuffer(self._file.read(count * self.dtype.itemsize), self.dtype, count)


Array = Stored | NDArray[Any]


def arrays_in(file: IO[bytes]) -> tuple[str, dict[str, Array]]:
    """The format's name, and its arrays by theirs."""
    head = file.read(128)
    file.seek(0)
    with _refusing_damage():
        if head.startswith(npy.MAGIC_PREFIX):
            return "npy", {"csi": Stored("csi", file)}
        if not head.startswith(ZIP):
            file.seek(len(head))
            return "mat", dict(_matlab(file, "<" if head.endswith(b"IM") else ">"))
        archive = Archive(file)
        names = [name[:-4] for name in archive.sizes if name.endswith(".npy")][:_MOST_ARRAYS]
        return "npz", {name: Stored(name, archive.member(f"{name}.npy")) for name in names}


def _matlab(file: IO[bytes], order: str) -> Iterator[tuple[str, NDArray[Any]]]:
    """The matrices of a file of version 5 to 7. SciPy's reader has no bound on what it unpacks."""
    room = MAX_WHOLE_BYTES
    for _ in range(_MOST_ARRAYS):
        if len(tag := file.read(8)) < 8:
            return
        kind, size = struct.unpack(order + "II", tag)
        starts = range(0, _fit(size, room), 1 << 22)
        data = b"".join(file.read(min(size - at, 1 << 22)) for at in starts)
        if kind == _MAT_PACKED:
            stream = zlib.decompressobj()
            _, size = struct.unpack(order + "II", stream.decompress(data, 8))
            data = stream.decompress(stream.unconsumed_tail, _fit(size, room) or 1)
        matrices = dict(_matrices(memoryview(data), order))
        room -= max(size, sum(matrix.nbytes for matrix in matrices.values()))
        yield from matrices.items()


def _matrices(data: memoryview, order: str, field: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    """A matrix, or those in the fields of a single struct."""
    parts = _elements(data, order)
    flags, shape, name = (next(parts, np.zeros(1, int)) for _ in range(3))
    own_name = field or name.tobytes().decode(errors="replace")
    if flags[0] & 0xFF in _MAT_NUMERIC:
        real, *imaginary = parts
        _fit(8 * len(real), MAX_WHOLE_BYTES)  # Small whole numbers are stored as bytes.
        values = real + np.complex64(1j) * imaginary[0] if flags[0] & _MAT_COMPLEX else real
        yield own_name, values.reshape(shape, order="F")
    elif flags[0] & 0xFF == _MAT_STRUCT and not field and (shape == 1).all():
        (width,), names, *members = parts
        for padded, member in zip(names.reshape(-1, width), members, strict=True):
            key = padded.tobytes().partition(b"\0")[0].decode(errors="replace")
            yield from _matrices(member.data, order, key or "?")
    else:
        yield own_name, np.empty(0, object)


def _elements(data: memoryview, order: str) -> Iterator[NDArray[Any]]:
    at = 0
    for _ in range(_MOST_ARRAYS):
        if at + 8 > len(data):
            return
        kind, size = struct.unpack_from(order + "II", data, at)
        start, at = at + 8, at + 8 + size + -size % 8
        if kind >> 16:  # up to four bytes lie in the tag itself
            kind, size, start, at = kind & 0xFFFF, kind >> 16, start - 4, start
        yield np.frombuffer(data[start : start + size], order + _MAT_TYPES.get(kind, "u1"))
