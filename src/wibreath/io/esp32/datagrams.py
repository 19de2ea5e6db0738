"""The binary packets of our firmware, RuView and ESPectre. The last two carry no time."""

import math
import struct
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wibreath.io.esp32 import wire
from wibreath.io.esp32.layouts import Hints, unpack
from wibreath.io.packets import WRAP_32_BIT_US, Context, Packets

RUVIEW_MAGIC = b"\x01\x00\x11\xc5"  # Its other messages differ in the first two bytes.
_RUVIEW = struct.Struct("<4xBBHIIb3x")  # node, antennas, slots, MHz, sequence, RSSI
# By header size: the places of the chip, the sequence number and the count of slots.
_ESPECTRE_HEADERS = {7: (2, 4, slice(5, 7)), 6: (2, 3, slice(4, 6)), 4: (None, 3, slice(2, 3))}
_USUAL_HZ_AND_PERIOD = {"ruview": (50, 2**32), "espectre": (100, 2**8)}  # of sequence numbers
_HE_CHIPS = (5, 6)  # as our firmware and ESPectre number them

_MIN_VALUES = 8
_REPLAY_FACTOR = 4
_MAX_LATE_PACKETS = 16
_MAX_LOST_PACKETS = 10_000
_SILENCE_S = 2.0


class Datagram(NamedTuple):
    """One packet, not yet decoded."""

    radio: tuple[str, Hints, int]  # the sender, or else the format; and how many antennas
    values: bytes
    stamp_s: float
    sequence: int
    rssi_dbm: float
    arrival_s: float


def decode(datagrams: list[Datagram], context: Context, host_timed: bool) -> Iterator[Packets]:
    alike, wrap_s = defaultdict(list), None if host_timed else WRAP_32_BIT_US
    for row, datagram in enumerate(datagrams):
        alike[datagram.radio, len(datagram.values)].append(row)
    for ((sender, hints, antennas), size), rows in alike.items():
        if size % (2 * antennas) or size < _MIN_VALUES * antennas:
            context.reject("wrong length", len(rows))
            continue
        _, data, *numbers = zip(*(datagrams[row] for row in rows), strict=True)
        values = np.frombuffer(b"".join(data), np.int8).reshape(len(rows), antennas, -1)
        stamps, *columns = np.array(numbers, float)
        own = Packets(stamps, values, np.array(rows), sender=sender, host_timed=host_timed)
        own.wrap_s, own.sequence, own.rssi_dbm, own.arrival_s = wrap_s, *columns
        yield from unpack(own, hints)


def from_frame(frame: wire.CsiFrame, arrival_s: float) -> Datagram:
    radio, stamp_s = _radio_of(frame.sender, *frame[-6:-1]), frame.time_us / 1e6
    return Datagram(radio, frame.values, stamp_s, frame.sequence, frame.rssi_dbm, arrival_s)


@lru_cache(maxsize=1024)
def _radio_of(
    sender: bytes, chip: int, channel: int, secondary: int, phy: int, flags: int
) -> tuple[str, Hints, int]:
    wide, stbc = bool(flags & wire.Flag.WIDE), bool(flags & wire.Flag.STBC)
    valid = not flags & wire.Flag.BAD_FIRST_WORD
    hints = Hints(secondary, phy != 0, wide, stbc, chip in _HE_CHIPS, valid, channel)
    return sender.hex(":"), hints, 1


def parse_ruview(data: bytes, arrival_s: float) -> tuple[int, Datagram] | None:
    """The node and its packet, or None if the datagram is not as long as it says."""
    if values := data[_RUVIEW.size :]:
        node, antennas, slots, mhz, sequence, rssi_dbm = _RUVIEW.unpack_from(data)
        if len(values) == 2 * antennas * slots:
            channel = 14 if mhz == 2484 else (mhz - (2407 if mhz < 5000 else 5000)) // 5
            radio = "ruview", Hints(channel=channel), antennas
            return node, Datagram(radio, values, arrival_s, sequence, rssi_dbm, arrival_s)
    return None


def parse_espectre(data: bytes, arrival_s: float) -> Datagram | None:
    """Its versions differ in their headers, of which only one fits the datagram's length."""
    for size, (chip_at, sequence_at, slots_at) in _ESPECTRE_HEADERS.items():
        if len(data) - size == 2 * int.from_bytes(data[slots_at], "little") > 0:
            chip = 0 if chip_at is None else data[chip_at]
            radio = "espectre", Hints(he_chip=chip in _HE_CHIPS if chip else None), 1
            return Datagram(radio, data[size:], arrival_s, data[sequence_at], math.nan, arrival_s)
    return None


class Stamper:
    """Stamps one node's packets with their arrival times, or by their numbers if given a rate.

    Packets that come much faster than the firmware sends are a replay, in which arrival means
    nothing. The first second is held back to tell.
    """

    def __init__(self, context: Context) -> None:
        self.held: list[Datagram] = []
        self._context, self._rate_hz = context, context.rate_hz
        self._last: Datagram | None = None
        self._number, self._stamp_s = 0, 0.0

    def take(self, final: bool) -> Iterator[Datagram]:
        usual_hz, period = _USUAL_HZ_AND_PERIOD[self.held[0].radio[0]]
        opening = self.held[: _REPLAY_FACTOR * usual_hz]
        if not (self._last or self._rate_hz or opening[-1].arrival_s - opening[0].arrival_s >= 1):
            if len(opening) == _REPLAY_FACTOR * usual_hz:
                self._rate_hz = usual_hz
                replay = f"taken as a replay of {usual_hz} packets a second"
                self._context.assume(f"too fast to be live, so {replay} (if not, give --rate)")
            elif not final:
                return
        datagrams, self.held = self.held, []
        for own in datagrams:
            last = self._last or own
            waited_s = max(own.arrival_s - last.arrival_s, 0.0)
            step = (own.sequence - last.sequence) % period
            if period - step <= _MAX_LATE_PACKETS and waited_s < _SILENCE_S:
                self._context.reject("out of order")
                continue
            step = step if step <= _MAX_LOST_PACKETS else 1
            rate_hz = self._rate_hz if waited_s < _SILENCE_S else None
            self._stamp_s += step / rate_hz if rate_hz else waited_s
            self._last, self._number = own, self._number + step
            yield Datagram(own.radio, own.values, self._stamp_s, self._number, *own[-2:])
