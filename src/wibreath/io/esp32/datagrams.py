"""The binary packets of our firmware, RuView and ESPectre. The last two carry no time."""

import math
import struct
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wibreath.io import wire
from wibreath.io.esp32.layouts import HE_CHIPS, Hints, to_packets
from wibreath.io.packets import WRAP_32_BIT_US, Context, Packets, tally

_RUVIEW = struct.Struct("<IBBHIIbbBB")
_RUVIEW_CSI_MAGIC = 0xC5110001
_ESPECTRE_MAGIC = b"SC"
# By header size: the places of the chip, the sequence number and the count of slots.
_ESPECTRE_HEADERS = {7: (2, 4, slice(5, 7)), 6: (2, 3, slice(4, 6)), 4: (None, 3, slice(2, 3))}

_MIN_VALUES = 8
_TRIAL_S = 1.0
_REPLAY_FACTOR = 4
_MAX_LATE_PACKETS = 16
_MAX_LOST_PACKETS = 10_000
_SILENCE_S = 2.0


class Dialect(NamedTuple):
    name: str
    usual_rate_hz: float
    sequence_period: int


RUVIEW = Dialect("ruview", 50.0, 2**32)
ESPECTRE = Dialect("espectre", 100.0, 2**8)


class Datagram(NamedTuple):
    """One packet, not yet decoded. Those that agree up to `antennas` are decoded together."""

    sender: str
    hints: Hints
    antennas: int
    stamp_s: float
    sequence: int
    rssi_dbm: float
    values: bytes


def decode(datagrams: list[Datagram], context: Context, own_clock: bool) -> Iterator[Packets]:
    alike = defaultdict(list)
    for row, datagram in enumerate(datagrams):
        alike[datagram[:3], len(datagram.values)].append(row)
    for ((sender, hints, antennas), size), rows in alike.items():
        if size % (2 * antennas) or size < _MIN_VALUES * antennas:
            tally(context.rejected, "wrong length", len(rows))
            continue
        *_, stamps, sequence, rssi_dbm, data = zip(*(datagrams[row] for row in rows), strict=True)
        yield from to_packets(
            np.array(stamps),
            np.frombuffer(b"".join(data), np.int8).reshape(len(rows), antennas, -1),
            hints,
            rows=np.array(rows),
            sender=sender,
            wrap_s=WRAP_32_BIT_US if own_clock else None,
            host_timed=not own_clock,
            rssi_dbm=np.array(rssi_dbm),
            sequence=np.array(sequence),
        )


def from_frame(frame: wire.CsiFrame) -> Datagram:
    hints = _hints(frame.chip, frame.channel, frame.secondary, frame.phy, frame.flags)
    rest = frame.time_us / 1e6, frame.sequence, frame.rssi_dbm, frame.values
    return Datagram(frame.sender.hex(":"), hints, 1, *rest)


@lru_cache(maxsize=256)
def _hints(chip: int, channel: int, secondary: int, phy: int, flags: int) -> Hints:
    return Hints(
        secondary=secondary,
        ht=phy != 0,
        wide=bool(flags & wire.Flag.WIDE),
        stbc=bool(flags & wire.Flag.STBC),
        he_chip=chip in HE_CHIPS,
        first_word_valid=not flags & wire.Flag.BAD_FIRST_WORD,
        channel=channel,
    )


def dialect_of(data: bytes) -> Dialect | None:
    if data[2:4] == b"\x11\xc5":
        return RUVIEW
    return ESPECTRE if data.startswith(_ESPECTRE_MAGIC) and not data[2:8].isalnum() else None


def is_ruview_csi(data: bytes) -> bool:
    """RuView sends its own estimates to the same port."""
    return int.from_bytes(data[:4], "little") == _RUVIEW_CSI_MAGIC


def parse_ruview(data: bytes, arrival_s: float) -> tuple[int, Datagram] | None:
    """The node and its packet, or None if the datagram is not as long as it says."""
    if len(data) <= _RUVIEW.size:
        return None
    _, node, antennas, slots, mhz, sequence, rssi_dbm, *_ = _RUVIEW.unpack_from(data)
    if len(data) != _RUVIEW.size + 2 * antennas * slots:
        return None
    channel = 14 if mhz == 2484 else (mhz - (2407 if mhz < 5000 else 5000)) // 5
    rest = arrival_s, sequence, rssi_dbm, data[_RUVIEW.size :]
    return node, Datagram(RUVIEW.name, Hints(channel=channel), antennas, *rest)


def parse_espectre(data: bytes, arrival_s: float) -> Datagram | None:
    """Its versions differ in their headers, of which only one fits the datagram's length."""
    for size, (chip_at, sequence_at, slots_at) in _ESPECTRE_HEADERS.items():
        if len(data) - size == 2 * int.from_bytes(data[slots_at], "little") > 0:
            chip = 0 if chip_at is None else data[chip_at]
            hints = Hints(he_chip=chip in HE_CHIPS if chip else None)
            rest = arrival_s, data[sequence_at], math.nan, data[size:]
            return Datagram(ESPECTRE.name, hints, 1, *rest)
    return None


class Stamper:
    """Stamps one node's packets with their arrival times, or by their numbers if given a rate.

    Packets that come much faster than the firmware sends are a replay, in which arrival means
    nothing. The first second is held back to tell.
    """

    def __init__(self, dialect: Dialect, context: Context) -> None:
        self._dialect, self._context, self._rate_hz = dialect, context, context.rate_hz
        self._trial: list[Datagram] | None = None if self._rate_hz else []
        self._last: Datagram | None = None
        self._number, self._stamp_s = 0, 0.0

    def push(self, datagrams: list[Datagram], final: bool) -> list[Datagram]:
        if self._trial is not None:
            self._trial += datagrams
            if not self._trial or not (self._judge(self._trial) or final):
                return []
            datagrams, self._trial = self._trial, None
        timed = [stamped for datagram in datagrams if (stamped := self._stamp(datagram))]
        tally(self._context.rejected, "out of order", len(datagrams) - len(timed))
        return timed

    def _judge(self, trial: list[Datagram]) -> bool:
        too_many = round(_REPLAY_FACTOR * self._dialect.usual_rate_hz * _TRIAL_S)
        if trial[:too_many][-1].stamp_s - trial[0].stamp_s >= _TRIAL_S:
            return True
        if len(trial) < too_many:
            return False
        self._rate_hz = self._dialect.usual_rate_hz
        self._context.assume(
            f"too fast to be live, so taken as a replay of {self._rate_hz:g} packets a second "
            "(if not, give --rate)"
        )
        return True

    def _stamp(self, datagram: Datagram) -> Datagram | None:
        last, period = self._last or datagram, self._dialect.sequence_period
        waited_s = max(datagram.stamp_s - last.stamp_s, 0.0)
        step = (datagram.sequence - last.sequence) % period
        if period - step <= _MAX_LATE_PACKETS and waited_s < _SILENCE_S:
            return None
        step = step if step <= _MAX_LOST_PACKETS else 1
        rate_hz = self._rate_hz if waited_s < _SILENCE_S else None
        self._stamp_s += step / rate_hz if rate_hz else waited_s
        self._last, self._number = datagram, self._number + step
        return datagram._replace(stamp_s=self._stamp_s, sequence=self._number)
