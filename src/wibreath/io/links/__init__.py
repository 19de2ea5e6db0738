"""Sorts packets into links: one for each receiver, sender and kind of frame.

Every decision rests on the packets and their order, never on how they were batched, so a live
run and a replay agree.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Indices
from wibreath.capture import Capture
from wibreath.io.links.clock import Clock
from wibreath.io.links.traffic import Traffic
from wibreath.io.links.variants import WINDOW, Follower, Levels
from wibreath.io.packets import NO_TIME, Context, Packets, in_order

MAX_LINKS = 64

_PATIENCE = 200 * WINDOW  # packets for each board, within which a new sender must fill a window
_YIELDS_AFTER_S = 60.0  # of silence, to a new link for which there is no room
_STRAY_S = 600.0  # A link that lasted for less is retired after so long a silence.

_SHARED_ADDRESS = (
    "nodes that share an address are told apart by their sequence numbers, as #2 and on"
)

_Key = tuple[str, str, str, str, tuple[int, ...]]


@dataclass(eq=False)
class Piece(Capture):
    """A capture that numbers its tones, since its link may go on with only some of them."""

    tones: NDArray[np.int64] | None = field(default=None, repr=False)
    board: tuple[str, ...] = ()  # the same for all links of one receiver
    rows: Indices | None = field(default=None, repr=False)  # among all the source's packets

    def __post_init__(self) -> None:
        """A link's arrays need no checking."""


class Link:
    """One link's packets on their way to pieces. It is made from its first batches."""

    def __init__(self, name: str, batches: list[Packets], context: Context) -> None:
        self.name, self.origin, self.receiver = name, batches[0].origin, batches[0].receiver
        self.traffic, self.count = Traffic(), 0
        self.t = np.nan  # of its latest packet
        self.began_s = self.heard_s = np.nan  # its first and latest piece, on the host's clock
        self.clock, self._context, self._arrival_s = Clock(context), context, np.nan
        self._latest: Packets | None = None  # for the tones and the tuning that it now has
        self._levels = Levels()
        last_row, stamps = in_order(batches)[:WINDOW][-1], in_order(batches, "stamps")[:WINDOW]
        opening = [own[: own.rows.searchsorted(last_row, "right")] for own in batches]
        self._follower = Follower([own for own in opening if len(own)], context)
        # A sample of a few packets is worth opening even without a time.
        matters = bool(context.rate_hz) or len(stamps) == WINDOW
        self._clock_stands = matters and stamps.min() == stamps.max()

    def push(self, batches: list[Packets]) -> list[Capture]:
        first, self.count = self.count, self.count + sum(map(len, batches))
        if arrivals_s := [b.arrival_s.item(-1) for b in batches if b.arrival_s is not None]:
            self._arrival_s = max(arrivals_s)
            self.traffic.add(batches)
        if self._clock_stands:
            if not (rate_hz := self._context.rate_hz):
                self._context.reject(NO_TIME, self.count - first)
                return []
            rows = in_order(batches)
            batches = [b.but(stamps=(first + rows.searchsorted(b.rows)) / rate_hz) for b in batches]
        return self._time(self._follower.push(batches))

    def flush(self) -> list[Capture]:
        return self._time(self._follower.flush()) + self._pieces(final=True)

    def _time(self, batches: list[Packets]) -> list[Capture]:
        pieces = []
        for batch in batches:
            latest = batch if self._latest is None else self._latest
            batch = batch.on(latest.tones)
            narrowed = latest.on(batch.tones)
            old_hz, new_hz = narrowed.freq_hz, batch.freq_hz
            known = old_hz is not None and new_hz is not None
            retuned = known and old_hz is not new_hz and np.any(old_hz != new_hz)
            if retuned or narrowed is not latest:
                pieces += self._pieces(final=True)
                self.clock.break_rows += [batch.rows[0]] * bool(retuned)
                self._levels.turns.clear()
            if self._latest is None or narrowed is not latest or old_hz is not new_hz:
                self._latest = batch[np.arange(0)]
            pieces += self._pieces(self._levels.apply(batch))
        return pieces

    def _pieces(self, *batch: Packets, final: bool = False) -> list[Capture]:
        if not (timed := self.clock.push(*batch, final=final)):
            return []
        own, breaks = timed
        self.t, self.heard_s = own.stamps.item(-1), self._arrival_s
        self.began_s = self.began_s if self.began_s < np.inf else self.heard_s - self.t
        freq_hz = None if own.freq_hz is None else own.freq_hz.copy()
        piece = Piece(own.stamps, own.csi, freq_hz, self.name, breaks)
        piece.tones, piece.board, piece.rows = own.tones, (self.origin, self.receiver), own.rows
        return [piece]


class Links:
    """Turns packets into pieces of links.

    A sender becomes a link once it has sent a window of packets, so that a corrupt address or a
    passing phone does not. A live link that has long been silent may lose its place, unless its
    name is among `kept`.
    """

    def __init__(self, context: Context, most: int = MAX_LINKS) -> None:
        self.by_name: dict[str, Link] = {}
        self.kept: set[str] = set()
        self._context, self._most = context, most
        self._links: dict[_Key, Link] = {}
        self._waiting: dict[_Key, list[Packets]] = {}  # the last heard last
        # All the boards may start at once.
        self._count, self._patience = 0, max(_PATIENCE, 2 * WINDOW * most)

    def push(self, batches: list[Packets]) -> list[Capture]:
        arrived: dict[_Key, list[Packets]] = {}
        rows = in_order(batches) if batches[1:] else None
        first = self._count
        for b in filter(None, batches):  # Each gets its place among all that were ever pushed.
            places = np.arange(len(b.rows)) if rows is None else rows.searchsorted(b.rows)
            shape = b.csi.shape[1:] if b.tones is None else b.csi.shape[1:2]
            key = b.origin, b.receiver, b.sender, b.kind, shape
            arrived.setdefault(key, []).append(b.but(rows=first + places))
            self._count += len(places)
        if self._waiting or not arrived.keys() <= self._links.keys():
            self._open(arrived, self._hold_back(arrived))
        return self._pass_on(arrived)

    def flush(self) -> list[Capture]:
        """The input has ended: settle what is waiting. In a short file a few packets are a link."""
        first_row = self._count - self._patience
        waiting = {key: self._since(batches, first_row) for key, batches in self._waiting.items()}
        self._waiting, sizes = {}, {key: sum(map(len, own)) for key, own in waiting.items()}
        largest = max([1, *sizes.values(), *(link.count for link in self._links.values())])
        for key in [key for key in sizes if 4 * sizes[key] < largest]:
            self._since(waiting.pop(key), self._count)
        self._open(waiting, sorted(waiting, key=lambda key: (-sizes[key], key)))
        pieces = self._pass_on(waiting)
        return pieces + [piece for link in self._links.values() for piece in link.flush()]

    def retire_strays(self, now_s: float) -> None:
        for key in self._silent_since(now_s - _STRAY_S):
            if self._links[key].t < _STRAY_S:
                del self.by_name[self._links.pop(key).name]

    def _hold_back(self, arrived: dict[_Key, list[Packets]]) -> list[_Key]:
        """Let new senders' packets wait, and name those whose window is full, the first first."""
        ready = []
        for key in [key for key in arrived if key not in self._links]:
            rows = in_order(waiting := self._waiting.pop(key, []) + arrived.pop(key))
            filled = np.flatnonzero(rows[WINDOW - 1 :] - rows[: 1 - WINDOW] < self._patience)
            if len(filled):
                arrived[key] = self._since(waiting, rows[filled[0]])
                ready.append((rows[filled[0] + WINDOW - 1], key))
            else:
                self._waiting[key] = self._since(waiting, self._count - self._patience)
        for key, waiting in list(self._waiting.items()):
            if any(batch.rows[-1] >= self._count - self._patience for batch in waiting):
                break
            self._since(self._waiting.pop(key), self._count)
        return [key for _, key in sorted(ready)]

    def _silent_since(self, clock_s: float) -> list[_Key]:
        """The links that may go, the longest silent first."""
        own = self._links.items()
        keys = [key for key, link in own if link.heard_s <= clock_s and link.name not in self.kept]
        return sorted(keys, key=lambda key: self._links[key].heard_s)

    def _since(self, batches: list[Packets], row: int) -> list[Packets]:
        """Drop the earlier packets, as strays."""
        recent = (
            self._context.keep(b, b.rows >= row, "stray sender or frame type") for b in batches
        )
        return [batch for batch in recent if len(batch)]

    def _open(self, arrived: dict[_Key, list[Packets]], new: list[_Key]) -> None:
        for key in new:
            first = arrived[key][-1]
            if len(self._links) >= self._most and first.arrival_s is not None:
                silent = self._silent_since(first.arrival_s[-1] - _YIELDS_AFTER_S)
                if gone := next((other for other in silent if other not in arrived), None):
                    del self.by_name[self._links.pop(gone).name]
            if len(self._links) < self._most:
                name = self._new_name(first)
                self._context.assume(_SHARED_ADDRESS * ("#" in first.sender))
                self._links[key] = self.by_name[name] = Link(name, arrived[key], self._context)
                boards = len({link.origin for link in self._links.values()})
                self._patience = max(self._patience, _PATIENCE * boards)
            else:
                self._context.reject("too many links", sum(map(len, arrived.pop(key))))

    def _pass_on(self, arrived: dict[_Key, list[Packets]]) -> list[Capture]:
        return [piece for key, own in arrived.items() for piece in self._links[key].push(own)]

    def _new_name(self, first: Packets) -> str:
        stem = "/".join(filter(None, (first.origin, first.sender or first.receiver or "link")))
        frames = first.training + first.kind
        kind = "-".join(filter(None, (first.sender and first.receiver, frames or "other")))
        numbered = (f"{stem}/{kind}-{number}" for number in range(2, self._most + 1))
        return next(own for own in (stem, f"{stem}/{kind}", *numbered) if own not in self.by_name)
