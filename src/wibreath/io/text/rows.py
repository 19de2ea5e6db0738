"""Turns lines into packets, once the log's table is known."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.io.esp32.layouts import Hints, Layout
from wibreath.io.packets import WRAP_32_BIT_US, Context, Packets, tally
from wibreath.io.text._scan import Sieve
from wibreath.io.text.buffers import UNKNOWN_SIZE, Buffers
from wibreath.io.text.cells import MAC, WORD, read_cell
from wibreath.io.text.names import CSI_TOOL
from wibreath.io.text.newlines import TailFiller
from wibreath.io.text.table import Table
from wibreath.io.values import IQ

_LINK = ("sender", "receiver")
_HINTS = ("channel", "secondary", "sig_mode", "bandwidth", "stbc", "first_word", "antenna")
# What the sieve notes of each row: its place among the rows, damaged ones included; how many
# values it has, its index among the rows of that size, and their largest magnitude; and its frame.
_NOTES = ("place", "size", "index", "largest", "frame")
_MOST_FILLERS = 1024

Columns = dict[str, NDArray[Any]]  # by role, each with an entry for every row


class _Frame(NamedTuple):
    """What many rows have in common."""

    sender: str
    receiver: str
    antenna: int
    hints: Hints


class RowReader:
    """Text gathers until `packets`, because that costs by the batch.

    `counts` are the rows so far of each link, and under None those of no link.
    """

    def __init__(
        self, table: Table, buffers: Buffers, context: Context, counts: Counter[Any]
    ) -> None:
        self._table, self._buffers, self._context, self._counts = table, buffers, context, counts
        self._shared = [role for role in table.columns if role in _LINK + _HINTS]
        self._own = [role for role in table.columns if role not in self._shared]
        self._sieve: Sieve | None = None
        self._fillers: dict[tuple[str, ...], TailFiller] = {}
        self._knows = lru_cache(256)(buffers.knows)

    def add(
        self, text: bytes, patience: int = 0, is_new_header: Callable[[bytes], bool] | None = None
    ) -> tuple[int, bool]:
        """As `Sieve.add`."""
        if not self._sieve:
            shared = [self._table.columns[role] for role in self._shared]
            own = [self._table.columns[role] for role in self._own]
            self._sieve = Sieve(read_cell, self._table.shape, shared, own, self._knows)
        return self._sieve.add(text, patience, is_new_header)

    def packets(self) -> Iterator[Packets]:
        """Those of the text that has been added. Other rows are counted; other text is not."""
        sieve, self._sieve = self._sieve, None
        if not sieve:
            return
        tally(self._context.rejected, "spliced rows", sieve.spliced)
        tally(self._context.rejected, "cut row", sieve.cut)
        tally(self._context.rejected, "wrong number of columns", sieve.misshapen)
        notes, values, shared_cells, words = sieve.result()
        columns = dict(zip((*_NOTES, *self._own), notes, strict=True))
        found = [self._frame(cells, words) for cells in shared_cells]
        frames = list(dict.fromkeys(filter(None, found)))
        if frames != found:
            numbers = {frame: number for number, frame in enumerate(frames)}
            renumbered = np.array([numbers[frame] if frame else -1 for frame in found])
            columns["frame"] = renumbered[columns["frame"].astype(np.intp)]
            columns = self._keep(columns, columns["frame"] >= 0, "damaged column")

        if self._table.unit:
            columns["stamp"] = columns["time"] / self._table.unit.ticks_per_s
            columns = self._keep(columns, np.isfinite(columns["stamp"]), "corrupt timestamp")
        else:
            counts = self._count_rows(columns, frames, sieve.data_lines)
            columns["stamp"] = counts / (self._context.rate_hz or 1)
        if "length" in columns:
            columns = self._keep(columns, self._as_declared(columns), "wrong number of values")
        for size, group in _groups(columns, "size"):
            yield from self._read_size(group, values[size], frames)

    def _frame(self, cells: list[float], words: list[bytes]) -> _Frame | None:
        """None if one of its cells is damaged."""
        shared = dict(zip(self._shared, cells, strict=True))
        if not all(map(math.isfinite, cells)) or any(shared.get(role, 0) < 0 for role in _LINK):
            return None
        names = {
            role: _name(self._table.columns[role].kind, shared[role], words)
            for role in _LINK
            if role in shared
        }
        antenna = int(shared.get("antenna", 0)) % 8
        hints = _hints(shared, self._table.he_chip)
        return _Frame(names.get("sender", ""), names.get("receiver", ""), antenna, hints)

    def _keep(self, columns: Columns, good: NDArray[np.bool_], reason: str) -> Columns:
        bad = len(good) - np.count_nonzero(good)
        tally(self._context.rejected, reason, bad)
        return _subset(columns, good) if bad else columns

    def _count_rows(self, columns: Columns, frames: list[_Frame], rows: int) -> NDArray[np.float64]:
        """Each row's number in its link. A damaged row took its time too."""
        at = np.arange(len(columns["place"]))
        counts: NDArray[np.float64] = self._counts[None] + columns["place"] - at
        self._counts[None] += rows - len(at)
        examples = {frame[:2]: number for number, frame in enumerate(frames)}
        links = np.array([examples[frame[:2]] for frame in frames])
        by_link = {"link": links[columns["frame"].astype(np.intp)], "at": at}
        for number, group in _groups(by_link, "link"):
            link = frames[number][:2]
            counts[group["at"]] += self._counts[link] + np.arange(len(group["at"]))
            self._counts[link] += len(group["at"])
        return counts

    def _as_declared(self, columns: Columns) -> NDArray[np.bool_]:
        declared, size = np.trunc(columns["length"]), columns["size"]
        good = declared == size
        if self._table.lengths:
            usual_declared, usual_size = self._table.lengths
            good |= declared * usual_size == size * usual_declared
            # ESP32-CSI-Tool prints only the LLTF by default, whatever length it declares.
            if self._table.format == CSI_TOOL or usual_declared > usual_size:
                good |= (size == (128 if self._buffers.meaning.kind == IQ else 64)) & (
                    declared >= 128
                )
        return np.asarray(good)

    def _read_size(
        self, columns: Columns, cells: NDArray[Any], frames: list[_Frame]
    ) -> Iterator[Packets]:
        """`cells` are the values of every row of one size, kept or not."""
        buffers = self._buffers
        if not self._knows(cells.shape[1]):
            reason = UNKNOWN_SIZE if "length" in columns else "wrong number of values"
            tally(self._context.rejected, reason, len(columns["place"]))
            return
        if len(columns["place"]) < len(cells):
            cells = cells[columns["index"].astype(np.intp)]
        values = columns["values"] = buffers.to_buffers(cells)
        columns = self._keep(columns, columns["largest"] <= buffers.limit, "damaged value")
        columns = self._keep(columns, columns["largest"] > 0, "empty CSI")

        repair = buffers.repairs.get(values.shape[1])
        if repair and repair.watching and len(columns["place"]):
            columns["lost"] = lost = repair.realign(columns["values"])
            columns = self._keep(columns, 4 * lost <= values.shape[1], "cut row")
            tally(self._context.repaired, "newline translation", np.count_nonzero(columns["lost"]))
        if buffers.first_word and not {"sender", "sig_mode"} & self._table.columns.keys():
            columns["stranger"] = buffers.first_word.strangers(columns["values"])
        for number, alike in _groups(columns, "frame"):
            for stranger, group in _groups(alike, "stranger"):
                yield from self._read_frame(group, frames[number], stranger)

    def _read_frame(self, columns: Columns, frame: _Frame, stranger: int) -> Iterator[Packets]:
        layouts, columns["layout"], corrupt = self._buffers.match(columns["values"], frame.hints)
        for choice, group in _groups(self._keep(columns, ~corrupt, "corrupt CSI"), "layout"):
            layout = layouts[choice]
            wrap_s = self._table.unit.wrap_s if self._table.unit else None
            packets = layout.packets(
                group["stamp"],
                group["values"][:, None],
                frame.hints.channel,
                sender=frame.sender,
                receiver=frame.receiver,
                antenna=frame.antenna,
                kind=f"{layout.kind}-{stranger & 0xFFFF:04x}" if stranger else layout.kind,
                layout=_frame_type(layout, frame.hints),
                wrap_s=wrap_s,
                host_timed=bool(self._table.unit) and wrap_s != WRAP_32_BIT_US,
                rows=group["place"].astype(np.intp),
                rssi_dbm=np.trunc(group["rssi"]) if "rssi" in group else None,
                sequence=np.trunc(group["sequence"]) if "sequence" in group else None,
            )
            if "lost" in group:
                self._filler(packets, layout).fill(
                    packets.csi[:, 0], (layout.size - group["lost"]) // 2
                )
            yield packets

    def _filler(self, packets: Packets, layout: Layout) -> TailFiller:
        key = packets.receiver, packets.sender, packets.kind, packets.layout
        if key not in self._fillers:
            if len(self._fillers) >= _MOST_FILLERS:
                self._fillers.clear()
            self._fillers[key] = TailFiller(layout)
        return self._fillers[key]


def _name(kind: int, cell: float, words: list[bytes]) -> str:
    if kind != WORD:
        return int(cell).to_bytes(6, "big").hex(":") if kind == MAC else f"{cell:.15g}"
    # Bytes of a legacy code page are spelled out, so that different names stay different.
    name = words[int(cell)].strip()[:240].decode(errors="backslashreplace")
    with suppress(ValueError):
        name = json.loads(f'"{name}"') if "\\u" in name else name
    return "".join(letter if letter.isprintable() and letter != " " else "_" for letter in name)


def _hints(shared: dict[str, float], he_chip: bool | None) -> Hints:
    # pandas turns a repeated 1 into 1.1 when it takes the first row for a header.
    whole = {role: int(cell) for role, cell in shared.items()}

    def among(role: str, *values: int) -> bool | None:
        return whole[role] in values if role in whole else None

    return Hints(
        secondary=whole["secondary"] if among("secondary", 0, 1, 2) else None,
        ht=among("sig_mode", 1, 2, 3),
        wide=among("bandwidth", 1, 40),
        stbc=among("stbc", 1, 2, 3),
        he_chip=he_chip,
        first_word_valid=bool(among("first_word", 0)),
        channel=whole.get("channel"),
    )


def _frame_type(layout: Layout, hints: Hints) -> str:
    """The layout's name, and the frame's where a log prints the LLTF of any frame alone."""
    if not hints.ht or "HT" in layout.name:
        return layout.name
    return f"{layout.name}, of HT{40 if hints.wide else 20}{' STBC' if hints.stbc else ''}"


def _subset(columns: Columns, which: NDArray[Any]) -> Columns:
    return {role: column[which] for role, column in columns.items()}


def _groups(columns: Columns, role: str) -> Iterator[tuple[int, Columns]]:
    """Split the rows by a column of whole numbers. One that is absent counts as zeros."""
    keys = columns.get(role)
    if keys is None:
        yield 0, columns
    elif len(keys) and (keys == keys[0]).all():
        yield int(keys[0]), columns
    elif len(keys):
        order = np.argsort(keys, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            yield int(keys[members[0]]), _subset(columns, members)
