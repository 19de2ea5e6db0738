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
        """The stamp `origin` has the time `carried_s`. `offer` takes times between the others."""
        self._origin, self._carried_s = origin, carried_s
        self.latest_s, self._until_s = latest_s, until_s

    def offer(self, stamp: object, packet: object) -> bool:
        """Anything but one ordinary packet is declined, and left to the caller's own checks."""
        if not (isinstance(stamp, float) and isinstance(packet, np.ndarray)):
            return False
        now_s = stamp - self._origin + self._carried_s
        fits = packet.dtype == np.complex64 and np.atleast_2d(packet).shape == self._shape
        if not (fits and packet.ndim and self.latest_s <= now_s < self._until_s):
            return False
        self.latest_s = now_s
        self.add(np.array([now_s]), packet[None], 0, np.inf)
        return True

    def add(self, t: Floats, csi: Complex, first: int, until_s: float) -> int:
        """Takes the packets from `first` on that come before `until_s`. Gives the next index."""
        stop = int(t.searchsorted(until_s))
        t, values = t[first:stop], csi.reshape(len(csi), -1)[first:stop]
        checks = np.c_[np.isfinite(values).all(axis=1), values.any(axis=1)].tolist()
        packets = map(bytes, values)
        for now_s, packet, (finite, filled) in zip(t.tolist(), packets, checks, strict=True):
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
