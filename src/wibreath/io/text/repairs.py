"""Mends two faults of logs that a host wrote from a board's raw bytes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Complex, Indices
from wibreath.io.esp32.layouts import Layout

_CR, _LF = 13, 10
_PROOF = 4  # rows whose damage differs, before a log is taken to be damaged
_DISPROOF = 50  # rows with a lone 10, before it is no longer watched
_POOL = 256  # whole packets from which tails are borrowed
_OTHER_CHANNEL = 0.2  # mean difference of normalised amplitudes


class FirstWord:
    """Finds single packets of other senders, which must not lend their tails to `TailFiller`.

    The first ESP32 leaves the frame's length in the buffer's first two bytes. A frame of an
    unusual length may be the same sender's, so it counts only if its channel looks different too.
    """

    def __init__(self, sample: NDArray[Any]) -> None:
        self._usual = np.sort(sample[:, :2], axis=0)[len(sample) // 2]
        same = (sample[:, :2] == self._usual).all(axis=1)
        is_length = self._usual.any() and self._usual[1] % 16 == 0
        self.is_steady = is_length and len(sample) > 8 and same.mean() > 0.75
        self._latest = sample[same.argmax()]

    def other_senders(self, values: NDArray[Any]) -> Indices:
        """0 for each buffer of the usual sender, and for another a number from its first word."""
        codes = np.zeros(len(values), np.intp)
        for row in np.flatnonzero((values[:, :2] != self._usual).any(axis=1)).tolist():
            self._latest = values[row - 1] if row and not codes[row - 1] else self._latest
            if np.abs(_shape(values[row]) - _shape(self._latest)).mean() > _OTHER_CHANNEL:
                codes[row] = 0x10000 | int(values[row, 0]) % 256 << 8 | int(values[row, 1]) % 256
        own = np.flatnonzero(codes == 0)
        self._latest = (values[own[-1]] if len(own) else self._latest).copy()
        return codes


def _shape(buffer: NDArray[Any]) -> NDArray[Any]:
    """Without the first word, and without the last quarter, which a cut row may have lost."""
    amplitude = np.abs(buffer[4 : len(buffer) // 8 * 6].astype(np.float32).view(np.complex64))
    return amplitude / max(amplitude.mean(), 1e-9)


class NewlineRepair:
    """Realigns buffers of one size, for as long as every 10 in them follows a 13.

    A host that reads a text-mode console gets 13, 10 for every 10, and then cuts the row at its
    usual length. Removing those 13s restores the alignment, but the tail is gone.
    """

    def __init__(self) -> None:
        self.watching, self._paired, self._lone, self._previous = True, 0, 0, 0

    def realign(self, values: NDArray[Any]) -> Indices:
        """Repair in place, with zeros for the tail. Returns how many values each row lost."""
        inserted, feeds = values == _CR, values == _LF  # A last 13's 10 may have been cut off.
        inserted[:, :-1] &= feeds[:, 1:]
        rows, columns = divmod(np.flatnonzero(inserted[:, :-1]), values.shape[1] - 1)
        # A steady tone that happens to be 13, 10 stays in one place, and proves nothing.
        places = np.bincount(rows, columns + 1, len(values))
        moved = (places > 0) & (places != np.r_[self._previous, places[:-1]])
        feeds[rows, columns + 1] = False
        alone = feeds.any(axis=1)
        paired, lone = self._paired + np.cumsum(moved), self._lone + np.cumsum(alone)
        cleared = np.logical_or.accumulate(lone >= _DISPROOF + paired)
        self._paired, self._lone, self._previous = paired[-1], lone[-1], places[-1]
        self.watching = not cleared[-1]
        inserted &= ((paired >= _PROOF) & (paired > 4 * lone) & ~cleared)[:, None]
        lost = np.bincount(np.flatnonzero(inserted) // values.shape[1], minlength=len(values))
        if lost.any():
            kept = np.arange(values.shape[1]) < values.shape[1] - lost[:, None]
            values[kept], values[~kept] = values[~inserted], 0
        return lost


class TailFiller:
    """Fills one link's lost tones from earlier whole packets, scaled to the surviving neighbours.

    Holding the latest whole packet would repeat its noise for a while, and slow noise looks like
    breathing. So each packet borrows from a different one of the last few hundred.
    """

    def __init__(self, layout: Layout) -> None:
        self._slots, hz, self._count = layout.slots, layout.offsets_hz, 0
        self._place = np.arange(len(layout.slots)) if hz is None else np.rint(hz / 312.5e3)
        self._nearness = 1 / (1 + ((self._place[:, None] - self._place) / 2) ** 4)
        self._pool = np.empty((0, len(layout.slots)), np.complex64)

    def fill(self, csi: Complex, whole_slots: Indices) -> None:
        """Fill [packets, tones] in place, given how many slots of each buffer survived."""
        short = whole_slots <= self._slots.max()
        pool = np.concatenate([self._pool, csi[~short] if short.any() else csi[-_POOL:]])
        available = (len(self._pool) + np.cumsum(~short))[short]
        number = self._count + np.flatnonzero(short)
        self._pool, self._count = pool[-_POOL:], self._count + len(csi)
        if not len(number):
            return
        # Multiples of the golden ratio spread evenly and never fall into step.
        age = (number * 0.6180339887498949 % 1 * np.minimum(available, _POOL)).astype(np.intp)
        model = np.ones((len(number), csi.shape[1]), complex)
        model[available > 0] = pool[(available - 1 - age)[available > 0]]
        missing = self._slots >= whole_slots[:, None]
        known = ~missing[short]
        match = csi[short] * model.conj() * known
        # Each packet has its own phase slope, from the jitter of its timing.
        adjacent = np.diff(self._place) == 1
        slope = np.angle((match[:, 1:] * match[:, :-1].conj())[:, adjacent].sum(axis=1))
        ramp = np.exp(1j * slope[:, None] * self._place)
        power = (np.abs(model) ** 2 * known) @ self._nearness
        gain = (match * ramp.conj()) @ self._nearness / np.maximum(power, 1e-9)
        csi[missing] = np.round(model[~known] * ramp[~known] * gain[~known])
