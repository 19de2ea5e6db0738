"""How to read one log's rows, and the reading of them into packets."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wibreath.io.esp32.layouts import SIZES, Hints, Layout, match_layouts
from wibreath.io.links._nodes import VALUES, Nodes
from wibreath.io.packets import WRAP_32_BIT_US, Context, Packets, in_order, merge
from wibreath.io.text.cells import MAC, WORD
from wibreath.io.text.names import CSI_TOOL
from wibreath.io.text.repairs import FirstWord, NewlineRepair, TailFiller
from wibreath.io.text.shape import Column, RowShape
from wibreath.io.text.timing import SAMPLE_ROWS, Timing
from wibreath.io.values import IQ, Meaning

_HINTS = ("channel", "secondary", "sig_mode", "bandwidth", "stbc", "first_word")
_SHARED = ("sender", "receiver", "antenna", "length", *_HINTS)
_USES = _SHARED, ("time", "fraction"), ("rssi", "sequence")  # as `RowScanner.expect` takes them
_MOST_REPAIRS = 1024


class Log:
    """What lasts from one table of a log to the next."""

    def __init__(self) -> None:
        self.rows, self.nodes = Counter[Any](), defaultdict[Any, Nodes](Nodes)  # by link
        self.foresight = SAMPLE_ROWS  # that a guess about time can count on seeing


@dataclass(eq=False)
class Table:
    format: str
    shape: RowShape
    columns: dict[str, Column]  # by role
    size: int  # the usual number of values
    meaning: Meaning
    limit: float  # Larger values are damage.
    declared: float  # what a column of lengths says of the usual row
    timing: Timing | None  # None where the rows are counted, at the rate that the user gave
    he_chip: bool | None = None
    whole: bool = False  # pandas makes 7.1 of a repeated 7 if it takes a row for the header.
    plain: Layout | None = None  # if the usual row is none of an ESP32's buffers
    clean_nulls: bool = False  # whether nulls are empty, so that a buffer without any is corrupt
    newlines: NewlineRepair | None = None
    first_word: FirstWord | None = None
    _timed: tuple[str, str] | None = None  # the link by which the times are judged
    _repairs: dict[Any, Any] = field(default_factory=dict)  # each frame's copies of those two
    _fillers: dict[Any, TailFiller] = field(default_factory=dict)

    def rows_that_fit(self) -> tuple[Any, ...]:
        """The arguments of `RowScanner.expect`."""
        per_slot = 1 + (self.meaning.kind == IQ)
        any_buffer = self.meaning.cells is None and not self.plain
        sizes = {size // 2 * per_slot for size in SIZES} if any_buffer else {self.size}
        columns = ([self.columns[role][:2] for role in self._roles(own)] for own in _USES)
        return self.shape, sizes, self.limit, *columns

    def to_buffers(self, cells: Any) -> Any:
        return self.meaning.to_pairs(np.trunc(cells, dtype=np.float32) if self.whole else cells)

    def packets(self, taken: tuple[Any, Any], log: Log, context: Context) -> list[Packets]:
        """Decode what a `RowScanner` took."""
        (words, groups), alike = taken, defaultdict(list)
        for cells, notes, values in groups:
            frame = dict(zip(self._roles(_SHARED), cells, strict=True))
            if not self._is_as_declared(frame.get("length"), values.shape[1]):
                context.reject("wrong number of values", len(values))
                continue
            own = self._with_notes(values, notes)
            own.sender, own.receiver = (self._name(n, frame, words) for n in ("sender", "receiver"))
            own.antenna = int(frame.get("antenna", 0)) % 8
            key = own.sender, own.receiver, own.antenna, self._hints(frame), values.shape[1]
            alike[key].append(own)
        merged = self._by_node({key: merge(batches) for key, batches in alike.items()}, log)
        if self.timing and merged:
            self._time(merged, self.timing, log.foresight, context)
        for link in {key[:2] for key in merged if not self.timing}:
            rows = in_order(batches := [own for key, own in merged.items() if key[:2] == link])
            for own in batches:  # Its stamps count the dropped rows, which took their time too.
                counts = own.stamps[:, -1] + log.rows[link] + rows.searchsorted(own.rows)
                own.stamps = counts / (context.rate_hz or 1)
            log.rows[link] += len(rows)
        timed = ((key, own) for key, own in merged.items() if len(own))
        return [part for key, own in timed for part in self._unpack(own, key, context)]

    def _by_node(self, merged: dict[Any, Packets], log: Log) -> dict[Any, Packets]:
        """Nodes behind a relay have one sender, but each has its own sequence numbers."""
        links = defaultdict(list)
        for key in merged if "sequence" in self.columns else ():
            if key[-1] >= VALUES and (key[:2] in log.nodes or len(log.nodes) < _MOST_REPAIRS):
                links[key[:2]].append(key)
        for link, keys in links.items():
            width = VALUES if keys[1:] else None
            heads = merge([merged[key].but(csi=merged[key].csi[:, :width]) for key in keys])
            labels = log.nodes[link].label(heads.sequence, np.ascontiguousarray(heads.csi), np.inf)
            for key in keys if labels.any() else ():
                nodes = labels[heads.rows.searchsorted((own := merged.pop(key)).rows)]
                for node in np.unique(nodes):
                    name = f"{own.sender or own.receiver}#{node + 1}" if node else own.sender
                    merged[name, *key[1:]] = own[nodes == node].but(sender=name)
        return merged

    def _time(
        self, merged: dict[Any, Packets], timing: Timing, ahead: int, context: Context
    ) -> None:
        """Turn the stamps from cells into seconds."""
        batches = list(merged.values())
        if timing.settled:
            times = [timing.seconds(own.stamps.T) for own in batches]
        else:
            rows, cells = in_order(batches), in_order(batches, "stamps").T
            links, owners = sorted({key[:2] for key in merged}), np.zeros(len(rows), np.intp)
            places = [rows.searchsorted(own.rows) if batches[1:] else np.s_[:] for own in batches]
            for key, at in zip(merged, places, strict=True):
                owners[at] = links.index(key[:2])
            if not self._timed:
                self._timed = links[main := np.bincount(owners[:ahead]).argmax()]
                timing.begin(cells[:, :ahead].compress(owners[:ahead] == main, axis=1))
                if context.rate_hz and timing.refused:
                    self.timing = None
                    return
            judged = np.array([own == self._timed for own in links])[owners]
            times = list(map(timing.judge(cells, np.flatnonzero(judged)).__getitem__, places))
        for (key, own), seconds in zip(merged.items(), times, strict=True):
            own.stamps, own.wrap_s = seconds, timing.wrap_s
            own.host_timed = own.wrap_s != WRAP_32_BIT_US
            merged[key] = context.keep(own, np.isfinite(seconds), timing.cause)

    def _roles(self, wanted: tuple[str, ...]) -> list[str]:
        return [role for role in wanted if role in self.columns]

    def _with_notes(self, values: Any, notes: Any) -> Packets:
        """The stamps are still cells: those that `Timing` reads, and the count of dropped rows."""
        places, dropped, decimals, *columns = notes
        noted = dict(zip(self._roles(_USES[1] + _USES[2]), columns, strict=True))
        cells = noted.get("time", dropped), decimals, noted.get("fraction", decimals), dropped
        own = Packets(np.array(cells).T, values, places.astype(np.intp))
        own.rssi_dbm, own.sequence = (np.trunc(noted[n]) if n in noted else None for n in _USES[2])
        return own

    def _is_as_declared(self, length: float | None, size: int) -> bool:
        if length is None or int(length) == size or int(length) * self.size == size * self.declared:
            return True
        # ESP32-CSI-Tool prints only the LLTF by default, whatever length it declares.
        may_cut = self.format == CSI_TOOL or self.declared > self.size
        return may_cut and size == (128 if self.meaning.kind == IQ else 64) and length >= 128

    def _name(self, role: str, frame: dict[str, float], words: list[bytes]) -> str:
        if (cell := frame.get(role)) is None:
            return ""
        if (kind := self.columns[role].kind) != WORD:
            return int(cell).to_bytes(6, "big").hex(":") if kind == MAC else f"{cell:.15g}"
        # Bytes of a legacy code page are spelled out, so that different names stay different.
        name = words[int(cell)].strip()[:240].decode(errors="backslashreplace")
        with suppress(ValueError):
            name = json.loads(f'"{name}"') if "\\u" in name else name
        return "".join(letter if letter.isprintable() and letter != " " else "_" for letter in name)

    def _hints(self, frame: dict[str, float]) -> Hints:
        def among(role: str, *values: int) -> bool | None:
            return int(frame[role]) in values if role in frame else None

        secondary = int(frame["secondary"]) if among("secondary", 0, 1, 2) else None
        kind = among("sig_mode", 1, 2, 3), among("bandwidth", 1, 40), among("stbc", 1, 2, 3)
        channel = int(frame["channel"]) if "channel" in frame else None
        return Hints(secondary, *kind, self.he_chip, bool(among("first_word", 0)), channel)

    def _unpack(self, own: Packets, key: tuple[Any, ...], context: Context) -> Iterator[Packets]:
        (*_, hints, size), values = key, self.to_buffers(own.csi)
        if len(self._repairs) + len(self._fillers) > _MOST_REPAIRS:
            self._repairs, self._fillers = {}, {}
        if key not in self._repairs:
            usual = (self.newlines, self.first_word) if size == self.size else (None, None)
            self._repairs[key] = tuple(map(copy, usual))
        newlines, first_word = self._repairs[key]
        lost, good = None, np.ones(len(own), bool)
        if newlines and newlines.watching:
            good = 4 * (lost := newlines.realign(values)) <= values.shape[1]
            context.reject("cut row", np.count_nonzero(~good))
            context.repaired += Counter({"newline translation": int((lost[good] > 0).sum())})
        layouts, choice, leaks = match_layouts(values, hints)
        if self.plain:
            layouts, choice = [self.plain], 0 * choice
        elif self.clean_nulls and leaks.max() > 0.9:
            corrupt = good & (leaks > 0.9) & np.array([len(n.nulls) >= 6 for n in layouts])[choice]
            context.reject("corrupt CSI", corrupt.sum())
            good &= ~corrupt
        # One number for each layout and sender. Usually all rows have the same.
        choice += first_word.other_senders(values) * len(layouts) if first_word else 0
        for number in np.unique(choice[good]) if (choice != choice[0]).any() else choice[:1]:
            (other, index), chosen = divmod(int(number), len(layouts)), good & (choice == number)
            if not chosen.any():
                continue
            part = layouts[index].unpack(own.but(csi=values[:, None])[chosen])
            if other:
                part.kind += f"-{other & 0xFFFF:04x}"
            if hints.ht and "HT" not in part.layout:  # A log may print the LLTF of any frame alone.
                part.layout += f", of HT{40 if hints.wide else 20}{' STBC' if hints.stbc else ''}"
            if lost is not None:
                if (key, number) not in self._fillers:
                    self._fillers[key, number] = TailFiller(layouts[index])
                whole_slots = (values.shape[1] - lost[chosen]) // 2
                self._fillers[key, number].fill(part.csi[:, 0], whole_slots)
            yield part
