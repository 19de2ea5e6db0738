"""The binary packets of our firmware, RuView and ESPectre. The last two carry no time."""

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wibreath.io.esp32 import wire
from wibreath.io.esp32._stamps import Stamps
from wibreath.io.esp32._trays import Header, Tray
from wibreath.io.esp32.layouts import Hints, unpack
from wibreath.io.links._nodes import VALUES, Nodes
from wibreath.io.packets import WRAP_32_BIT_US, Context, Packets, in_order

RUVIEW_MAGIC = b"\x01\x00\x11\xc5"  # Its other messages differ in the first two bytes.
_RUVIEW_HEADER = Header("============nnnnr...")
_RUVIEW = struct.Struct("<B4xBHI")  # kind, antennas, slots, MHz
# With the places of the chip and of the count of slots.
_ESPECTRE_HEADERS = (
    (Header("===.n=="), 2, slice(5, 7)),
    (Header("===n=="), 2, slice(4, 6)),
    (Header("===n"), None, slice(2, 3)),
)
_USUAL_HZ_AND_PERIOD = {"ruview": (50, 2**32), "espectre": (100, 2**8)}  # of sequence numbers
_HE_CHIPS = (5, 6)  # as our firmware and ESPectre number them

_MIN_VALUES = 8
_REPLAY_FACTOR = 4


class Kind(NamedTuple):
    """What packets must share to be decoded together."""

    header: Header
    size: int
    sender: str  # or else the format
    hints: Hints
    antennas: int = 1


class Buffers(NamedTuple):
    """Packets whose `csi` is still [packets, antennas, values]."""

    packets: Packets
    hints: Hints


def frame_kind(frame: wire.CsiFrame) -> Kind:
    hints = _frame_hints(frame.chip, frame.channel, frame.secondary, frame.phy, frame.flags)
    return Kind(wire.CSI_HEADER, len(frame.values), frame.sender.hex(":"), hints)


@lru_cache(maxsize=256)
def _frame_hints(chip: int, channel: int, secondary: int, phy: int, flags: int) -> Hints:
    wide, stbc = bool(flags & wire.Flag.WIDE), bool(flags & wire.Flag.STBC)
    valid = not flags & wire.Flag.BAD_FIRST_WORD
    return Hints(secondary, phy != 0, wide, stbc, chip in _HE_CHIPS, valid, channel)


def name_of(node: bytes) -> str:
    return f"node-{node[3:].hex()}"


def ruview_kind(data: bytes) -> Kind | None:
    """None if the datagram is not raw CSI, or not as long as it says."""
    if (size := len(data) - _RUVIEW_HEADER.size) > 0:
        message, antennas, slots, mhz = _RUVIEW.unpack_from(data)
        if message == 1 and size == 2 * antennas * slots:
            channel = 14 if mhz == 2484 else (mhz - (2407 if mhz < 5000 else 5000)) // 5
            return Kind(_RUVIEW_HEADER, size, "ruview", Hints(channel=channel), antennas)
    return None


def espectre_kind(data: bytes) -> Kind | None:
    """Its versions differ in their headers, of which only one fits the datagram's length."""
    for header, chip_at, slots_at in _ESPECTRE_HEADERS:
        if (size := len(data) - header.size) == 2 * int.from_bytes(data[slots_at], "little") > 0:
            chip = 0 if chip_at is None else data[chip_at]
            hints = Hints(he_chip=chip in _HE_CHIPS if chip else None)
            return Kind(header, size, "espectre", hints)
    return None


def is_unframed(data: bytes) -> bool:
    """Whether these bytes are one message of RuView or ESPectre, which no stream can carry."""
    if data.startswith(b"SC"):
        return espectre_kind(data) is not None
    return data[1:4] == RUVIEW_MAGIC[1:] and (data[0] != 1 or ruview_kind(data) is not None)


def empty(tray: Tray, kind: Kind) -> Buffers:
    values, (rows, stamps, sequence, rssi_dbm, arrival_s) = tray.take()
    packets = Packets(
        stamps,
        values.reshape(len(values), kind.antennas, -1),
        rows.astype(np.intp),
        sender=kind.sender,
        wrap_s=WRAP_32_BIT_US if kind.header.has_time else None,
        host_timed=not kind.header.has_time,
        arrival_s=arrival_s,
        rssi_dbm=rssi_dbm,
        sequence=sequence,
    )
    return Buffers(packets, kind.hints)


def decode(batches: list[Buffers], context: Context) -> Iterator[Packets]:
    for packets, hints in batches:
        if (size := packets.csi.shape[2]) % 2 or size < _MIN_VALUES:
            context.reject("wrong length", len(packets))
        elif len(packets):
            yield from unpack(packets, hints)


def by_node(batches: list[Buffers], nodes: Nodes) -> Iterator[tuple[int, list[Buffers]]]:
    """For packets without a time."""
    parts = [own.packets for own in batches]
    rows, (_, period) = in_order(parts), _USUAL_HZ_AND_PERIOD[parts[0].sender]
    places, values = (
        [rows.searchsorted(own.rows) for own in parts],
        np.zeros((len(rows), VALUES), "i1"),
    )
    for own, at in zip(parts, places, strict=True):
        first = own.csi.reshape(len(own), -1)[:, :VALUES]
        values[at, : first.shape[1]] = first
    labels = nodes.label(in_order(parts, "sequence"), values, period)
    for node in set(labels.tolist()):
        chosen = zip(batches, (labels[at] == node for at in places), strict=True)
        yield node, [Buffers(own[is_its], hints) for (own, hints), is_its in chosen if is_its.any()]


class Stamper:
    """Stamps one node's packets with their arrival times, or by their numbers if given a rate.

    Packets that come much faster than the firmware sends are a replay, in which arrival means
    nothing. The first second is held back to tell.
    """

    def __init__(self, context: Context) -> None:
        self.held: list[Buffers] = []
        self._context, self._rate_hz = context, context.rate_hz
        self._stamps, self._is_new = Stamps(), True

    def take(self, final: bool) -> list[Buffers]:
        parts = [own.packets for own in self.held]
        usual_hz, period = _USUAL_HZ_AND_PERIOD[parts[0].sender]
        arrival_s = in_order(parts, "arrival_s")
        opening_s = arrival_s[: _REPLAY_FACTOR * usual_hz]
        if self._is_new and not self._rate_hz and opening_s[-1] - opening_s[0] < 1:
            if len(opening_s) == _REPLAY_FACTOR * usual_hz:
                self._rate_hz = usual_hz
                replay = f"taken as a replay of {usual_hz} packets a second"
                self._context.assume(f"too fast to be live, so {replay} (if not, give --rate)")
            elif not final:
                return []
        held, self.held, self._is_new = self.held, [], False
        rows, stamped = in_order(parts), []
        placed = self._stamps.place(
            in_order(parts, "sequence"), arrival_s, period, self._rate_hz or 0
        )
        for packets, hints in held:
            stamps, numbers = placed[:, rows.searchsorted(packets.rows)]
            timed = packets.but(stamps=stamps, sequence=numbers)
            stamped.append(
                Buffers(self._context.keep(timed, np.isfinite(stamps), "out of order"), hints)
            )
        return stamped
