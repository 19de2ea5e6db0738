"""Finds where the CSI lies in a log's rows."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from wibreath.io._values import fullness
from wibreath.io.esp32.layouts import Hints, is_known_size, match_layouts
from wibreath.io.text import names
from wibreath.io.text.cells import NUMBER, Lines
from wibreath.io.text.table import Rows, Shape
from wibreath.io.values import UnreadableError, is_series, is_steady

MOST_OTHER_COLUMNS = 64
_EPOCH_LIKE = 1e9
_FEWEST_TONES = 16
_COMPLEX = re.compile(rb"[\d.][ij]\b")
_UNCLEAR = "unclear which columns hold the CSI (name them in a header, or bracket the values)"


def find_shape(lines: Lines, headers: list[list[str]]) -> tuple[Shape, Rows]:
    """The commonest shape, and those of its rows that have the commonest number of values."""
    whole = ~lines.cut & (lines.markers <= 1)
    if not whole.any():
        raise UnreadableError("cut row" if lines.cut.any() else "spliced rows")
    early = (lines.markers == 1) & (lines.marker - lines.first < MOST_OTHER_COLUMNS)
    marked = bool(3 * (whole & early).sum() > whole.sum())
    whole &= early | (not marked)
    bracketed = whole & (lines.arrays > 0)
    origin = lines.marker if marked else lines.first
    if 3 * bracketed.sum() > whole.sum():
        pairs = zip(lines.arrays[bracketed], (lines.open - origin)[bracketed], strict=True)
        arrays, lead = Counter(pairs).most_common(1)[0][0]
        shape = Shape(marked and lead > 0, int(arrays), int(lead))
        if marked and lead <= 0:
            shape = shape._replace(lead=commonest((lines.open - lines.first)[bracketed]))
    else:
        cells = _of_usual_size(Shape(marked, 0, 0).select(lines, whole))
        shape = Shape(marked, 0, *_find_values(cells, headers))
    return shape, _of_usual_size(shape.select(lines, whole))


def has_complex_numbers(rows: Rows) -> bool:
    """Each of which the scanner has made two cells of."""
    line = rows.lines.line(rows.places[0])
    likely = line.count(b"i") + line.count(b"j") >= _FEWEST_TONES
    return likely and len(_COMPLEX.findall(line)) >= _FEWEST_TONES


def commonest(values: NDArray[np.intp]) -> int:
    return int(Counter(values.tolist()).most_common(1)[0][0])


def _of_usual_size(rows: Rows) -> Rows:
    if not len(rows.places):
        raise UnreadableError("cut row")
    sizes = rows.stop - rows.start
    return rows.subset(sizes == commonest(sizes))


def _find_values(cells: Rows, headers: list[list[str]]) -> tuple[int, int]:
    """How many cells precede and follow values that have no brackets round them."""
    width = int(cells.stop[0] - cells.start[0])
    values = np.nan_to_num(cells.values(width)).clip(-1e30, 1e30)
    numeric = np.mean(cells.kinds(width) == NUMBER, axis=0) > 0.5
    hidden = commonest(cells.start - cells.lines.first[cells.places])
    rising = np.mean(np.diff(values, axis=0) > 0, axis=0) > 0.9 if len(values) > 8 else False
    magnitude = np.median(np.abs(values), axis=0)
    timeless = numeric & (magnitude < _EPOCH_LIKE) & np.logical_not(rising)
    per_name = 1 + has_complex_numbers(cells)
    for header in headers:
        spread = names.find_spread(header)
        spans = [spread[:2]] if spread else [(i, i + 1) for i in names.data_columns(header)]
        for start, stop in spans:
            trail = len(header) - stop
            # A terminal may have put its time before each row.
            for lead in (start - hidden, start - hidden + 1):
                size = width - lead - trail
                expected = size == (stop - start) * per_name if spread else is_known_size(size)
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
    while not is_known_size(stop - start) and start < stop and counting[[start, stop - 1]].any():
        start, stop = (start + 1, stop) if counting[start] else (start, stop - 1)
    amplitudes = is_known_size(2 * (stop - start)) and values[:, start:stop].min() >= 0
    if per_name == 2:
        start = max(start, stop - 2 * len(_COMPLEX.findall(cells.lines.line(cells.places[0]))))
    elif not is_known_size(stop - start) and not amplitudes:
        run = values[:, start:stop].clip(-4096, 4096)
        offset, size = _align_nulls(run) or _trim_series(run)
        start, stop = start + offset, start + offset + size
    return start, width - stop


def _trim_series(values: NDArray[np.float32]) -> tuple[int, int]:
    """The offset and size of a run of amplitudes, without unlike columns at either end."""
    size = values.shape[1]
    varying = (values != values[0]).any(axis=0)
    if size < 2 * _FEWEST_TONES - 2 or varying.mean() < 0.75 or not is_steady(values):
        raise UnreadableError(_UNCLEAR)
    steps = np.abs(np.diff(values, axis=1)).mean(axis=0)
    alike = (steps < 6 * np.median(steps)) & varying[1:] & varying[:-1]
    # Pairs that are alike three times running are inside the run.
    inside = np.flatnonzero(alike[2:] & alike[1:-1] & alike[:-2])
    if not len(inside) or not is_series(values[:, inside[0] : inside[-1] + 4]):
        raise UnreadableError(_UNCLEAR)
    return int(inside[0]), int(inside[-1] + 4 - inside[0])


def _align_nulls(values: NDArray[np.float32]) -> tuple[int, int] | None:
    """The offset and size of the one buffer among these columns that has its nulls in place."""
    width, scores = values.shape[1], []
    for size in filter(is_known_size, range(max(width - 32, 128), width)):
        for offset in range(width - size + 1):
            window = values[:, offset : offset + size].copy()
            layouts, choice, _ = match_layouts(window, Hints())
            layout = layouts[commonest(choice)]
            full = fullness(window).mean(axis=0)
            faults = full[layout.nulls].sum() + (1 - full[layout.slots]).sum()
            scores.append((faults - len(layout.nulls), offset, size))
    scores.sort()
    if not scores or scores[0][0] > -2 or (scores[1:] and scores[1][0] - scores[0][0] < 0.5):
        return None
    return scores[0][1:]
