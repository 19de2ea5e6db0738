"""The file formats. A new one is a module with the three names of `Format`, and a line here."""

from collections.abc import Iterator
from typing import Protocol

from wibreath.errors import WibreathError
from wibreath.io import text
from wibreath.io.formats import (
    arrays,
    atheros,
    feitcsi,
    frames,
    intel,
    nexmon,
    picoscenes,
    recording,
)
from wibreath.io.packets import Context, Packets
from wibreath.io.source import Source


class Format(Protocol):
    NAME: str

    def recognise(self, head: bytes) -> bool:
        """Whether a file that begins with these 16 KiB is of this format."""

    def decode(self, files: Iterator[Source], context: Context) -> Iterator[list[Packets]]:
        """The packets of consecutive files, a block at a time. Damage is counted in the context."""


# Those with a signature come first, and text last.
FORMATS: tuple[Format, ...] = (
    recording,
    arrays,
    frames,
    nexmon,
    picoscenes,
    feitcsi,
    intel,
    atheros,
    text,
)

_UNSUPPORTED = (
    (b"BZh", "it is compressed with bzip2: unpack it, or use gzip"),
    (b"\xfd7zXZ\0", "it is compressed with xz: unpack it, or use gzip"),
    (b"\x28\xb5\x2f\xfd", "it is compressed with zstd: unpack it, or use gzip"),
    (b"7z\xbc\xaf", "it is a 7-Zip archive: unpack it"),
    (b"\x1f\x8b\x08", "it is gzipped twice: unpack it once"),
    (b"\xd0\xcf\x11\xe0", "it is a spreadsheet: save it as CSV"),
    (b"MATLAB 7.3", "it is a MATLAB 7.3 file: save it with -v7"),
    (b"\x89HDF", "it is an HDF5 file: save its t and csi as .npz"),
    (b"SQLite format 3", "it is a database, not a recording"),
    (b"version https://git-lfs", "it is a Git LFS pointer: fetch the file with `git lfs pull`"),
)


def find_format(head: bytes) -> Format:
    for signature, problem in _UNSUPPORTED:
        if head.startswith(signature):
            raise WibreathError(problem)
    return next(candidate for candidate in FORMATS if candidate.recognise(head))
