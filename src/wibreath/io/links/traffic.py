"""Running totals of what one link's packets say about the radio."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from wibreath.io.links._timeline import count_steps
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
            if batch.rssi_dbm is not None:
                dbm = sum(batch.rssi_dbm.tolist()) / len(batch)
                self.rssi_dbm = dbm if -128 <= dbm < 0 else self.rssi_dbm
        if all(batch.sequence is not None for batch in batches):
            sequence = in_order(batches, "sequence")
            numbered, advanced, stride = count_steps(self._sequence, sequence, _MAX_STEP)
            self.numbered, self._advanced = self.numbered + numbered, self._advanced + advanced
            self._sequence, self._stride = sequence.item(-1), min(self._stride, stride)
