"""The monitor's front door. It turns any packets into clean ones, and keeps time."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wibreath.arrays import Csi, Floats
from wibreath.capture import TOLERANCE_S
from wibreath.errors import WibreathError
from wibreath.kernels.auto import packet_buffer
from wibreath.monitor.clock import LinkClock

MAX_GAP_S = 2.0
_MAX_SILENT_HOPS = 600
# No link sends so many between two ticks, unless its clock is stuck.
_MAX_WAITING = 8192
_DROP_REASONS = ("not_finite", "frozen", "stuck_clock")
# Only a forged saved state makes time stand still, and a loop would then never end.
_FORGED = "the monitor's clock is damaged"


class Break(NamedTuple):
    """The next packets do not continue the last. `new_channel` means other antennas or tones."""

    new_channel: bool


class CleanPackets(NamedTuple):
    t: Floats
    csi: Csi


@dataclass(slots=True)
class Tick:
    """The end of a second, of a hop, or of both. All earlier packets have been passed on."""

    t: float
    second: bool
    hop: bool
    silent: bool


Event = Break | CleanPackets | Tick


class Schedule:
    """When seconds and hops end.

    Attributes:
        next_s: The time of the next tick.
    """

    def __init__(self, hop_s: float) -> None:
        self._hop_s = hop_s
        self._hops = self._seconds = 1
        self.next_s = min(hop_s, 1)

    def tick(self, silent: bool) -> Tick:
        due_s, hop_end_s = self.next_s + TOLERANCE_S, self._hops * self._hop_s
        second, hop = self._seconds <= due_s, hop_end_s <= due_s
        t = float(self._seconds) if second else round(hop_end_s, 6)
        self._move_to(self._seconds + second, self._hops + hop)
        if not self.next_s > due_s:
            raise WibreathError(_FORGED)
        return Tick(t, second, hop, silent)

    def skip_silence(self, now_s: float, hops_given: int) -> None:
        """Nothing happens in a gap, so a jump of days costs no more than one of minutes."""
        hops = math.floor(now_s / self._hop_s) if hops_given >= _MAX_SILENT_HOPS else 0
        self._move_to(max(self._seconds, math.floor(now_s)), max(self._hops, hops))

    def _move_to(self, seconds: int, hops: int) -> None:
        self._seconds, self._hops = seconds, hops
        self.next_s = min(hops * self._hop_s, seconds)


class Intake:
    """Packets wait for the next tick, so that results do not depend on how they were split.

    Attributes:
        offer: Takes a stamp and one packet if they need nothing but to wait, and says if it did.
        shape, freq_hz: Those of the latest packets.
    """

    def __init__(self, hop_s: float, dropped: Counter[str]) -> None:
        self._dropped, self._clock, self._schedule = dropped, LinkClock(dropped), Schedule(hop_s)
        self._buffer = packet_buffer(1, 1, _MAX_WAITING)
        self.offer: Callable[[object, object], bool] = self._buffer.offer
        self.shape = (0, 0)
        self.freq_hz: Floats | None = None
        self._heard_s, self._takes_offers = 0.0, False

    @property
    def idle_s(self) -> float:
        """From the latest packet to the next tick. After a silence, the next packet is news."""
        idle_s = self._schedule.next_s - max(self._clock.latest_s, self._buffer.latest_s)
        return idle_s if idle_s <= 1 else 0.0

    def push(
        self, stamps: Floats, csi: Csi, breaks: tuple[int, ...], freq_hz: Floats | None
    ) -> Iterator[Event]:
        """The buffer takes each run of ordinary packets, so only a run's first is judged here."""
        stamps, csi = np.ascontiguousarray(stamps, np.float64), np.ascontiguousarray(csi)
        broken = new_channel = self._is_new(csi, freq_hz)
        index, clock = 0, self._clock
        for stop in (*sorted(cut for cut in breaks if 0 <= cut < len(stamps)), len(stamps)):
            run = stamps[:stop]
            while index < stop:
                clock.latest_s = max(clock.latest_s, self._buffer.latest_s)
                now_s, reset = clock.convert(stamps.item(index))
                if now_s is None:
                    index += 1
                    continue
                yield from self.run_until(now_s)
                if broken or reset:
                    yield from self._break(csi, freq_hz, new_channel)
                    broken = new_channel = False
                self._expect(self._schedule.next_s - TOLERANCE_S)
                first, index = index, self._buffer.add(run, csi, index)
                if index == first:
                    raise WibreathError(_FORGED)
            broken = broken or stop < len(stamps)
        if broken:
            yield from self._break(csi, freq_hz, new_channel)

    def advance(self, stamp: float) -> Iterator[Event]:
        if (now_s := self._clock.advance(stamp)) is not None:
            yield from self.run_until(now_s)

    def take_offers(self, welcome: bool) -> None:
        """Call after `push` and `advance`. `offer` then takes packets until the next tick."""
        clock = self._clock
        clock.latest_s = max(clock.latest_s, self._buffer.latest_s)
        self._takes_offers = welcome and clock.earliest_s == clock.latest_s
        self._expect(self._schedule.next_s - TOLERANCE_S if self._takes_offers else -math.inf)

    def time_past_tick(self, stamp: object, packet: object) -> float | None:
        """The time of a packet that `offer` has declined only because a tick comes before it."""
        if not (self._takes_offers and isinstance(stamp, float) and isinstance(packet, np.ndarray)):
            return None
        fits = packet.dtype == np.complex64 and self.shape in (packet.shape, (1, *packet.shape))
        now_s, tick_s = stamp - self._clock.origin + self._clock.carried_s, self._schedule.next_s
        return float(now_s) if fits and tick_s - TOLERANCE_S <= now_s < tick_s + 1 else None

    def _expect(self, until_s: float) -> None:
        clock = self._clock
        self._buffer.expect(clock.origin, clock.carried_s, clock.latest_s, until_s)

    def _is_new(self, csi: Csi, freq_hz: Floats | None) -> bool:
        known = self.freq_hz
        same_tones = freq_hz is known or (
            freq_hz is not None and known is not None and freq_hz.tobytes() == known.tobytes()
        )
        return csi.shape[1:] != self.shape or not same_tones

    def _break(self, csi: Csi, freq_hz: Floats | None, new_channel: bool) -> Iterator[Event]:
        if packets := self._take():
            yield packets
        yield Break(new_channel)
        if new_channel:
            self.shape, self.freq_hz = (csi.shape[1], csi.shape[2]), freq_hz
            self._buffer = packet_buffer(*self.shape, _MAX_WAITING)
            self.offer = self._buffer.offer

    def run_until(self, now_s: float) -> Iterator[Event]:
        hops = 0
        while (tick_s := self._schedule.next_s) - TOLERANCE_S <= now_s:
            if packets := self._take():
                yield packets
            tick = self._schedule.tick(silent=tick_s - self._heard_s >= MAX_GAP_S)
            yield tick
            hops += tick.hop
            if tick.silent:
                self._schedule.skip_silence(now_s, hops)

    def _take(self) -> CleanPackets | None:
        t, csi, dropped = self._buffer.take()
        if any(dropped):
            self._dropped += Counter(dict(zip(_DROP_REASONS, dropped, strict=True)))
        if not len(t):
            return None
        self._heard_s = t.item(-1)
        return CleanPackets(t, csi)
