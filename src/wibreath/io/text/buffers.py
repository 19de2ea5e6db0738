"""From the numbers in a row to the buffer that the chip filled, and its layout."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wibreath.io.esp32.layouts import Hints, Layout, is_known_size, match_layouts, plain_layout
from wibreath.io.text.first_word import FirstWord
from wibreath.io.text.newlines import NewlineRepair
from wibreath.io.text.table import middle
from wibreath.io.values import (
    AMPLITUDES,
    DECIBELS,
    IQ,
    PHASES_ONLY,
    Meaning,
    UnreadableError,
    interpret,
    is_series,
    is_whole,
    measured_tones,
)

UNKNOWN_SIZE = "a number of values that no ESP32 gives"
_LARGEST = 1e15


@dataclass
class Buffers:
    """How one log writes its values.

    Attributes:
        order: The cells that the header names, if not all of them in turn.
        whole: Whether fractions are to be dropped. pandas turns a repeated 7 into 7.1 when it
            takes the first row for a header.
        limit: Larger values are damage.
        plain: The layout, if the usual row is none of an ESP32's buffers.
        clean_nulls: Whether the null slots are empty, so that a buffer without any is corrupt.
    """

    usual_size: int
    order: NDArray[np.intp] | None
    meaning: Meaning
    whole: bool = False
    limit: float = _LARGEST
    plain: Layout | None = None
    clean_nulls: bool = False
    first_word: FirstWord | None = None
    repairs: dict[int, NewlineRepair] = field(default_factory=dict)

    @classmethod
    def like(
        cls,
        sample: NDArray[np.float32],
        *,
        order: NDArray[np.intp] | None,
        part: str | None,
        chosen: str | None,
        halved: bool,
        known: bool,
        listed: bool,
        from_host: bool,
    ) -> "Buffers":
        """Learn from some rows [rows, size].

        Args:
            part: What the header says the values are, if anything.
            chosen: What they are known to be, as for `interpret`.
            halved: Whether the rows declare twice as many values as they have.
            known: Whether a firmware that we know printed them.
            listed: Whether the values are surely CSI, even if no ESP32 has that many.
            from_host: Whether a host may have printed bytes that it read from a console.
        """
        sample = np.where(np.isnan(sample), 0, sample).clip(-_LARGEST, _LARGEST)
        named = sample if order is None else sample[:, order]
        low, high = middle(named.min(axis=1)), middle(named.max(axis=1))
        size = named.shape[1]
        if size == 52:  # also a firmware's 26 decoded pairs
            one_each = from_host
        else:
            one_each = halved or (not is_known_size(size) and is_known_size(2 * size))
        if part in ("real", "imaginary"):
            raise UnreadableError("real and imaginary parts in separate lists (interleave them)")
        in_radians = one_each and size != 128 and -3.2 < low < 0 < high < 3.2
        if not chosen and (part == "phase" or in_radians):
            raise UnreadableError(PHASES_ONLY)
        if part and not chosen:
            chosen = DECIBELS if part == DECIBELS or low < 0 else AMPLITUDES
        elif known and low < 0 and not chosen:
            chosen = IQ
        limit = min(max(4096.0, 100 * high, -100 * low), _LARGEST)
        # A row with a lost sign or a wild value must not decide.
        usual = (np.abs(named).max(axis=1) <= limit) & ((named.min(axis=1) < 0) == (low < 0))
        meaning = interpret(named[usual] if usual.any() else named, chosen)
        # Whole numbers without a sign are still a chip's pairs, unless they are smooth.
        chip_like = is_whole(named) and (size == 106 or not (one_each or is_series(named)))
        if not chosen and meaning.kind == AMPLITUDES and meaning.cells is None and chip_like:
            meaning = Meaning(IQ)
        fractions = named != np.round(named)
        whole = bool(len(named) > 1 and fractions[0].any() and not fractions[1:].any())
        self = cls(sample.shape[1], order, meaning, whole, limit)

        values = self.to_buffers(sample)
        if from_host and meaning.kind == IQ and is_known_size(values.shape[1]):
            self.repairs[values.shape[1]] = NewlineRepair(values)
            NewlineRepair(values).realign(values)
        layouts, choice, leaks = match_layouts(values, Hints())
        self.clean_nulls = bool(middle(leaks) < 0.25)
        # A Nexmon card's junk can be so large that real tones beside it look like nulls.
        from_chip = known or (self.clean_nulls and chosen != IQ)
        if not from_chip and (listed or meaning.kind != IQ or layouts):
            self._find_tones(values, layouts[choice[0]] if layouts else None)
        if self.clean_nulls and not self.plain and 0 not in layouts[choice[0]].slots:
            self.first_word = FirstWord.steady_in(values)
        return self

    def _find_tones(self, values: NDArray[Any], nearest: Layout | None) -> None:
        """Leave the ESP32's layouts if none has this size, or if they would take in junk."""
        if values.shape[1] % 2 == 0:
            csi = np.ascontiguousarray(values, np.float32).view(np.complex64)
            used = measured_tones(csi[:, None])
            if used.any() and not (nearest and used[nearest.slots].all()):
                self.plain = plain_layout(values.shape[1], np.flatnonzero(used))

    def to_buffers(self, values: NDArray[Any]) -> NDArray[Any]:
        if self.order is not None:
            values = values.take(self.order, axis=1)
        return self.meaning.to_pairs(np.trunc(values, dtype=np.float32) if self.whole else values)

    def knows(self, size: int) -> bool:
        """Whether a row of so many cells can be a buffer."""
        if size != self.usual_size and not (self.order is None and self.meaning.cells is None):
            return False
        size = self.to_buffers(np.zeros((1, size), np.float32)).shape[1]
        return size == self.plain.size if self.plain else is_known_size(size)

    def match(
        self, values: NDArray[Any], hints: Hints
    ) -> tuple[tuple[Layout, ...], NDArray[np.intp], NDArray[Any]]:
        """Candidate layouts, each buffer's index into them, and which buffers are corrupt."""
        if self.plain:
            return (self.plain,), np.zeros(len(values), np.intp), np.zeros(len(values), bool)
        layouts, choice, leaks = match_layouts(values, hints)
        telling = np.array([len(layout.nulls) >= 6 for layout in layouts])[choice]
        return layouts, choice, (leaks > 0.9) & telling & self.clean_nulls
