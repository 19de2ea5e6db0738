"""Works out how to read a log from its first rows and the lines above them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.io.esp32.layouts import is_known_size
from wibreath.io.packets import MAX_TONES, NO_TIME, Context
from wibreath.io.text import names
from wibreath.io.text.buffers import UNKNOWN_SIZE, Buffers
from wibreath.io.text.cells import EMPTY, MAC, NUMBER, WORD, Lines
from wibreath.io.text.shape import MOST_OTHER_COLUMNS, commonest, find_shape, has_complex_numbers
from wibreath.io.text.table import Column, Rows, Shape, Table, middle
from wibreath.io.text.timing import find_timing
from wibreath.io.values import IQ, UnreadableError, is_whole

_WI_ESP = re.compile(rb"[012]:(?:[0-9A-Fa-f]{2}:){6}")
_LONGER = (376, 380, 384, 612)  # buffers of which a logger may print the LLTF alone

Kinds = dict[int, int]  # the usual kind of cell, by column number


class _Naming(NamedTuple):
    columns: dict[int, str]
    data: str = ""
    spread: names.Spread | None = None


def infer(lines: Lines, headers: Sequence[bytes], context: Context) -> tuple[Table, Buffers]:
    """`headers` are lines that may name the columns."""
    try:
        return _infer(lines, headers, context)
    except UnreadableError as error:
        # A title that was taken for the header can hide the time column.
        terse = [header for header in headers if not names.is_prose(header)]
        if str(error) != NO_TIME or len(terse) == len(headers):
            raise
        return _infer(lines, terse, context)


def _infer(lines: Lines, headers: Sequence[bytes], context: Context) -> tuple[Table, Buffers]:
    split = [names.split_header(header) for header in reversed(headers)]
    shape, rows = find_shape(lines, split)
    size = int(rows.stop[0] - rows.start[0])
    if size > 2 * MAX_TONES:
        raise UnreadableError(f"more than {MAX_TONES} subcarriers")
    before = min(commonest(rows.start - lines.first[rows.places]), MOST_OTHER_COLUMNS)
    after = commonest(lines.stop[rows.places] - rows.stop) if shape.arrays < 2 else 0
    kinds = rows.usual_kinds(range(-before, min(after, MOST_OTHER_COLUMNS)))

    format_name, known = _from_dialect(shape, kinds) or (_other_format(rows), None)
    is_complex = has_complex_numbers(rows)
    naming = (
        _from_header(split, shape, kinds, size // (1 + is_complex))
        or known
        or _from_keys(rows, kinds)
    )
    named = {Column(number, kind): naming.columns.get(number, "") for number, kind in kinds.items()}
    columns = _find_roles(named)
    lengths = None
    if "length" in columns:
        declared = middle(rows.columns([columns["length"]])[0])
        if known or declared in (size, size / 2, 2 * size) or (size == 128 and declared in _LONGER):
            lengths = declared, size
        else:
            del columns["length"]  # of something else

    sample = rows.values(size)
    part = naming.spread.part if naming.spread else names.part_of(naming.data)
    if not naming.spread and shape.arrays < 2 and _is_raw(sample):
        part = None  # The word was a title's, or one of several, as in "CSI (I/Q)".
    order = naming.spread.order if naming.spread else None
    if is_complex and order is not None:
        order = np.column_stack([2 * order, 2 * order + 1]).ravel()
    buffers = Buffers.like(
        sample,
        order=order,
        part=None if is_complex else part,
        chosen=IQ if is_complex else context.values,
        halved=lengths == (2 * size, size),
        known=bool(known),
        listed=bool(shape.arrays == 1 or naming.data or naming.spread or is_complex),
        from_host=not shape.marked,
    )
    if not buffers.knows(size):
        raise UnreadableError(UNKNOWN_SIZE)
    whole = shape.select(lines, ~lines.cut)
    own = _usual_link(whole, columns)
    timing, unit = find_timing(own, named, context.time_unit), None
    if not timing and len(own.places) < 4:
        timing = find_timing(whole, named, context.time_unit)
    if timing:
        columns["time"], unit = timing
    elif not context.rate_hz:
        raise UnreadableError(NO_TIME)
    if unit and unit.remark:
        context.assume(unit.remark)
    if buffers.meaning.remark:
        context.assume(f"the values are {buffers.meaning.remark} (if not, give --values)")
    # The C5, C6 and C61 have no sig_mode, and their loggers print gains instead.
    he_chip = False if "sig_mode" in columns else "fft_gain" in named.values() or None
    return Table(format_name, shape, columns, unit, he_chip, lengths), buffers


def _is_raw(sample: NDArray[np.float32]) -> bool:
    """Whether values can only be a chip's pairs: whole, of both signs, and too large for angles."""
    both_signs = (sample < -4).any() and (sample > 4).any()
    return bool(is_known_size(sample.shape[1]) and both_signs and is_whole(sample))


def _other_format(rows: Rows) -> str:
    return "wi-esp" if _WI_ESP.search(rows.lines.line(rows.places[0])[:80]) else "text"


def _from_dialect(shape: Shape, kinds: Kinds) -> tuple[str, _Naming] | None:
    if not (shape.marked and shape.arrays and shape.lead in names.DIALECTS):
        return None
    format_name, column_names = names.DIALECTS[shape.lead]
    if kinds[column_names.index("mac") - shape.lead] != MAC:
        return None
    return format_name, _Naming(dict(enumerate(column_names, -shape.lead)))


def _from_header(headers: list[list[str]], shape: Shape, kinds: Kinds, size: int) -> _Naming | None:
    """Names are matched from the data outwards, since tools add columns at the start of a row."""
    before = -min(kinds, default=0)
    for header in headers:
        for start, stop, spread in _places_of_data(header, before, len(kinds) - before, size):
            found = dict(enumerate(header[:start], -start)) | dict(enumerate(header[stop:]))
            addresses = [kinds.get(number) for number, name in found.items() if name == "mac"]
            reaches = start >= (shape.lead if shape.marked else before - 1)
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


def _from_keys(rows: Rows, kinds: Kinds) -> _Naming:
    """JSON and key=value rows carry their own names."""
    found, line = {}, rows.lines.line(rows.places[0])
    for number in [number for number, kind in kinds.items() if kind == WORD]:
        word = rows.lines.words[int(np.nanmin(rows.columns([Column(number, WORD)])))]
        if re.search(re.escape(word) + rb"""["']? ?[:=]""", line):
            found[number] = names.normalise(word.decode(errors="replace"))
    # A word before a colon can also be a logger's tag, which names nothing.
    telling = {
        number + 1: name
        for number, name in found.items()
        if number != -1 and (len(found) > 1 or names.role_of(name) or names.names_time(name))
    }
    return _Naming(telling, found.get(-1, "") if len(found) > 1 else "")


def _find_roles(named: dict[Column, str]) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for column, name in named.items():
        role = names.role_of(name)
        is_name = role in ("sender", "receiver") and column.kind != EMPTY
        if role and (is_name or column.kind == NUMBER):
            columns.setdefault(role, column)
    for column, name in named.items():
        if column.kind == MAC and not names.role_of(name) and not re.search("dst|dest|dmac", name):
            columns.setdefault("sender", column)
    return columns


def _usual_link(rows: Rows, columns: dict[str, Column]) -> Rows:
    """The rows of one link: others may be on other clocks."""
    for column in (columns[role] for role in ("sender", "receiver") if role in columns):
        codes = np.fmax(rows.columns([column])[0], -1)
        rows = rows.subset(codes == Counter(codes.tolist()).most_common(1)[0][0])
    return rows
