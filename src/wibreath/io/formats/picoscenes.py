"""PicoScenes files, from Intel 5300, AX200, AX210 and Atheros cards and from software radios.

The segments are walked here, and csiread unpacks the bits. Its own reader for this format checks
no length, and does not put an Intel 5300's chains back at their antennas.
"""

import math
import struct
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wibreath.io.formats import atheros, feitcsi, intel
from wibreath.io.formats.records import Framing, Record, batches, occupied, sender_of
from wibreath.io.packets import MAX_TONES, Context
from wibreath.io.source import Source
from wibreath.io.values import UnreadableError

NAME = "picoscenes"

_MAGIC = b"\x15\x03\x15\x20\x01\x00"  # and the frame's version
_FRAME = struct.Struct("<I6sB")
_MOST_FRAME_BYTES = 16 << 20  # a software radio can store its baseband signal too
_CSI_HEADERS = {
    1: struct.Struct("<HbHQ8xIHBBxB0sI"),
    2: struct.Struct("<HbHQ8xIHBBxB2sI"),
    3: struct.Struct("<HbHQ8xIHBB3xB2sI"),
    4: struct.Struct("<HxbHQ8xIHBB3xB2sI"),
}
_STANDARDS = {0: "legacy", 1: "HT", 2: "HT", 3: "HE"}
_INTEL_5300_TONES = {20: (*range(-28, 0, 2), *range(-1, 28, 2), 28), 40: tuple(range(-58, 59, 4))}


def _measure(data: bytes, at: int) -> int:
    length, magic, _ = _FRAME.unpack_from(data, at)
    return length + 4 if magic == _MAGIC and _FRAME.size <= length < _MOST_FRAME_BYTES else 0


_FRAMING = Framing(_FRAME.size, _measure, rb"...\0" + _MAGIC)


def _records(file: Source, context: Context) -> Iterator[Record]:
    unpacker = cache(lambda card: card.unpacker("reading PicoScenes files"))
    for record in _FRAMING.records(file, context):
        try:
            yield _record(record, unpacker)
        except (UnreadableError, KeyError, struct.error) as error:
            context.reject(str(error) if type(error) is UnreadableError else "damaged record")


def _record(record: bytes, unpacker: Callable[[Any], Any]) -> Record:
    segments, at = {}, _FRAME.size
    for _ in range(_FRAME.unpack_from(record)[2]):
        length, name_bytes = struct.unpack_from("<IB", record, at)
        name, version = struct.unpack_from(f"<{name_bytes}sH", record, at + 5)
        segments[name.rstrip(b"\0")] = version, record[at + 7 + name_bytes : at + 4 + length]
        at += 4 + length

    version, body = segments[b"CSI"]
    layout = _CSI_HEADERS[min(version, 4)]
    device, standard, mhz, carrier_hz, spacing_hz, *counts = layout.unpack_from(body)
    (tones, streams, receivers, order, offset, size), payload = counts, body[layout.size :]
    sound = len(payload) == size and receivers and 0 < tones <= MAX_TONES
    _require(sound, "unknown segment version" if version > 4 else "damaged record")
    numbers, antennas = occupied(mhz, _STANDARDS.get(standard, "")), receivers
    if device == 0x5300:
        sounded = size // (60 * receivers)  # Extra sounding streams are not in the header's count.
        _require(receivers <= 3 and 1 <= sounded <= 3)
        _require(size == intel.packed_bytes(receivers, sounded))
        _require(unpacked := unpacker(intel)(payload, receivers, sounded, order))
        csi, antennas, numbers = unpacked[0][:, :, 0], unpacked[1], _INTEL_5300_TONES.get(mhz, ())
    elif device == 0x9300:
        sounded = size // atheros.packed_bytes(tones, receivers, 1)
        _require(tones in (56, 114) and receivers <= 3 and 1 <= sounded <= 3)
        csi = unpacker(atheros)(payload, tones, receivers, sounded)
    elif device in (0x2000, 0x2100):
        _require(0 < size == 4 * tones * receivers * streams)
        csi = feitcsi.first_stream(payload, tones, receivers, streams)
    else:
        _require(payload[2 * tones : 2 * tones + 3] == b"BBv", "unknown device")
        csi, numbers = _signal_matrix(payload, tones), struct.unpack_from(f"<{tones}h", payload)

    # The AX200 and AX210 can leave the common stamp at zero, but have a clock of their own.
    segment, stamp_at = (b"MVMExtra", 90) if b"MVMExtra" in segments else (b"RxSBasic", 2)
    (stamp_us,) = struct.unpack_from("<I", segments[segment][1], stamp_at)
    if not (len(numbers) == csi.shape[1] and 1e6 < carrier_hz < 1e11 and spacing_hz):
        numbers = ()
    centre_hz = float(carrier_hz + spacing_hz * int.from_bytes(offset, "little", signed=True))
    sender, kind = sender_of(record[at:]), f"{tones}-tones-{mhz}MHz-{antennas}x{streams}"
    return Record(stamp_us / 1e6, csi, sender, kind, numbers, centre_hz, spacing_hz)


def _signal_matrix(payload: bytes, tones: int) -> NDArray[Any]:
    """After a software radio's tone numbers comes its matrix of [tones, streams, receivers]."""
    version, rank = struct.unpack_from("cB", payload, 2 * tones + 3)
    _require(1 <= rank <= 4)
    layout = struct.Struct(f"<{rank}{'I' if version == b'1' else 'Q'}3xc")
    *shape, major = layout.unpack_from(payload, 2 * tones + 5)
    data = payload[2 * tones + 5 + layout.size :]
    _require(shape[0] == tones and 0 < len(data) == 16 * math.prod(shape))
    _require((np.abs(np.frombuffer(data, "<f8")) < 1e30).all())
    matrix = np.frombuffer(data, "<c16").reshape(shape, order="F" if major == b"C" else "C")
    return matrix.reshape(*[*shape, 1, 1][:3], -1)[:, 0, :, 0].T


def _require(condition: Any, reason: str = "damaged record") -> None:
    if not condition:
        raise UnreadableError(reason)


recognise, decode = _FRAMING.recognise, partial(batches, _records)
