"""The file formats. A new one is an entry in `FORMATS`, and a module with these three names:

- `NAME`;
- `recognise(head)`: whether a file that begins with these 16 KiB is of this format;
- `decode(files, context)`: lists of packets from consecutive files, with damage counted.
"""

from collections.abc import Iterator
from itertools import chain
from types import ModuleType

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

# Those with a signature come first, and text last.
FORMATS = (recording, arrays, frames, nexmon, picoscenes, feitcsi, intel, atheros, text)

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


def find_format(head: bytes) -> ModuleType:
    for signature, problem in _UNSUPPORTED:
        if head.startswith(signature):
            raise WibreathError(problem)
    return next(candidate for candidate in FORMATS if candidate.recognise(head))


def decode(files: Iterator[Source], context: Context) -> Iterator[list[Packets]]:
    files = (file for file in files if file.head)
    if (first := next(files, None)) is None:
        raise WibreathError(context.reasons() or "it is empty")
    found = find_format(first.head)
    context.format = found.NAME

    def checked(file: Source) -> Source:
        if find_format(file.head) is not found:
            raise WibreathError(f"{file.name} is not of the same format as the files before it")
        return file

    return found.decode(chain([first], map(checked, files)), context)
