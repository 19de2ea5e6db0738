"""PicoScenes files, from Intel 5300, AX200, AX210 and Atheros cards and from software radios.

The segments are walked here, and csiread unpacks the bits. Its own reader for this format checks
no length, and does not put an Intel 5300's chains back at their antennas.
"""

import math
import re
import struct
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.io.formats import atheros, feitcsi, intel
from wibreath.io.formats.records import Framing, Record, batches, occupied, records, sender_of
from wibreath.io.packets import MAX_TONES, Context, Packets
from wibreath.io.source import Source

NAME = "picoscenes"

_PURPOSE = "reading PicoScenes files"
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


class _Header(NamedTuple):
    device: int
    frame_format: int
    bandwidth_mhz: int
    carrier_hz: int
    spacing_hz: int
    tones: int
    streams: int
    receivers: int
    antenna_order: int
    tone_offset: bytes
    payload_bytes: int


def _measure(data: bytes, at: int) -> int:
    length, magic, _ = _FRAME.unpack_from(data, at)
    return length + 4 if magic == _MAGIC and _FRAME.size <= length < _MOST_FRAME_BYTES else 0


_FRAMING = Framing(_FRAME.size, _measure, re.compile(rb"(?s)...\0" + re.escape(_MAGIC)))


def recognise(head: bytes) -> bool:
    return _FRAMING.recognise(head)


def decode(files: Iterator[Source], context: Context) -> Iterator[list[Packets]]:
    return batches(_records, files, context)


def _records(file: Source, context: Context) -> Iterator[Record]:
    devices = _Devices()
    for record in records(file, _FRAMING, context.rejected):
        try:
            yield _record(record, devices)
        except _UnknownError as error:
            context.rejected[str(error)] += 1
        except (_DamagedError, KeyError, struct.error):
            context.rejected["damaged record"] += 1


class _DamagedError(Exception):
    pass


class _UnknownError(Exception):
    pass


def _record(record: bytes, devices: "_Devices") -> Record:
    segments, at = {}, _FRAME.size
    for _ in range(_FRAME.unpack_from(record)[2]):
        length, name_bytes = struct.unpack_from("<IB", record, at)
        name, version = struct.unpack_from(f"<{name_bytes}sH", record, at + 5)
        segments[name.rstrip(b"\0")] = version, record[at + 7 + name_bytes : at + 4 + length]
        at += 4 + length

    version, body = segments[b"CSI"]
    layout = _CSI_HEADERS[min(version, 4)]
    header, payload = _Header(*layout.unpack_from(body)), body[layout.size :]
    if len(payload) != header.payload_bytes or not (header.receivers and header.tones):
        raise _UnknownError("unknown segment version") if version > 4 else _DamagedError
    csi, tones, antennas = devices.first_stream(header, payload)

    # The AX200 and AX210 can leave the common stamp at zero, but have a clock of their own.
    if b"MVMExtra" in segments:
        (stamp_us,) = struct.unpack_from("<I", segments[b"MVMExtra"][1], 90)
    else:
        (stamp_us,) = struct.unpack_from("<I", segments[b"RxSBasic"][1], 2)
    offset = int.from_bytes(header.tone_offset, "little", signed=True)
    centre_hz, spacing_hz = float(header.carrier_hz), float(header.spacing_hz)
    placed = len(tones) == csi.shape[1] and 1e6 < centre_hz < 1e11 and spacing_hz
    return Record(
        stamp_us / 1e6,
        csi,
        sender_of(record[at:]),
        f"{header.tones}-tones-{header.bandwidth_mhz}MHz-{antennas}x{header.streams}",
        tones if placed else (),
        centre_hz + offset * spacing_hz,
        spacing_hz,
    )


class _Devices:
    """Unpacks each device's payload."""

    @cached_property
    def _unpack_intel(self) -> Any:
        return intel.unpacker(_PURPOSE)

    @cached_property
    def _unpack_atheros(self) -> Any:
        return atheros.unpacker(_PURPOSE)

    def first_stream(
        self, header: _Header, payload: bytes
    ) -> tuple[NDArray[Any], tuple[int, ...], str]:
        """[antennas, subcarriers], the tones' numbers, and a name for the set of antennas."""
        tones, receivers = header.tones, header.receivers
        numbers = occupied(header.bandwidth_mhz, _STANDARDS.get(header.frame_format, ""))
        if header.device == 0x5300:
            # Extra sounding streams are in the payload, but not in the header's count.
            streams = len(payload) // (60 * receivers)
            _require(receivers <= 3 and 1 <= streams <= 3)
            _require(len(payload) == intel.packed_bytes(receivers, streams))
            unpacked = self._unpack_intel(payload, receivers, streams, header.antenna_order)
            _require(unpacked is not None)
            numbers = _INTEL_5300_TONES.get(header.bandwidth_mhz, ())
            return unpacked[0][:, :, 0], numbers, unpacked[1]
        if header.device == 0x9300:
            _require(tones in (56, 114))
            streams = len(payload) // atheros.packed_bytes(tones, receivers, 1)
            _require(receivers <= 3 and 1 <= streams <= 3)
            return self._unpack_atheros(payload, tones, receivers, streams), numbers, str(receivers)
        if header.device in (0x2000, 0x2100):
            _require(len(payload) == 4 * tones * receivers * header.streams and tones <= MAX_TONES)
            csi = feitcsi.first_stream(payload, tones, receivers, header.streams)
            return csi, numbers, str(receivers)
        if payload[2 * tones : 2 * tones + 3] == b"BBv":
            return *_signal_matrix(payload, tones), str(receivers)
        raise _UnknownError("unknown device")


def _signal_matrix(payload: bytes, tones: int) -> tuple[NDArray[Any], tuple[int, ...]]:
    """A software radio's tone numbers, then its matrix of [tones, streams, receivers]."""
    version, rank = struct.unpack_from("cB", payload, 2 * tones + 3)
    _require(1 <= rank <= 4 and tones <= MAX_TONES)
    layout = struct.Struct(f"<{rank}{'I' if version == b'1' else 'Q'}3xc")
    *shape, major = layout.unpack_from(payload, 2 * tones + 5)
    data = payload[2 * tones + 5 + layout.size :]
    _require(shape[0] == tones and 0 < len(data) == 16 * math.prod(shape))
    matrix = np.frombuffer(data, "<c16").reshape(shape, order="F" if major == b"C" else "C")
    csi = matrix.reshape(*[*shape, 1, 1][:3], -1)[:, 0, :, 0].T
    _require(bool((np.abs(np.frombuffer(data, "<f8")) < 1e30).all()))
    return csi, struct.unpack_from(f"<{tones}h", payload)


def _require(condition: bool) -> None:
    if not condition:
        raise _DamagedError
