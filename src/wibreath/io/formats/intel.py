"""Intel 5300 files, from the Linux 802.11n CSI Tool. They name neither channel nor sender."""

import struct
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wibreath.errors import import_extra
from wibreath.io.formats.records import Framing, Record, batches
from wibreath.io.packets import Context
from wibreath.io.source import Source

NAME = "intel5300"

_CSI, _PAYLOAD = 0xBB, 0xC1
_HEADER = struct.Struct("<3xI4xBB5xBHH")
_WIDE = 0x800  # in the rate flags
_BLOCK = 8192  # packets that are compared to find the same stream in each
_SAME_SHAPE = 0.12  # mean difference of normalised amplitudes between neighbouring packets
_UNMAPPING = {  # the first column of the inverse of each of the card's spatial mapping matrices
    "HT20": {2: [1, 1], 3: np.exp(2j * np.pi * np.array([1 / 16, 33 / 80, -3 / 80]))},
    "HT40": {2: [1, -1j], 3: np.exp(2j * np.pi * np.array([1 / 16, 13 / 80, -23 / 80]))},
}


def _measure(data: bytes, at: int) -> int:
    size = 2 + int.from_bytes(data[at : at + 2], "big")
    if data[at + 2] == _PAYLOAD:
        return size if 13 <= size <= 4096 else 0
    _, receivers, streams, _, length, _ = _HEADER.unpack_from(data, at)
    sound = 1 <= receivers <= 3 and 1 <= streams <= 3 and length == packed_bytes(receivers, streams)
    return size if data[at + 2] == _CSI and sound and size == _HEADER.size + length else 0


_FRAMING = Framing(_HEADER.size, _measure, rb"[\x00-\x02].\xbb.{8}[\x01-\x03]{2}")


def _all_streams(file: Source, context: Context) -> Iterator[Record]:
    unpack = unpacker("reading Intel 5300 files")
    for record in (own for own in _FRAMING.records(file, context) if own[2] == _CSI):
        stamp_us, receivers, streams, order, _, rate = _HEADER.unpack_from(record)
        if unpacked := unpack(record[_HEADER.size :], receivers, streams, order):
            csi, antennas = unpacked
            yield Record(stamp_us / 1e6, csi, "", f"{antennas}-HT{40 if rate & _WIDE else 20}")
        else:
            context.reject("invalid antenna order")


def packed_bytes(receivers: int, streams: int) -> int:
    return 60 * receivers * streams + 12


def unpacker(purpose: str) -> Callable[[bytes, int, int, int], tuple[NDArray[Any], str] | None]:
    """A function from packed values, their checked counts and the order of the chains.

    It gives [antennas, tones, streams] and the antennas' letters, or None for an invalid order.
    The card orders its chains by signal strength, and csiread puts each back at its antenna.
    """
    csiread = import_extra("csiread", "formats", purpose)
    parser = csiread.Intel(None, nrxnum=3, ntxnum=3, if_report=False)

    def unpack(packed: bytes, receivers: int, streams: int, order: int) -> Any:
        antennas = sorted({order >> 2 * chain & 3 for chain in range(receivers)})
        if len(antennas) < receivers or antennas[-1] > 2:
            return None
        header = _HEADER.pack(0, receivers, streams, order, len(packed), 0)
        parser.pmsg(bytes([_CSI]) + header[3:] + packed)
        csi = parser.csi[0, :, antennas, :streams].astype(np.complex64)
        return csi, "".join("ABC"[antenna] for antenna in antennas)

    return unpack


def _first_streams(file: Source, context: Context) -> Iterator[Record]:
    """One transmit stream, the same whatever the number of streams.

    An Intel transmitter spreads several streams over its antennas, and undoing that gives the one
    antenna that sends a single stream. Others may not, so neighbouring packets show which holds.
    If neither does, each number of streams is a link of its own.
    """
    frames, usual, unmap, joined = _all_streams(file, context), 0, False, False
    while block := list(islice(frames, _BLOCK)):
        counts = np.array([frame.csi.shape[2] for frame in block])
        usual = usual or int(np.bincount(counts).argmax())
        changes = [(block[i], block[i + 1]) for i in np.flatnonzero(np.diff(counts))[:64]]
        pairs = [(a, b) for a, b in changes if a.kind == b.kind]
        if pairs and not joined:
            direct, unmapped = (_difference(pairs, choice) for choice in (False, True))
            joined = min(direct, unmapped) < _SAME_SHAPE
            unmap = joined and unmapped < direct
        for frame, count in zip(block, counts.tolist(), strict=True):
            kind = f"{frame.kind}-{usual if joined else count}tx"
            yield Record(frame.stamp, _first_stream(frame, unmap), "", kind)


def _difference(pairs: list[tuple[Record, Record]], unmap: bool) -> float:
    differences = []
    for pair in pairs:
        before, after = (np.abs(_first_stream(frame, unmap)) + 1e-6 for frame in pair)
        differences.append(np.abs(before / before.mean() - after / after.mean()).mean())
    return float(np.median(differences))


def _first_stream(frame: Record, unmap: bool) -> NDArray[Any]:
    if not unmap or (streams := frame.csi.shape[2]) == 1:
        return frame.csi[:, :, 0]
    return frame.csi @ (_UNMAPPING[frame.kind[-4:]][streams] / np.sqrt(streams))


recognise, decode = _FRAMING.recognise, partial(batches, _first_streams)
