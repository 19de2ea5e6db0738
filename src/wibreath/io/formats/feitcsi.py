"""FeitCSI files, from Intel AX200 and AX210 cards. They do not name the channel."""

import struct
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

import numpy as np

from wibreath.arrays import Complex
from wibreath.io.formats.records import Framing, Record, batches
from wibreath.io.packets import MAX_TONES, WRAP_32_BIT_US, Context
from wibreath.io.source import Source

NAME = "feitcsi"

_HEADER_BYTES = 272
_SIZES = struct.Struct("<I42xBB4xI")  # payload bytes, receivers, streams, tones
_CLOCKS = struct.Struct("<8xI76xI")
_TICK_S = 3.125e-9
_SENDER = slice(68, 74)
# Some firmware leaves filler between the halves of a 160 MHz channel: by tones, where it lies.
_FILLER = {498: slice(242, 256), 2020: slice(996, 1024)}


def _measure(data: bytes, at: int) -> int:
    size, receivers, streams, tones = _SIZES.unpack_from(data, at)
    sound = 1 <= receivers <= 4 and 1 <= streams <= 4 and 16 <= tones <= MAX_TONES
    return _HEADER_BYTES + size if sound and size == 4 * receivers * streams * tones else 0


_FRAMING = Framing(_HEADER_BYTES, _measure, rb"...\0.{42}[\x01-\x04]{2}.{6}\0\0")


def _records(file: Source, context: Context) -> Iterator[Record]:
    found = _FRAMING.records(file, context)
    opening = list(islice(found, 8))
    # The fine clock wraps every 13.4 s, and would hide a gap of that length.
    has_microseconds = len({_CLOCKS.unpack_from(record)[1] for record in opening}) > 1
    for record in chain(opening, found):
        _, receivers, streams, tones = _SIZES.unpack_from(record)
        ticks, microseconds = _CLOCKS.unpack_from(record)
        yield Record(
            microseconds / 1e6 if has_microseconds else ticks * _TICK_S,
            first_stream(record[_HEADER_BYTES:], tones, receivers, streams),
            record[_SENDER].hex(":") if any(record[_SENDER]) else "",
            f"{tones}-tones-{receivers}x{streams}",
            wrap_s=WRAP_32_BIT_US if has_microseconds else 2**32 * _TICK_S,
        )


def first_stream(payload: bytes, tones: int, receivers: int, streams: int) -> Complex:
    """[antennas, subcarriers] from the card's 16-bit pairs."""
    parts = np.frombuffer(payload, "<i2").reshape(receivers, streams, 2 * tones)
    csi = parts[:, 0].astype(np.float32).view(np.complex64)
    return np.delete(csi, _FILLER[tones], axis=1) if tones in _FILLER else csi


recognise, decode = _FRAMING.recognise, partial(batches, _records)
