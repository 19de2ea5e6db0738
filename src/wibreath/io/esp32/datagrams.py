"""The binary packets of our firmware, RuView and ESPectre. The last two carry no time."""

import math
import struct
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import compress
from typing import Any

import numpy as np

from wibreath.io.esp32 import wire
from wibreath.io.esp32.layouts import Hints, unpack
from wibreath.io.links._nodes import VALUES, Nodes
from wibreath.io.packets import WRAP_32_BIT_US, Context, Packets

RUVIEW_MAGIC = b"\x01\x00\x11\xc5"  # Its other messages differ in the first two bytes.
_RUVIEW = struct.Struct("<B4xBHIIb3x")  # kind, antennas, slots, MHz, sequence, RSSI
# By header size: the places of the chip, the sequence number and the count of slots.
_ESPECTRE_HEADERS = {7: (2, 4, slice(5, 7)), 6: (2, 3, slice(4, 6)), 4: (None, 3, slice(2, 3))}
_USUAL_HZ_AND_PERIOD = {"ruview": (50, 2**32), "espectre": (100, 2**8)}  # of sequence numbers
_HE_CHIPS = (5, 6)  # as our firmware and ESPectre number them

_MIN_VALUES = 8
_REPLAY_FACTOR = 4
_MAX_LATE_PACKETS = 16
_MAX_LOST_PACKETS = 10_000
_SILENCE_S = 2.0


# One packet, not yet decoded: its radio, values, stamp, sequence number, RSSI and arrival time. The
# radio is the sender or else the format, the hints, and the number of antennas. A class would cost
# more than the parsing.
Datagram = tuple[tuple[str, Hints, int], bytes, float, int, float, float]


def decode(datagrams: list[Datagram], context: Context, host_timed: bool) -> Iterator[Packets]:
    alike, wrap_s = defaultdict(list), None if host_timed else WRAP_32_BIT_US
    for row, datagram in enumerate(datagrams):
        alike[datagram[0], len(datagram[1])].append(row)
    for ((sender, hints, antennas), size), rows in alike.items():
        if size % (2 * antennas) or size < _MIN_VALUES * antennas:
            context.reject("wrong length", len(rows))
            continue
        _, data, *numbers = zip(*map(datagrams.__getitem__, rows), strict=True)
        values = np.frombuffer(b"".join(data), np.int8).reshape(len(rows), antennas, -1)
        stamps, *columns = np.array(numbers, float)
        own = Packets(stamps, values, np.array(rows), sender=sender, host_timed=host_timed)
        own.wrap_s, own.sequence, own.rssi_dbm, own.arrival_s = wrap_s, *columns
        yield from unpack(own, hints)


def from_frame(fields: tuple[Any, ...], arrival_s: float) -> tuple[str, int, Datagram]:
    """From a `CsiFrame`'s fields: its node's name, its count of dropped packets, and itself."""
    node, sender, sequence, time_us, dropped, rssi_dbm = fields[:6]
    name, radio = _describe(node, sender, *fields[-6:-1])
    return name, dropped, (radio, fields[-1], time_us / 1e6, sequence, rssi_dbm, arrival_s)


def name_of(node: bytes) -> str:
    return f"node-{node[3:].hex()}"


@lru_cache(maxsize=4096)
def _describe(
    node: bytes, sender: bytes, chip: int, channel: int, secondary: int, phy: int, flags: int
) -> tuple[str, tuple[str, Hints, int]]:
    wide, stbc = bool(flags & wire.Flag.WIDE), bool(flags & wire.Flag.STBC)
    valid = not flags & wire.Flag.BAD_FIRST_WORD
    hints = Hints(secondary, phy != 0, wide, stbc, chip in _HE_CHIPS, valid, channel)
    return name_of(node), (sender.hex(":"), hints, 1)


def parse_ruview(data: bytes, arrival_s: float) -> Datagram | None:
    """None if the datagram is not raw CSI, or not as long as it says."""
    if values := data[_RUVIEW.size :]:
        kind, antennas, slots, mhz, sequence, rssi_dbm = _RUVIEW.unpack_from(data)
        if kind == 1 and len(values) == 2 * antennas * slots:
            return _ruview_radio(mhz, antennas), values, arrival_s, sequence, rssi_dbm, arrival_s
    return None


@lru_cache(maxsize=256)
def _ruview_radio(mhz: int, antennas: int) -> tuple[str, Hints, int]:
    channel = 14 if mhz == 2484 else (mhz - (2407 if mhz < 5000 else 5000)) // 5
    return "ruview", Hints(channel=channel), antennas


def parse_espectre(data: bytes, arrival_s: float) -> Datagram | None:
    """Its versions differ in their headers, of which only one fits the datagram's length."""
    for size, (chip_at, sequence_at, slots_at) in _ESPECTRE_HEADERS.items():
        if len(data) - size == 2 * int.from_bytes(data[slots_at], "little") > 0:
            chip = 0 if chip_at is None else data[chip_at]
            radio = "espectre", Hints(he_chip=chip in _HE_CHIPS if chip else None), 1
            return radio, data[size:], arrival_s, data[sequence_at], math.nan, arrival_s
    return None


def by_node(datagrams: list[Datagram], nodes: Nodes) -> Iterator[tuple[int, list[Datagram]]]:
    radios, data, _, numbers, *_ = zip(*datagrams, strict=True)
    values = np.array(data, f"S{VALUES}").view(np.int8).reshape(-1, VALUES)
    labels = nodes.label(np.array(numbers, float), values, _USUAL_HZ_AND_PERIOD[radios[0][0]][1])
    for node in set(labels.tolist()):
        yield node, list(compress(datagrams, (labels == node).tolist()))


class Stamper:
    """Stamps one node's packets with their arrival times, or by their numbers if given a rate.

    Packets that come much faster than the firmware sends are a replay, in which arrival means
    nothing. The first second is held back to tell.
    """

    def __init__(self, context: Context) -> None:
        self.held: list[Datagram] = []
        self._context, self._rate_hz = context, context.rate_hz
        self._last = 0, math.nan  # its sequence number and its arrival
        self._number, self._stamp_s = 0, 0.0

    def take(self, final: bool) -> Iterator[Datagram]:
        usual_hz, period = _USUAL_HZ_AND_PERIOD[self.held[0][0][0]]
        opening, is_new = self.held[: _REPLAY_FACTOR * usual_hz], math.isnan(self._last[1])
        if is_new and not self._rate_hz and opening[-1][-1] - opening[0][-1] < 1:
            if len(opening) == _REPLAY_FACTOR * usual_hz:
                self._rate_hz = usual_hz
                replay = f"taken as a replay of {usual_hz} packets a second"
                self._context.assume(f"too fast to be live, so {replay} (if not, give --rate)")
            elif not final:
                return
        datagrams, self.held = self.held, []
        self._last = (datagrams[0][3], datagrams[0][-1]) if is_new else self._last
        for radio, values, _, sequence, rssi_dbm, arrival_s in datagrams:
            step, waited_s = (sequence - self._last[0]) % period, max(arrival_s - self._last[1], 0)
            if period - step <= _MAX_LATE_PACKETS and waited_s < _SILENCE_S:
                self._context.reject("out of order")
                continue
            step = step if step <= _MAX_LOST_PACKETS else 1
            rate_hz = self._rate_hz if waited_s < _SILENCE_S else None
            self._stamp_s += step / rate_hz if rate_hz else waited_s
            self._last, self._number = (sequence, arrival_s), self._number + step
            yield radio, values, self._stamp_s, self._number, rssi_dbm, arrival_s
