"""The frames of our own firmware. firmware/components/wire is the other end."""

import struct
import zlib
from collections import Counter
from collections.abc import Callable
from enum import IntFlag
from typing import Any, NamedTuple

from wibreath.io.esp32._trays import Header, frames_like

MAGIC = b"\xb7WBF"
VERSION = 1
TRUNCATED = "truncated"
CSI_HEADER = Header("====================nnnnttttddddr...=====+")  # `_HEADER`, and then `_CSI`

_HEADER = struct.Struct("<4sBBH")
_CHECKSUM = struct.Struct("<I")
_CSI_KIND, _CSI = 1, struct.Struct("<6s6sIIIbbBbBBBBB")
_STATUS_KIND, _STATUS = 2, struct.Struct("<6sIIIHBBB")
_MAX_BODY_BYTES = 1024
_CRC_OF_INTACT = 0x2144DF1C  # of any bytes that are followed by their own CRC-32


class Flag(IntFlag):
    WIDE = 1
    STBC = 2
    BAD_FIRST_WORD = 4
    GAIN = 8


class StatusFlag(IntFlag):
    ROUTER_MODE = 1
    JOINED = 2


class CsiFrame(NamedTuple):
    node: bytes
    sender: bytes
    sequence: int
    time_us: int
    dropped: int
    rssi_dbm: int
    noise_dbm: int
    agc_gain: int
    fft_gain: int
    chip: int
    channel: int
    secondary: int
    phy: int
    flags: int
    values: bytes


class StatusFrame(NamedTuple):
    node: bytes
    uptime_s: int
    heard: int
    dropped: int
    rate_hz: int
    chip: int
    channel: int
    flags: int


Frame = CsiFrame | StatusFrame


def encode(frame: Frame) -> bytes:
    if isinstance(frame, CsiFrame):
        kind, body = _CSI_KIND, _CSI.pack(*frame[:-1]) + frame.values
    else:
        kind, body = _STATUS_KIND, _STATUS.pack(*frame)
    data = _HEADER.pack(MAGIC, VERSION, kind, len(body)) + body
    return data + _CHECKSUM.pack(zlib.crc32(data))


def parse(data: bytes, start: int) -> tuple[Frame | str, int]:
    """The frame that starts here, or why there is none, and where the search goes on."""
    body_at, inside = start + _HEADER.size, start + len(MAGIC)  # A length can be damaged too.
    if body_at > len(data):
        return TRUNCATED, inside
    _, version, kind, size = _HEADER.unpack_from(data, start)
    stop = body_at + min(size, _MAX_BODY_BYTES)
    if (end := stop + _CHECKSUM.size) > len(data):
        return TRUNCATED, inside
    if zlib.crc32(data[start:end]) != _CRC_OF_INTACT:
        return "checksum", inside
    if version == VERSION and kind == _CSI_KIND and size > _CSI.size:
        values = data[body_at + _CSI.size : stop]
        return CsiFrame._make((*_CSI.unpack_from(data, body_at), values)), end
    if version == VERSION and kind == _STATUS_KIND and size >= _STATUS.size:
        return StatusFrame(*_STATUS.unpack_from(data, body_at)), end
    return "unknown frame" if version == VERSION else "newer firmware", end


def parse_run(data: bytes, start: int) -> tuple[list[bytes] | StatusFrame | str, int]:
    """As `parse`, but CSI frames of one size come together, checked and still encoded."""
    frame, end = parse(data, start)
    if not isinstance(frame, CsiFrame):
        return frame, end
    run = frames_like(data, start, end - start, _HEADER.size)
    return run, start + len(run) * (end - start)


class FrameScanner:
    """Splits a byte stream, cut anywhere, into frames and the bytes between them.

    By default the frames are our firmware's. Others need their `magic`, and a `parse` like ours.
    """

    def __init__(
        self,
        rejected: Counter[str],
        magic: bytes = MAGIC,
        parse: Callable[[bytes, int], tuple[Any, int]] = parse,
    ) -> None:
        self._rejected, self._magic, self._parse, self._held = rejected, magic, parse, b""

    def feed(self, data: bytes, final: bool = False) -> list[Any]:
        data, done, items = self._held + data, 0, []
        while (start := data.find(self._magic, done)) >= 0:
            frame, end = self._parse(data, start)
            if frame is TRUNCATED and not final:
                break
            if start > done:
                items.append(data[done:start])
            if isinstance(frame, str):
                self._rejected[frame] += 1
            else:
                items.append(frame)
            done = end
        if start < 0 and done < len(data):  # The data may end with the start of a magic.
            begun = (size for size in (3, 2, 1) if data.endswith(self._magic[:size]) and not final)
            start = len(data) - next(begun, 0)
        self._held = data[max(start, done) :]
        return [*items, data[done:start]] if start > done else items


def has_frame(data: bytes) -> bool:
    """Whether there is an intact frame of any version."""
    items = FrameScanner(problems := Counter[str]()).feed(data, final=True)
    return any(type(item) is not bytes for item in items) or problems["newer firmware"] > 0
