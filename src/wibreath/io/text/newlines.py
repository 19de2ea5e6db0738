"""Repairs buffers that passed through newline translation.

A host that reads the raw bytes from a text-mode console gets 13, 10 for every 10, and then cuts the
row at its usual length. Removing those 13s restores the alignment, but the tail is gone.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wibreath.io.esp32.layouts import Layout

_CR, _LF = 13, 10
_PROOF = 4  # rows whose damage differs, before a log is taken to be damaged
_DISPROOF = 50  # rows with a lone 10, before it is no longer watched
_POOL = 256  # whole packets from which tails are borrowed


class NewlineRepair:
    """Watches buffers of one size, and realigns them for as long as every 10 follows a 13."""

    def __init__(self, sample: NDArray[np.float32]) -> None:
        self.watching = True
        self._paired = self._lone = 0
        self._previous = 0
        self._verdicts(sample)

    def realign(self, values: NDArray[Any]) -> NDArray[np.intp]:
        """Repair in place, with zeros for the tail. Returns how many values each row lost."""
        inserted = _inserted(values)
        inserted[:, -1] = values[:, -1] == _CR  # its 10 may have been cut off
        inserted &= self._verdicts(values)[:, None]
        lost = inserted.sum(axis=1)
        kept = np.arange(values.shape[1]) < values.shape[1] - lost[:, None]
        values[kept] = values[~inserted]
        values[~kept] = 0
        return np.asarray(lost)

    def _verdicts(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        """For each row, whether the log up to it shows the damage."""
        inserted = _inserted(values)
        # A steady tone that happens to be 13, 10 stays in one place, and proves nothing.
        places = inserted.astype(np.intp) @ np.arange(1, values.shape[1] + 1)
        moved = (places > 0) & (places != np.r_[self._previous, places[:-1]])
        alone = (values == _LF).sum(axis=1) > inserted.sum(axis=1)
        paired, lone = self._paired + np.cumsum(moved), self._lone + np.cumsum(alone)
        cleared = np.logical_or.accumulate(lone >= _DISPROOF + paired)
        self._paired, self._lone, self._previous = int(paired[-1]), int(lone[-1]), int(places[-1])
        self.watching = not cleared[-1]
        return np.asarray((paired >= _PROOF) & (paired > 4 * lone) & ~cleared)


def _inserted(values: NDArray[Any]) -> NDArray[np.bool_]:
    inserted = np.zeros(values.shape, bool)
    inserted[:, :-1] = (values[:, :-1] == _CR) & (values[:, 1:] == _LF)
    return inserted


class TailFiller:
    """Fills one link's lost tones from earlier whole packets, scaled to the surviving neighbours.

    Holding the latest whole packet would repeat its noise for a while, and slow noise looks like
    breathing. So each packet borrows from a different one of the last few hundred.
    """

    def __init__(self, layout: Layout) -> None:
        self._slots = layout.slots
        hz = layout.offsets_hz
        self._place = np.arange(len(layout.slots)) if hz is None else np.rint(hz / 312.5e3)
        self._nearness = 1 / (1 + ((self._place[:, None] - self._place) / 2) ** 4)
        self._pool = np.empty((0, len(layout.slots)), np.complex64)
        self._count = 0

    def fill(self, csi: NDArray[np.complex64], whole_slots: NDArray[np.intp]) -> None:
        """Fill [packets, tones] in place, given how many slots of each buffer survived."""
        missing = self._slots >= whole_slots[:, None]
        short = missing.any(axis=1)
        pool = np.concatenate([self._pool, csi[~short]])
        available = (len(self._pool) + np.cumsum(~short))[short]
        number = self._count + np.flatnonzero(short)
        self._pool, self._count = pool[-_POOL:], self._count + len(csi)

        # Multiples of the golden ratio spread evenly and never fall into step.
        age = (number * 0.6180339887498949 % 1 * np.minimum(available, _POOL)).astype(np.intp)
        model = np.ones((len(number), csi.shape[1]), complex)
        model[available > 0] = pool[(available - 1 - age)[available > 0]]
        known = ~missing[short]
        match = csi[short] * model.conj() * known
        # Each packet has its own phase slope, from the jitter of its timing.
        adjacent = np.diff(self._place) == 1
        slope = np.angle((match[:, 1:] * match[:, :-1].conj())[:, adjacent].sum(axis=1))
        ramp = np.exp(1j * slope[:, None] * self._place)
        power = (np.abs(model) ** 2 * known) @ self._nearness
        gain = (match * ramp.conj()) @ self._nearness / np.maximum(power, 1e-9)
        csi[missing] = np.round(model * ramp * gain)[~known]
