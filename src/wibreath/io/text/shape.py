"""Finds where the CSI lies in a sample of a log's rows."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Floats, Mask, Real
from wibreath.io.esp32.layouts import SIZES, Hints, match_layouts
from wibreath.io.text import names
from wibreath.io.text.cells import EMPTY, KINDS, NUMBER, Lines
from wibreath.io.values import UnreadableError, is_series, is_steady

LARGEST = 1e15  # of a value

_MOST_OTHER_COLUMNS = 64
_EPOCH_LIKE = 1e9
_FEWEST_TONES = 16
_UNCLEAR = "unclear which columns hold the CSI (name them in a header, or bracket the values)"


class RowShape(NamedTuple):
    marked: bool  # whether cells count from CSI_DATA, so that whatever precedes it is harmless
    arrays: int  # 0 where the values are cells like any other
    lead: int  # cells before the values
    trail: int = 0  # cells after values that are no array


class Column(NamedTuple):
    number: int  # -1 is the cell before the values, and 0 the cell after
    kind: int  # its commonest kind of cell, or EMPTY if it has no other
    cells: Floats  # in the sample, with NaN for those of another kind
    name: str = ""


class Sample:
    """Those of some lines that have a shape. `usual` marks the ones of the commonest size."""

    def __init__(self, lines: Lines, shape: RowShape, among: Mask) -> None:
        start = (lines.marker if shape.marked else lines.first) + shape.lead
        stop = lines.close if shape.arrays else lines.stop - shape.trail
        fits = among & (lines.arrays == shape.arrays) & (lines.markers >= shape.marked)
        (rows,) = np.nonzero(fits & (lines.open == start if shape.arrays else stop > start))
        if not len(rows):
            raise UnreadableError("cut row")
        self.lines, self.shape, self._rows = lines, shape, rows
        self._start, self._stop = start[rows], stop[rows]
        self.size = commonest(self._stop - self._start)
        self.usual = self._stop - self._start == self.size
        at = self._start[self.usual, None] + np.arange(self.size)
        self.values = np.nan_to_num(lines.values[at].clip(-LARGEST, LARGEST)).astype(np.float32)
        self.kinds, self.example = lines.kinds[at], lines.line(rows[self.usual][0])
        self.before = commonest((start - lines.first)[rows][self.usual])
        found = len(re.findall(rb"[ijJ](?<=[\d.].)\b", self.example))
        self.complex_numbers = found if found >= _FEWEST_TONES else 0  # Each is two cells.

    def other_columns(self) -> list[Column]:
        lines, rows = self.lines, self._rows
        after = commonest((lines.stop[rows] - self._stop)[self.usual]) * (self.shape.arrays < 2)
        numbers = np.arange(-min(self.before, _MOST_OTHER_COLUMNS), min(after, _MOST_OTHER_COLUMNS))
        at = numbers[:, None] + np.where(numbers[:, None] < 0, self._start, self._stop)
        inside = (at >= lines.first[rows]) & (at < lines.stop[rows])
        cells = np.where(inside, lines.values[at * inside], np.nan)
        kinds = np.where(np.isfinite(cells), lines.kinds[at * inside], EMPTY)
        counts = (kinds == np.arange(KINDS)[:, None, None]).sum(axis=2, dtype=float)
        counts[EMPTY] = 0.5  # so that it wins only where there is nothing else
        usual = counts.argmax(axis=0)
        cells[kinds != usual[:, None]] = np.nan
        return list(map(Column, numbers.tolist(), usual.tolist(), cells))


def find_shape(lines: Lines, headers: list[list[str]]) -> Sample:
    whole = ~lines.cut & (lines.markers <= 1)
    if not whole.any():
        raise UnreadableError("cut row" if lines.cut.any() else "spliced rows")
    early = (lines.markers == 1) & (lines.marker - lines.first < _MOST_OTHER_COLUMNS)
    marked = bool(3 * (whole & early).sum() > whole.sum())
    whole &= early | (not marked)
    bracketed = whole & (lines.arrays > 0)
    if 3 * bracketed.sum() <= whole.sum():
        ends = _find_values(Sample(lines, RowShape(marked, 0, 0), whole), headers)
        return Sample(lines, RowShape(marked, 0, *ends), whole)
    arrays = commonest(lines.arrays[bracketed])
    bracketed &= lines.arrays == arrays
    marked = marked and commonest((lines.open - lines.marker)[bracketed]) > 0
    lead = commonest((lines.open - (lines.marker if marked else lines.first))[bracketed])
    return Sample(lines, RowShape(marked, arrays, lead), whole)


def commonest(values: NDArray[Any]) -> Any:
    return Counter(values.tolist()).most_common(1)[0][0]


def middle(values: NDArray[Any]) -> float:
    """The lower median, which is one of the values. NaN counts as large."""
    return float(np.partition(values, at := (len(values) - 1) // 2)[at])


def _find_values(cells: Sample, headers: list[list[str]]) -> tuple[int, int]:
    """How many cells precede and follow values that have no brackets round them."""
    width, values, per_name = cells.size, cells.values, 1 + bool(cells.complex_numbers)
    numeric = np.mean(cells.kinds == NUMBER, axis=0) > 0.5
    rising = np.mean(np.diff(values, axis=0) > 0, axis=0) > 0.9 if len(values) > 8 else False
    magnitude = np.median(np.abs(values), axis=0)
    timeless = numeric & (magnitude < _EPOCH_LIKE) & np.logical_not(rising)
    for header in headers:
        spread = names.find_spread(header)
        spans = [spread[:2]] if spread else [(i, i + 1) for i in names.data_columns(header)]
        for start, stop in spans:
            trail = len(header) - stop
            # A terminal may have put its time before each row.
            for lead in (start - cells.before, start - cells.before + 1):
                size = width - lead - trail
                expected = size == (stop - start) * per_name if spread else size in SIZES
                # A title can have a data column's name in the wrong place.
                possible = numeric if spread else timeless
                if lead >= 0 and expected and possible[lead : lead + size].all():
                    return lead, trail

    small = magnitude < (4096 if per_name == 1 else 1 << 16)
    edges = np.flatnonzero(np.diff(np.r_[False, numeric & small, False])).reshape(-1, 2)
    if not len(edges):
        raise UnreadableError(_UNCLEAR)
    start, stop = edges[np.argmax(edges[:, 1] - edges[:, 0])].tolist()
    # Times and counters at either end are small too, at first.
    counting = np.broadcast_to(rising, width)
    while stop - start not in SIZES and start < stop and counting[[start, stop - 1]].any():
        start, stop = (start + 1, stop) if counting[start] else (start, stop - 1)
    amplitudes = 2 * (stop - start) in SIZES and values[:, start:stop].min() >= 0
    if per_name == 2:
        start = max(start, stop - 2 * cells.complex_numbers)
    elif stop - start not in SIZES and not amplitudes:
        run = values[:, start:stop].clip(-4096, 4096)
        offset, size = _align_nulls(run) or _trim_series(run)
        start, stop = start + offset, start + offset + size
    return start, width - stop


def _trim_series(values: Real) -> tuple[int, int]:
    """The offset and size of pairs, or of amplitudes without unlike columns at either end."""
    size = values.shape[1]
    varying = (values != values[0]).any(axis=0)
    both_signs = (values.min(axis=0) < 0) & (values.max(axis=0) > 0)
    if size % 2 == 0 and size > 2 * _FEWEST_TONES and both_signs.all() and is_steady(values, True):
        return 0, size
    if size < 2 * _FEWEST_TONES - 2 or varying.mean() < 0.75 or not is_steady(values):
        raise UnreadableError(_UNCLEAR)
    steps = np.abs(np.diff(values, axis=1)).mean(axis=0)
    alike = (steps < 6 * np.median(steps)) & varying[1:] & varying[:-1]
    # Pairs that are alike three times running are inside the run.
    inside = np.flatnonzero(alike[2:] & alike[1:-1] & alike[:-2])
    if not len(inside) or not is_series(values[:, inside[0] : inside[-1] + 4]):
        raise UnreadableError(_UNCLEAR)
    return int(inside[0]), int(inside[-1] + 4 - inside[0])


def _align_nulls(values: Real) -> tuple[int, int] | None:
    """The offset and size of the one buffer among these columns that has its nulls in place."""
    width, scores = values.shape[1], []
    for size in SIZES.intersection(range(max(width - 32, 128), width)):
        for offset in range(width - size + 1):
            window = values[:, offset : offset + size]
            layouts, choice, _ = match_layouts(window, Hints())
            layout = layouts[commonest(choice)]
            slots = np.abs(window[:, ::2]) + np.abs(window[:, 1::2])
            full = (slots / (0.15 * slots.mean(axis=1)[:, None] + 1e-20)).clip(max=1).mean(axis=0)
            faults = full[layout.nulls].sum() + (1 - full[layout.slots]).sum()
            scores.append((faults - len(layout.nulls), offset, size))
    scores.sort()
    if not scores or scores[0][0] > -2 or (scores[1:] and scores[1][0] - scores[0][0] < 0.5):
        return None
    return scores[0][1:]
