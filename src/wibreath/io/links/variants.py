"""Keeps a link to one variant of its packets: one frame type, radio channel, antenna and shape.

Two variants differ by at least as much as breathing moves either, so a mixture can breathe in an
empty room. The others' packets wait until the followed variant is heard again, and are then
dropped. If it has gone, or become too rare to be of use, the link goes on with another. Frame types
show the same room, so the link follows each in its turn, and `Levels` hides their difference.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from wibreath.io.links._shapes import Shapes
from wibreath.io.packets import FIELD_TONES, Context, Packets, in_order, merge

WINDOW = 32  # packets, from which a link starts
_REASONS = ("other frame type", "other channel", "other antenna", "other sender or antenna")

_PATIENCE_MS = 1500  # less than the gap that restarts a monitor
_TURN_MS = 700  # for a frame type that keeps coming: less than the gap that hides a pause
_LONG_PATIENCE_MS = 15_000  # for one that is known to take turns: longer than the slowest breath
_USEFUL_STEP_MS = 200  # how much waiting each followed packet makes up for
_LEVEL_S = 15  # of turns that are averaged
_MOST_VARIANTS = 64  # whose shapes are kept, as damage can invent any number
_WITNESSES = 8  # packets that show a variant to be no damage


class _Variant(NamedTuple):
    """In the order of `_REASONS`."""

    layout: str
    tuning_hz: float
    antenna: int
    shape: int = 0


class Follower:
    """Made from a link's first window, which is then pushed like the rest. Rows must rise."""

    def __init__(self, opening: list[Packets], context: Context) -> None:
        self._context = context
        self._shapes: dict[_Variant, Shapes] = {}
        self._first_turns: dict[_Variant, int] = {}  # the rows after which they began
        self._waiting: list[tuple[_Variant, Packets]] = []
        self._settled_row, self._stamp, self._waited_ms = -1, np.nan, 0
        self._meanwhile, self._dropped = Counter[_Variant](), Counter[_Variant]()
        self._followed_rows, self._since_row = Counter[_Variant](), int(in_order(opening)[0])

        # Common frame types that are given on the very same tones differ at most in shape.
        counts, tones = Counter[str](), {own.layout: np.asarray(own.tones) for own in opening}
        for batch in sorted(opening, key=lambda batch: batch.layout):
            counts[batch.layout] += len(batch)
        ((usual, _),) = counts.most_common(1)
        common = (layout for layout, count in counts.items() if count >= _WITNESSES)
        self._aliases = {own: usual for own in common if np.array_equal(tones[own], tones[usual])}
        # Shapes that the window tells apart are then told apart from its first packet on.
        variants = self._sort(opening)
        self._shapes = {own: self._shapes[own] for own in self._shapes if (*own[:3], 1) in variants}
        variants = self._sort(opening) if self._shapes else variants
        self._followed = max(sorted(variants), key=lambda variant: len(variants[variant]))

    def push(self, batches: list[Packets]) -> list[Packets]:
        """The followed packets: one batch, and another for each change of variant."""
        arrived = self._sort(batches)
        if not (self._waited_ms or self._waiting) and list(arrived) == [self._followed]:
            (own,) = arrived.values()
            self._settled_row, self._stamp = own.rows.item(-1), own.stamps.item(-1)
            return [own]
        self._waiting += arrived.items()
        return [*self._watch(arrived), *self._settle(self._settled_row)]

    def flush(self) -> list[Packets]:
        """The input has ended. What is waiting goes on with the link if it is of a new variant."""
        counts = Counter[_Variant]()
        for variant, own in self._waiting:
            counts[variant] += len(own)
        new = [key for key in sorted(counts) if self._dropped[key] < _WITNESSES <= counts[key]]
        self._followed = max(new, key=counts.__getitem__, default=self._followed)
        return self._settle(np.inf)

    def _sort(self, batches: list[Packets]) -> dict[_Variant, Packets]:
        alike, found = defaultdict(list), {}
        for batch in batches:
            tuning_hz = 0.0 if (hz := batch.freq_hz) is None else hz.item(0) + hz.item(-1)
            layout = self._aliases.get(batch.layout, batch.layout)
            named = batch if layout == batch.layout else batch.but(layout=layout)
            alike[_Variant(layout, tuning_hz, batch.antenna)].append(named)
        for variant, own in zip(alike, map(merge, alike.values()), strict=True):
            if variant not in self._shapes:
                if len(self._shapes) >= _MOST_VARIANTS:
                    self._shapes.clear()
                # One training field only: the gain between two can jump by itself.
                tones = np.arange(own.csi.shape[2]) if own.tones is None else own.tones
                first_field = np.flatnonzero(tones < tones.min() + FIELD_TONES // 2)
                self._shapes[variant] = Shapes(first_field)
            csi = np.ascontiguousarray(own.csi)
            labels = self._shapes[variant].label(csi, own.stamps, own.rssi_dbm, own.marks)
            if not np.count_nonzero(labels):
                found[variant] = own
                continue
            for label in set(labels.tolist()):
                found[variant._replace(shape=label)] = own[labels == label]
        return found

    def _watch(self, arrived: dict[_Variant, Packets]) -> Iterator[Packets]:
        """Go through the packets, and settle those of each variant that the link leaves."""
        variants, batches = list(arrived), list(arrived.values())
        rows, stamps = in_order(batches), in_order(batches, "stamps")
        owners = np.zeros(len(rows), np.intp)
        for number, own in enumerate(batches):
            owners[rows.searchsorted(own.rows)] = number
        # A gap or a corrupt stamp says nothing of whether a variant has gone.
        steps_ms = np.fmin(np.fmax(1e3 * np.diff(stamps, prepend=self._stamp), 1), _USEFUL_STEP_MS)
        self._stamp, is_followed = stamps[-1], [own == self._followed for own in variants]
        run_ends, at = [*np.flatnonzero(np.diff(owners)).tolist(), len(rows) - 1], -1
        rows, steps_ms, owned_by = rows.tolist(), steps_ms.tolist(), owners.tolist()
        while (at := at + 1) < len(rows):
            if is_followed[owner := owned_by[at]]:
                at = at if self._waited_ms else run_ends[bisect_left(run_ends, at)]
                self._settled_row = rows[at]
                if not self._waited_ms:
                    continue
            self._meanwhile[variants[owner]] += 1
            self._waited_ms += -_USEFUL_STEP_MS if is_followed[owner] else int(steps_ms[at])
            if self._waited_ms > _TURN_MS and (rival := self._successor()):
                yield from self._settle(self._settled_row)
                self._followed_rows[self._followed] += self._settled_row - self._since_row
                self._followed, self._since_row = rival, self._settled_row
                is_followed = [variant == rival for variant in variants]
            elif 0 < self._waited_ms <= _LONG_PATIENCE_MS:
                continue
            self._settled_row, self._waited_ms = rows[at], 0
            self._meanwhile.clear()

    def _successor(self) -> _Variant | None:
        ((rival, count),) = self._meanwhile.most_common(1)
        lasted = self._followed_rows[self._followed] + self._settled_row - self._since_row
        was_left = 0 < self._followed_rows[rival] <= lasted
        takes_turns = was_left or rival[:-1] == self._followed[:-1]  # as only that makes a shape
        outnumbers = count >= max(_WITNESSES, 4 * self._meanwhile[self._followed])
        patience_ms = _LONG_PATIENCE_MS if takes_turns else _PATIENCE_MS
        if outnumbers and rival.layout != self._followed.layout and rival[2:] == self._followed[2:]:
            again = self._first_turns.setdefault(rival, self._settled_row) < self._settled_row
            patience_ms = _TURN_MS if again or self._followed_rows[rival] else _PATIENCE_MS
        return rival if outnumbers and self._waited_ms > patience_ms else None

    def _settle(self, last_row: float) -> list[Packets]:
        """The followed packets up to a row, if there are any. The others up to it are dropped."""
        waiting, self._waiting, kept = self._waiting, [], []
        for variant, own in waiting:
            count = int(own.rows.searchsorted(last_row, "right"))
            if count < len(own):
                self._waiting.append((variant, own[count:]))
            if variant != self._followed:
                differs = [one != other for one, other in zip(variant, self._followed, strict=True)]
                self._context.reject(_REASONS[differs.index(True)], count)
                self._dropped[variant] += count
            elif count:
                kept.append(own[:count])
        return [merge(kept)] if kept else []


class Levels:
    """Gives frame types that take turns one mean channel, since each has a filter of its own.

    The means span whole turns, so their noise is too small to breathe. A link that never changes
    its frame type is not even measured.
    """

    def __init__(self) -> None:
        self.turns: dict[str, list[Any]] = {}  # by frame type: their last stamps, and their sums
        self._layout, self._gain = "", None

    def apply(self, batch: Packets) -> Packets:
        if not self._layout or (batch.layout == self._layout and not self.turns):
            self._layout = batch.layout
            return batch
        csi = batch.csi.astype(complex)
        # Each packet has a phase of its own, which the steps between its tones do not show.
        steps = csi * np.roll(csi, 1, axis=2).conj()
        sums = np.array([np.abs(csi).sum(axis=0), steps.sum(axis=0), 0 * csi[0] + len(csi)])
        if batch.layout != self._layout or not self.turns:
            first = next(iter(self.turns), batch.layout)
            known = batch.layout != first and batch.layout in self.turns
            self._gain = self._mean(first) / self._mean(batch.layout) if known else None
            self._layout = batch.layout
            self.turns[batch.layout] = [*self.turns.get(batch.layout, [])[-15:], [0, 0]]
        turn = self.turns[batch.layout][-1]
        turn[:] = batch.stamps[-1], turn[1] + sums
        return batch if self._gain is None else batch.but(csi=(csi * self._gain).astype("c8"))

    def _mean(self, layout: str) -> Any:
        last_s = self.turns[layout][-1][0]
        turns = [own for own in self.turns[layout] if abs(last_s - own[0]) < _LEVEL_S]
        amplitude, steps, count = np.sum([sums for _, sums in turns], axis=0)
        return (amplitude / count + 1e-9) * np.exp(1j * np.angle(steps).cumsum(axis=1))
