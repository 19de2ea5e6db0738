"""Running totals of what one link's packets say about the radio."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from wibreath.io.packets import Packets, in_order

_MAX_STEP = 1000  # A longer jump in the sequence is a restart or a corrupt number.


@dataclass
class Traffic:
    rssi_dbm: float | None = None
    numbered: int = 0  # packets with a sequence number that follows on from the one before
    dropped: int = 0  # packets that the board heard but could not pass on, where it says
    layouts: Counter[str] = field(default_factory=Counter)
    _advanced: int = 0
    _stride: int = _MAX_STEP  # One firmware counts in twos.
    _sequence: float = np.nan

    @property
    def sent(self) -> float:
        """How many packets were sent while the `numbered` ones arrived."""
        return self._advanced / self._stride

    def add(self, batches: list[Packets]) -> None:
        for batch in batches:
            self.layouts[batch.layout] += len(batch)
            if (
                batch.rssi_dbm is not None
                and -128 <= (dbm := batch.rssi_dbm.sum() / len(batch)) < 0
            ):
                self.rssi_dbm = float(dbm)
        if all(batch.sequence is not None for batch in batches):
            sequence = np.concatenate([[self._sequence], in_order(batches, "sequence")])
            # Steps back are kept, so that those of a late packet cancel out.
            steps, self._sequence = sequence[1:] - sequence[:-1], sequence[-1]
            for step, count in Counter(steps.tolist()).items():
                if 1 <= abs(step) < _MAX_STEP:
                    self.numbered += count
                    self._advanced += count * int(step)
                    self._stride = min(self._stride, int(abs(step)))
