"""Where packets wait for the next tick."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Complex, Floats
from wibreath.kernels import tuning


class PacketBuffer:
    """Copies packets, and drops those that say nothing, so that a frozen link looks silent."""

    def __init__(self, antennas: int, tones: int, capacity: int) -> None:
        self._shape, self._capacity = (antennas, tones), capacity
        self._recent: deque[bytes] = deque(maxlen=tuning.REMEMBERED_PACKETS)
        self._t: list[float] = []
        self._packets: list[bytes] = []
        self._dropped = [0, 0, 0]
        self.expect(0, 0, 0, 0)

    def expect(self, origin: float, carried_s: float, latest_s: float, until_s: float) -> None:
        """The stamp `origin` has the time `carried_s`. Packets must come between the others."""
        self._origin, self._carried_s = origin, carried_s
        self.latest_s, self._until_s = latest_s, until_s

    def offer(self, stamp: object, packet: object) -> bool:
        """Anything but one ordinary packet is declined, and left to the caller's own checks."""
        if not (isinstance(stamp, float) and isinstance(packet, np.ndarray)):
            return False
        fits = packet.dtype == np.complex64 and np.atleast_2d(packet).shape == self._shape
        return fits and packet.ndim > 0 and self.add(np.array([stamp]), packet[None], 0) == 1

    def add(self, stamps: Floats, csi: Complex, first: int) -> int:
        """Takes packets from `first` on while their times are as expected. Gives the next index."""
        t = []
        for stamp in stamps[first:].flat:
            now_s = float(stamp) - self._origin + self._carried_s
            if not self.latest_s <= now_s < self._until_s:
                break
            t.append(now_s)
            self.latest_s = now_s
        stop = first + len(t)
        values = csi.reshape(len(csi), -1)[first:stop]
        checks = np.c_[np.isfinite(values).all(axis=1), values.any(axis=1)].tolist()
        packets = map(bytes, values)
        for now_s, packet, (finite, filled) in zip(t, packets, checks, strict=True):
            # Radio noise makes every real packet differ. A stuck chip repeats one or two patterns.
            faults = [
                not finite,
                not filled or packet in self._recent,
                len(self._t) == self._capacity,
            ]
            self._recent.append(packet)
            if any(faults):
                self._dropped[faults.index(True)] += 1
            else:
                self._t.append(now_s)
                self._packets.append(packet)
        return stop

    def take(self) -> tuple[Floats, NDArray[np.complex64], tuple[int, ...]]:
        """The packets, and how many were dropped as not finite, as frozen, and for want of room."""
        csi = np.frombuffer(b"".join(self._packets), np.complex64).reshape(-1, *self._shape)
        taken = np.array(self._t), csi, tuple(self._dropped)
        self._t, self._packets, self._dropped = [], [], [0, 0, 0]
        return taken
