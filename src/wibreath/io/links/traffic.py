"""Running totals of what one link's packets say about the radio."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from wibreath.io.packets import Packets, in_order

_MAX_STEP = 1000  # A longer jump in the sequence is a restart or a corrupt number.


@dataclass
class Traffic:
    """Counts since the link was first heard.

    Attributes:
        numbered: Packets with a sequence number that follows on from the one before.
        dropped: Packets that the board heard but could not pass on, where it says.
    """

    rssi_dbm: float | None = None
    numbered: int = 0
    dropped: int = 0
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
            if batch.rssi_dbm is not None and -128 <= (rssi_dbm := batch.rssi_dbm.mean()) < 0:
                self.rssi_dbm = float(rssi_dbm)
        numbers = [batch.sequence for batch in batches if batch.sequence is not None]
        if len(numbers) < len(batches):
            return
        sequence = np.concatenate([[self._sequence], in_order(batches, numbers)])
        self._sequence = sequence[-1]
        # Steps back are kept, so that those of a late packet cancel out.
        steps = sequence[1:] - sequence[:-1]
        steps = steps[(np.abs(steps) < _MAX_STEP) & (steps != 0)]
        self.numbered += len(steps)
        self._advanced += int(steps.sum())
        self._stride = int(np.abs(steps).min(initial=self._stride))
