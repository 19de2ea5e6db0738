"""Works out how to read a log from a sample of its rows and the lines above them."""

import re
from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from wibreath.io import values
from wibreath.io.esp32.layouts import SIZES, Hints, match_layouts, plain_layout
from wibreath.io.links._nodes import VALUES, Nodes
from wibreath.io.packets import MAX_TONES, NO_TIME, Context
from wibreath.io.text import names
from wibreath.io.text.cells import EMPTY, MAC, NUMBER, WORD, Lines
from wibreath.io.text.repairs import FirstWord, NewlineRepair
from wibreath.io.text.shape import LARGEST, Column, Sample, commonest, find_shape, middle
from wibreath.io.text.table import Table
from wibreath.io.text.timing import Timing, find_timing
from wibreath.io.values import AMPLITUDES, DECIBELS, IQ, Meaning, UnreadableError

_LONGER = (376, 380, 384, 612)  # buffers of which a logger may print the LLTF alone


class _Naming(NamedTuple):
    columns: dict[int, str]
    data: str = ""  # the name of the column that holds the values
    spread: names.Spread | None = None


def infer(lines: Lines, headers: Sequence[bytes], context: Context) -> Table:
    """`headers` are lines that may name the columns."""
    split = [names.split_header(header) for header in reversed(headers)]
    sample = find_shape(lines, split)
    (marked, arrays, lead, _), size, columns = sample.shape, sample.size, sample.other_columns()
    if size > 2 * MAX_TONES:
        raise UnreadableError(f"more than {MAX_TONES} subcarriers")
    kinds = {column.number: column.kind for column in columns}
    format_name, dialect = names.DIALECTS.get(lead if marked and arrays else 0, ("", []))
    known = bool(dialect) and kinds.get(dialect.index("mac") - lead) == MAC
    if not known:
        is_wi_esp = re.search(rb"[012]:(?:[0-9A-Fa-f]{2}:){6}", sample.example[:80])
        format_name = "wi-esp" if is_wi_esp else "text"
    naming = _from_header(split, sample, kinds) or (
        _Naming(dict(enumerate(dialect, -lead))) if known else _from_keys(sample, columns)
    )
    columns = [Column(*column[:3], naming.columns.get(column.number, "")) for column in columns]
    roles = _find_roles(columns)
    declared = middle(roles["length"].cells[sample.usual]) if "length" in roles else size
    may_be_cut = size == 128 and declared in _LONGER
    if not (known or may_be_cut or declared in (size, size / 2, 2 * size)):
        declared = size
        del roles["length"]  # of something else

    own = np.ones(len(sample.usual), bool)  # the rows of one link: others may be on other clocks
    for codes in (np.fmax(roles[n].cells, -1) for n in ("sender", "receiver") if n in roles):
        own &= codes == commonest(codes[own])
    timing = find_timing(sample, columns, own, context.time_unit)
    if not timing and "sequence" in roles and size >= VALUES and sample.usual.all():
        nodes = Nodes().label(roles["sequence"].cells, sample.values, np.inf)  # behind a relay
        if nodes.any():
            timing = find_timing(sample, columns, nodes == 1, context.time_unit)
    if not timing and own.sum() < 4:
        timing = find_timing(sample, columns, np.ones_like(own), context.time_unit)
    # A title that was taken for the header can hide the time column. It has a cell of three words.
    terse = [] if timing else [line for line in headers if not re.search(rb"\w +\w+ +\w", line)]
    if not (timing or context.rate_hz) and len(terse) < len(headers):
        return infer(lines, terse, context)

    chosen = IQ if sample.complex_numbers else context.values
    meaning, limit = _find_meaning(sample, naming, chosen, known, halved=declared == 2 * size)
    roles |= zip(("time", "fraction"), timing[0] if timing else (), strict=False)
    clock = timing and Timing(*timing, context)
    table = Table(format_name, sample.shape, roles, size, meaning, limit, declared, clock)
    # The C5, C6 and C61 have no sig_mode, and their loggers print gains instead.
    table.he_chip = False if "sig_mode" in roles else "fft_gain" in naming.columns.values() or None
    first, *later = (sample.values != sample.values.round()).any(axis=1)
    table.whole = bool(first and later and not any(later))
    _find_layout(table, table.to_buffers(sample.values.copy()), known, ordered=chosen == IQ)
    if not (timing or context.rate_hz):
        raise UnreadableError(NO_TIME)
    if not timing and size > max(SIZES):  # The table may have been transposed.
        context.assume(f"each row is one packet, although it has {size} values")
    context.assume(meaning.remark and f"the values are {meaning.remark} (if not, give --values)")
    return table


def _from_header(headers: list[list[str]], sample: Sample, kinds: dict[int, int]) -> _Naming | None:
    """Names are matched from the data outwards, since tools add columns at the start of a row."""
    before, size = -min(kinds, default=0), sample.size // (1 + bool(sample.complex_numbers))
    for header in headers:
        for start, stop, spread in _places_of_data(header, before, len(kinds) - before, size):
            found = dict(enumerate(header[:start], -start)) | dict(enumerate(header[stop:]))
            addresses = [kinds.get(number) for number, name in found.items() if name == "mac"]
            reaches = start >= (sample.shape.lead if sample.shape.marked else before - 1)
            if reaches and all(kind in (MAC, WORD) for kind in addresses):
                return _Naming(found, "" if spread else header[start], spread)
    return None


def _places_of_data(
    header: list[str], before: int, after: int, size: int
) -> Iterator[tuple[int, int, names.Spread | None]]:
    if spread := names.find_spread(header):
        if spread.stop - spread.start == size:
            yield spread.start, spread.stop, spread
        return
    # A title can have the right number of cells too, but not the words.
    telling = any(map(names.names_time, header)) or sum(bool(names.role_of(n)) for n in header) > 1
    fits = telling and len(header) == before + 1 + after
    if fits or any(map(names.part_of, header[before : before + 1])):
        yield before, before + 1, None
    for index in reversed(names.data_columns(header[: before + 1])):
        yield index, index + 1, None


def _from_keys(sample: Sample, columns: list[Column]) -> _Naming:
    """JSON and key=value rows carry their own names."""
    found = {}
    for column in (own for own in columns if own.kind == WORD):
        word = sample.lines.words[int(np.nanmin(column.cells))]
        if re.search(re.escape(word) + rb"""["']? ?[:=]""", sample.example):
            found[column.number] = names.normalise(word.decode(errors="replace"))
    # A lone word before a colon can also be a logger's tag, which names nothing.
    telling = {n: key for n, key in found.items() if names.role_of(key) or names.names_time(key)}
    keys = found if len(found) > 1 else telling
    data = found.get(-1, "") if len(found) > 1 else ""
    return _Naming({number + 1: key for number, key in keys.items() if number != -1}, data)


def _find_roles(columns: list[Column]) -> dict[str, Column]:
    roles: dict[str, Column] = {}
    for own in columns:
        role = names.role_of(own.name)
        if role and (own.kind == NUMBER or (role in ("sender", "receiver") and own.kind != EMPTY)):
            roles.setdefault(role, own)
    for own in columns:
        if own.kind == MAC and not (names.role_of(own.name) or re.search("de?st|dmac", own.name)):
            roles.setdefault("sender", own)
    return roles


def _find_meaning(
    sample: Sample, naming: _Naming, chosen: str | None, known: bool, halved: bool
) -> tuple[Meaning, float]:
    """What the values are, and the limit past which they are damage.

    `known` is whether a firmware that we know printed them, and `halved` whether the rows declare
    twice as many as they have.
    """
    order = naming.spread.order if naming.spread else None
    if sample.complex_numbers and order is not None:
        order = np.column_stack([2 * order, 2 * order + 1]).ravel()
    cells = sample.values if order is None else sample.values[:, order]
    size, whole = cells.shape[1], values.is_whole(cells)
    lows, highs = cells.min(axis=1), cells.max(axis=1)
    low, high = middle(lows), middle(highs)
    part = naming.spread.part if naming.spread else names.part_of(naming.data)
    is_raw = size in SIZES and whole and lows.min() < -4 and highs.max() > 4  # too large for angles
    if sample.complex_numbers or (is_raw and not naming.spread and sample.shape.arrays < 2):
        part = None  # The word was a title's, or one of several, as in "CSI (I/Q)".
    if part in ("real", "imaginary"):
        raise UnreadableError("real and imaginary parts in separate lists (interleave them)")
    one_each = halved or (size not in SIZES and 2 * size in SIZES)
    one_each = not sample.shape.marked if size == 52 else one_each  # or a firmware's 26 pairs
    in_radians = one_each and size != 128 and -3.2 < low < 0 < high < 3.2
    if not chosen and (part == "phase" or in_radians):
        raise UnreadableError(values.PHASES_ONLY)
    doubtful = not chosen and part == "amplitude" and low < 0
    if not chosen and part:
        chosen = DECIBELS if part == DECIBELS or low < 0 else AMPLITUDES
    chosen = chosen or (IQ if known and low < 0 else None)
    limit = min(max(4096.0, 100 * high, -100 * low), LARGEST)
    # A few rows with a lost sign or a wild value must not decide.
    usual = (np.maximum(highs, -lows) <= limit) & ((lows < 0) == (low < 0))
    cells = cells[usual] if usual.mean() > 0.8 else cells.clip(-limit, limit)
    meaning = values.interpret(cells, chosen)
    meaning = meaning._replace(remark="amplitudes in decibels") if doubtful else meaning
    # Whole numbers without a sign are still a chip's pairs, unless they are smooth.
    unsigned = whole and not chosen and meaning.kind == AMPLITUDES and meaning.cells is None
    if unsigned and (size == 106 or not (one_each or values.is_series(cells))):
        meaning = Meaning(IQ)
    if order is not None and not np.array_equal(order, np.arange(sample.size)):
        meaning = meaning._replace(cells=order if meaning.cells is None else order[meaning.cells])
    return meaning, limit


def _find_layout(table: Table, buffers: np.ndarray, known: bool, ordered: bool) -> None:
    """Note in the table whether its rows are an ESP32's buffers, and how to repair them.

    `ordered` is whether they are said to be pairs that some program has put in order.
    """
    # A host may have printed bytes that it read from a console.
    if not table.shape.marked and table.meaning.kind == IQ and buffers.shape[1] in SIZES:
        table.newlines = NewlineRepair()
        table.newlines.realign(buffers.copy())  # What it learns here mends the very first row.
        copy(table.newlines).realign(buffers)
    layouts, choice, leaks = match_layouts(buffers, Hints())
    table.clean_nulls, nearest = middle(leaks) < 0.25, layouts[choice[0]] if layouts else None
    # A Nexmon card's junk can be so large that real tones beside it look like nulls.
    from_chip = known or (table.clean_nulls and not ordered)
    if not from_chip and buffers.shape[1] % 2 == 0:
        used = values.measured_tones(np.ascontiguousarray(buffers, np.float32).view("c8")[:, None])
        # A layout would take in junk that lies on its tones, or that hides which it is.
        settled = table.clean_nulls or len(set(choice.tolist())) == 1
        if used.any() and not (nearest and settled and used[nearest.slots].all()):
            table.plain = plain_layout(np.flatnonzero(used))
    if not (table.plain or nearest):
        raise UnreadableError("a number of values that no ESP32 gives")
    anonymous = not {"sender", "sig_mode"} & table.columns.keys()
    if nearest and anonymous and table.clean_nulls and not table.plain and 0 not in nearest.slots:
        table.first_word = own if (own := FirstWord(buffers)).is_steady else None
