"""The binary packets of our firmware, RuView and ESPectre. The last two carry no time."""

import struct
from collections.abc import Iterable, Iterator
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


def frame_kind(frame: wire.CsiFrame) -> Kind:
    flags, is_he = wire.Flag(frame.flags), frame.chip in _HE_CHIPS
    wide, stbc = wire.Flag.WIDE in flags, wire.Flag.STBC in flags
    valid = wire.Flag.BAD_FIRST_WORD not in flags
    hints = Hints(frame.secondary, frame.phy != 0, wide, stbc, is_he, valid, frame.channel)
    return Kind(wire.CSI_HEADER, len(frame.values), frame.sender.hex(":"), hints)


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


def empty(tray: Tray, kind: Kind) -> Packets:
    values, (rows, stamps, sequence, rssi_dbm, arrival_s) = tray.take()
    return Packets(
        stamps,
        values.reshape(len(values), kind.antennas, -1),
        rows.astype(np.intp),
        sender=kind.sender,
        wrap_s=WRAP_32_BIT_US if kind.header.has_time else None,
        host_timed=not kind.header.has_time,
        arrival_s=arrival_s,
        rssi_dbm=rssi_dbm,
        sequence=sequence,
        hints=kind.hints,
    )


def decode(batches: Iterable[Packets], context: Context) -> Iterator[Packets]:
    for packets in filter(None, batches):
        if (size := packets.csi.shape[2]) % 2 or size < _MIN_VALUES:
            context.reject("wrong length", len(packets))
        else:
            yield from unpack(packets)


def by_node(batches: list[Packets], nodes: Nodes) -> Iterator[tuple[int, list[Packets]]]:
    """For packets without a time."""
    rows, (_, period) = in_order(batches), _USUAL_HZ_AND_PERIOD[batches[0].sender]
    places = [rows.searchsorted(own.rows) for own in batches]
    values = np.zeros((len(rows), VALUES), np.int8)
    for own, at in zip(batches, places, strict=True):
        first = own.csi.reshape(len(own), -1)[:, :VALUES]
        values[at, : first.shape[1]] = first
    labels = nodes.label(in_order(batches, "sequence"), values, period)
    for node in set(labels.tolist()):
        chosen = (own[labels[at] == node] for own, at in zip(batches, places, strict=True))
        yield node, list(filter(None, chosen))


class Stamper:
    """Stamps one node's packets with their arrival times, or by their numbers if given a rate.

    Packets that come much faster than the firmware sends are a replay, in which arrival means
    nothing. The first second is held back to tell.
    """

    def __init__(self, context: Context) -> None:
        self.held: list[Packets] = []
        self._context, self._rate_hz = context, context.rate_hz
        self._stamps, self._is_new = Stamps(), True

    def take(self, final: bool) -> Iterator[Packets]:
        held, arrival_s = self.held, in_order(self.held, "arrival_s")
        usual_hz, period = _USUAL_HZ_AND_PERIOD[held[0].sender]
        opening_s = arrival_s[: _REPLAY_FACTOR * usual_hz]
        if self._is_new and not self._rate_hz and opening_s[-1] - opening_s[0] < 1:
            if len(opening_s) == _REPLAY_FACTOR * usual_hz:
                self._rate_hz = usual_hz
                replay = f"taken as a replay of {usual_hz} packets a second"
                self._context.assume(f"too fast to be live, so {replay} (if not, give --rate)")
            elif not final:
                return
        self.held, self._is_new, rows = [], False, in_order(held)
        sequence, rate_hz = in_order(held, "sequence"), self._rate_hz or 0
        placed = self._stamps.place(sequence, arrival_s, period, rate_hz)
        for packets in held:
            stamps, numbers = placed[:, rows.searchsorted(packets.rows)]
            timed = packets.but(stamps=stamps, sequence=numbers)
            yield self._context.keep(timed, np.isfinite(stamps), "out of order")
