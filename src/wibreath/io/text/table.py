"""The arrangement of a log's rows, and the picking of columns from rows that have it."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Indices
from wibreath.io.text.cells import EMPTY, MAC, NUMBER, WORD, WRITTEN_TIMES, Lines


class Shape(NamedTuple):
    """Where the CSI lies in a row."""

    marked: bool  # whether cells count from CSI_DATA, so that whatever precedes it is harmless
    arrays: int  # 0 where the values are cells like any other
    lead: int  # cells before the values
    trail: int = 0  # cells after values that are no array

    def select(self, lines: Lines, among: NDArray[np.bool_]) -> "Rows":
        start = (lines.marker if self.marked else lines.first) + self.lead
        fits = among & (lines.arrays == self.arrays)
        if self.marked:
            fits &= lines.markers == 1
        stop = lines.close if self.arrays else lines.stop - self.trail
        fits &= lines.open == start if self.arrays else stop > start
        index = np.flatnonzero(fits)
        return Rows(lines, index, start[index], stop[index])


class Rows(NamedTuple):
    """Some of the lines, with the positions of their values.

    A column is numbered from the values: -1 is the cell before them, and 0 the cell after.
    """

    lines: Lines
    places: Indices
    start: Indices
    stop: Indices

    def subset(self, which: NDArray[np.bool_] | Indices) -> "Rows":
        return Rows(self.lines, self.places[which], self.start[which], self.stop[which])

    def columns(self, wanted: Collection["Column"]) -> NDArray[np.float64]:
        """[columns, rows], with NaN where a row has no cell of the column's kind."""
        numbers, kinds = np.array(list(wanted), np.intp).reshape(-1, 2).T[:, :, None]
        at, inside = self._positions(numbers)
        return np.where(inside & (self.lines.kinds[at] == kinds), self.lines.values[at], np.nan)

    def usual_kinds(self, numbers: Collection[int]) -> dict[int, int]:
        """The commonest kind of cell in each column, or EMPTY if it has no other."""
        filled = (NUMBER, WORD, MAC, *WRITTEN_TIMES)
        at, inside = self._positions(np.array(numbers, np.intp)[:, None])
        kinds = np.where(inside & np.isfinite(self.lines.values[at]), self.lines.kinds[at], EMPTY)
        counts = (kinds == np.reshape(filled, (-1, 1, 1))).sum(axis=2)
        usual = np.where(counts.any(axis=0), np.take(filled, counts.argmax(axis=0)), EMPTY)
        return dict(zip(numbers, usual.tolist(), strict=True))

    def values(self, size: int) -> NDArray[np.float32]:
        """[rows, size], for rows that all have that many."""
        return self.lines.values[self.start[:, None] + np.arange(size)].astype(np.float32)

    def kinds(self, size: int) -> NDArray[np.uint8]:
        return self.lines.kinds[self.start[:, None] + np.arange(size)]

    def _positions(self, numbers: Indices) -> tuple[Indices, NDArray[np.bool_]]:
        """Of each of [columns, 1] in each row, and whether the row reaches that far."""
        at = numbers + np.where(numbers < 0, self.start, self.stop)
        inside = (at >= self.lines.first[self.places]) & (at < self.lines.stop[self.places])
        return at * inside, inside


def middle(values: NDArray[Any]) -> float:
    """The lower median, which is one of the values, and quick for a few. NaN counts as large."""
    return float(np.sort(values, kind="stable")[(len(values) - 1) // 2])


class Column(NamedTuple):
    number: int
    kind: int = NUMBER


class Unit(NamedTuple):
    ticks_per_s: float
    wrap_s: float | None = None
    remark: str = ""  # for the user, if the unit had to be inferred


@dataclass(frozen=True)
class Table:
    """How to read a log's rows.

    Attributes:
        columns: By role.
        unit: That of the time. None where the rows are counted, at the rate that the user gave.
        lengths: A pair of declared and actual numbers of values that is usual though unequal.
    """

    format: str
    shape: Shape
    columns: dict[str, Column] = field(default_factory=dict)
    unit: Unit | None = None
    he_chip: bool | None = None
    lengths: tuple[float, int] | None = None
