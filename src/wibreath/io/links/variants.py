"""Keeps a link to one variant of its packets: one frame type, radio channel, antenna and shape.

Two variants differ by at least as much as breathing moves either, so a mixture can breathe in an
empty room. The others' packets wait until the followed variant is heard again, and are then
dropped. If it has gone, or become too rare to be of use, the link goes on with another.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wibreath.io.links._shapes import Shapes
from wibreath.io.packets import FIELD_TONES, Packets, in_order, merge, tally

WINDOW = 32  # packets, from which a link starts
_REASONS = ("other frame type", "other channel", "other antenna", "other sender or antenna")

_PATIENCE_MS = 1500  # less than the gap that restarts a monitor
_LONG_PATIENCE_MS = 15_000  # for one that is known to take turns: longer than the slowest breath
_USEFUL_STEP_MS = 200  # how much waiting each followed packet makes up for
_MOST_VARIANTS = 64  # whose shapes are kept, as damage can invent any number
_WITNESSES = 8  # packets that show a variant to be no damage


class _Variant(NamedTuple):
    """In the order of `_REASONS`."""

    layout: str
    tuning_hz: float
    antenna: int
    shape: int


_Sorted = dict[_Variant, Packets]


class Follower:
    """The first push must hold the link's first window, and rows must rise between pushes."""

    def __init__(self, rejected: Counter[str]) -> None:
        self._rejected = rejected
        self._shapes = defaultdict[_Variant, Shapes](Shapes)
        self._same_layouts: dict[str, str] = {}
        self._followed: _Variant | None = None
        self._waiting: _Sorted = {}
        self._settled_row, self._stamp, self._waited_ms = -1, np.nan, 0
        self._meanwhile = Counter[_Variant]()
        self._kept = 0  # packets of the followed variant
        self._kept_before, self._dropped = Counter[_Variant](), Counter[_Variant]()

    def push(self, batches: list[Packets]) -> Iterator[Packets]:
        """The followed packets: one batch, and another for each change of variant."""
        if self._followed is None:
            last_row = in_order(batches, [batch.rows for batch in batches])[:WINDOW][-1]
            self._look_ahead([batch[batch.rows <= last_row] for batch in batches])
        arrived = self._sort(batches)
        if self._followed is None:
            counts = {key: (own.rows <= last_row).sum() for key, own in sorted(arrived.items())}
            self._followed = max(counts, key=counts.__getitem__)

        turns = []
        if self._waited_ms or list(arrived) != [self._followed]:
            turns = list(self._watch(arrived))
        else:
            own = arrived[self._followed]
            self._settled_row, self._stamp = own.rows[-1], own.stamps[-1]
            self._kept += len(own)
        for key, own in arrived.items():
            self._waiting[key] = merge([self._waiting[key], own]) if key in self._waiting else own
        for variant, last_row in [*turns, (self._followed, self._settled_row)]:
            yield from self._settle(variant, last_row)

    def flush(self) -> Iterator[Packets]:
        """The input has ended. What is waiting goes on with the link if it is of a new variant."""
        counts = {key: len(own) for key, own in self._waiting.items()}
        new = [key for key in sorted(counts) if self._dropped[key] < _WITNESSES <= counts[key]]
        if variant := max(new, key=counts.__getitem__, default=self._followed):
            yield from self._settle(variant, np.inf)

    def _look_ahead(self, opening: list[Packets]) -> None:
        """Common frame types that are given on the very same tones differ at most in shape."""
        counts, examples = Counter[str](), {batch.layout: batch for batch in opening}
        for batch in sorted(opening, key=lambda batch: batch.layout):
            counts[batch.layout] += len(batch)
        ((usual, _),) = counts.most_common(1)
        for layout, count in counts.items():
            one, other = (np.asarray(examples[name].tones) for name in (usual, layout))
            if count >= _WITNESSES and np.array_equal(one, other):
                self._same_layouts[layout] = usual
        self._sort(opening)  # So that shapes are told apart from the start.

    def _sort(self, batches: list[Packets]) -> _Sorted:
        alike = defaultdict(list)
        for batch in filter(len, batches):
            tuning_hz = 0.0 if batch.freq_hz is None else batch.freq_hz[0] + batch.freq_hz[-1]
            layout = self._same_layouts.get(batch.layout, batch.layout)
            alike[_Variant(layout, tuning_hz, batch.antenna, 0)].append(batch)
        found = {}
        for variant, own in zip(alike, map(merge, alike.values()), strict=True):
            # One training field only: the gain between two can jump by itself.
            fields = np.zeros(own.csi.shape[2]) if own.tones is None else own.tones / FIELD_TONES
            cues = (
                np.zeros(len(own), np.float32) if cue is None else cue.astype(np.float32)
                for cue in (own.rssi_dbm, own.marks)
            )
            tones = np.flatnonzero(fields < fields.min() + 0.5)
            csi = np.ascontiguousarray(own.csi)
            if variant not in self._shapes and len(self._shapes) >= _MOST_VARIANTS:
                self._shapes.clear()
            labels = self._shapes[variant].label(csi, tones, own.stamps, *cues)
            for label in np.unique(labels).tolist() if labels.any() else [0]:
                found[variant._replace(shape=label)] = own[labels == label]
        return found

    def _watch(self, arrived: _Sorted) -> Iterator[tuple[_Variant, int]]:
        """Go through the packets, and give each variant that is left with its last row."""
        assert self._followed
        variants, batches = list(arrived), list(arrived.values())
        rows = in_order(batches, [own.rows for own in batches])
        stamps = in_order(batches, [own.stamps for own in batches])
        owners = in_order(batches, [np.full(len(own), n) for n, own in enumerate(batches)])
        # A gap or a corrupt stamp says nothing of whether a variant has gone.
        steps_ms = np.fmin(np.fmax(1e3 * np.diff(stamps, prepend=self._stamp), 1), _USEFUL_STEP_MS)
        self._stamp = stamps[-1]
        events = zip(rows.tolist(), owners.tolist(), steps_ms.astype(int).tolist(), strict=True)
        is_followed = [variant == self._followed for variant in variants]
        for row, owner, step_ms in events:
            if is_followed[owner]:
                self._settled_row = row
                self._kept += 1
                if not self._waited_ms:
                    continue
                step_ms = -_USEFUL_STEP_MS
            self._meanwhile[variants[owner]] += 1
            self._waited_ms += step_ms
            if self._waited_ms > _PATIENCE_MS and (rival := self._successor()):
                yield self._followed, self._settled_row
                self._kept_before[self._followed] = self._kept
                self._kept = self._kept_before[rival] + self._meanwhile[rival]
                self._followed = rival
                is_followed = [variant == rival for variant in variants]
            elif 0 < self._waited_ms <= _LONG_PATIENCE_MS:
                continue
            self._settled_row, self._waited_ms = row, 0
            self._meanwhile.clear()

    def _successor(self) -> _Variant | None:
        assert self._followed
        ((rival, count),) = self._meanwhile.most_common(1)
        was_left = 0 < self._kept_before[rival] <= self._kept
        takes_turns = was_left or rival[:-1] == self._followed[:-1]  # as only that makes a shape
        outnumbers = count >= max(_WITNESSES, 4 * self._meanwhile[self._followed])
        due = self._waited_ms > _LONG_PATIENCE_MS or not takes_turns
        return rival if outnumbers and due else None

    def _settle(self, followed: _Variant, last_row: float) -> Iterator[Packets]:
        waiting, self._waiting = self._waiting, {}
        for variant, own in waiting.items():
            count = int(np.searchsorted(own.rows, last_row, "right"))
            if count < len(own):
                self._waiting[variant] = own[count:]
            if variant != followed:
                differs = [one != other for one, other in zip(variant, followed, strict=True)]
                tally(self._rejected, _REASONS[differs.index(True)], count)
                self._dropped[variant] += count
            elif count:
                yield own if count == len(own) else own[:count]
