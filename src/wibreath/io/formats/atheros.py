"""Files from the Atheros CSI Tool (ath9k), in either byte order."""

import struct
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from numpy.typing import NDArray

from wibreath.errors import import_extra
from wibreath.io.formats.records import Framing, Record, batches, occupied, sender_of
from wibreath.io.packets import Context
from wibreath.io.source import Source

NAME = "atheros"

# Record length, clock, CSI length, channel in MHz, tones, receivers, streams, payload length.
_FIELDS = "HQHH4xBBB4xH"
_HEADERS = {order: struct.Struct(order + _FIELDS) for order in "<>"}
_HEADER_BYTES = _HEADERS["<"].size
_BANDWIDTH_MHZ = {56: 20, 114: 40}


def _measure(header: struct.Struct, data: bytes, at: int) -> int:
    length, _, csi_bytes, mhz, tones, receivers, streams, payload = header.unpack_from(data, at)
    if length + 2 != header.size + csi_bytes + payload or not 700 <= mhz <= 7200:
        return 0
    sound = tones in _BANDWIDTH_MHZ and 1 <= receivers <= 3 and 1 <= streams <= 3
    whole = sound and csi_bytes >= packed_bytes(tones, receivers, streams)
    return length + 2 if whole or not csi_bytes else 0


_LANDMARK = rb".{18}(?:[\x38\x72][\x01-\x03]{2}|\x00[\x00-\x03]{2}.{4}(?!\0\0))"
_FRAMINGS = {o: Framing(_HEADER_BYTES, partial(_measure, _HEADERS[o]), _LANDMARK) for o in "<>"}


def recognise(head: bytes) -> bool:
    return _find_start(head) is not None


def _find_start(head: bytes) -> tuple[str, int] | None:
    """The byte order, and the size of the marker that some versions of the tool write first."""
    for order, framing in _FRAMINGS.items():
        marker = int(framing.find(head[: 1 + _HEADER_BYTES], 0) == 1)
        if framing.recognise(head[marker:]):
            return order, marker
    return None


def _records(file: Source, context: Context) -> Iterator[Record]:
    unpack = unpacker("reading Atheros files")
    order, marker = _find_start(file.head) or ("<", 0)
    file.read(marker)
    for record in _FRAMINGS[order].records(file, context):
        fields = _HEADERS[order].unpack_from(record)
        _, stamp_us, csi_bytes, mhz, tones, receivers, streams, _ = fields
        if not csi_bytes:
            context.reject("empty CSI")
            continue
        body, bandwidth_mhz = record[_HEADER_BYTES:], _BANDWIDTH_MHZ[tones]
        csi = unpack(body[:csi_bytes], tones, receivers, streams)
        kind, numbers = f"HT{bandwidth_mhz}-{receivers}x{streams}", occupied(bandwidth_mhz, "HT")
        sender = sender_of(body[csi_bytes:])
        yield Record(stamp_us % 2**32 / 1e6, csi, sender, kind, numbers, mhz * 1e6)


decode = partial(batches, _records)


def packed_bytes(tones: int, receivers: int, streams: int) -> int:
    return tones * receivers * streams * 20 // 8


def unpacker(purpose: str) -> Callable[[bytes, int, int, int], NDArray[Any]]:
    """A function from packed 10-bit values and their checked counts to the first stream."""
    csiread = import_extra("csiread", "formats", purpose)
    parser = csiread.Atheros(None, nrxnum=3, ntxnum=3, tones=114, if_report=False)

    def unpack(packed: bytes, tones: int, receivers: int, streams: int) -> NDArray[Any]:
        header = _HEADERS["<"].pack(0, 0, len(packed), 0, tones, receivers, streams, 0)
        parser.pmsg(header[2:] + packed + b"\0\0")  # it reads two bytes at a time
        return parser.csi[0, :tones, :receivers, 0].T.copy()

    return unpack
