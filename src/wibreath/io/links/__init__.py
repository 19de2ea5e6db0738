"""Sorts packets into links: one for each receiver, sender and kind of frame.

Every decision rests on the packets and their order, never on how they were batched, so a live
run and a replay agree.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from wibreath.capture import Capture
from wibreath.io.links.clock import Clock
from wibreath.io.links.traffic import Traffic
from wibreath.io.links.variants import WINDOW, Follower
from wibreath.io.packets import NO_TIME, Context, Packets, in_order, tally

MAX_LINKS = 64

_STRAY = "stray sender or frame type"
_PATIENCE = 200 * WINDOW  # packets for each board, within which a new sender must fill a window
_YIELDS_AFTER_S = 60.0  # of silence, to a new link for which there is no room
_STRAY_S = 600.0  # A link that lasted for less is retired after so long a silence.

_Key = tuple[str, str, str, str, tuple[int, ...]]


@dataclass(eq=False)
class Piece(Capture):
    """A capture that numbers its tones, since its link may go on with only some of them."""

    tones: NDArray[np.int64] | None = field(default=None, repr=False)


class Link:
    """One link's packets on their way to pieces.

    Attributes:
        t: The time of its latest packet.
        began_s, heard_s: When its first and its latest piece arrived, on the host's clock.
    """

    def __init__(self, name: str, first: Packets, context: Context) -> None:
        self.name, self.origin, self.receiver = name, first.origin, first.receiver
        self.traffic = Traffic()
        self.count = 0
        self.t = self.began_s = self.heard_s = np.nan
        self._context, self._arrival_s = context, np.nan
        self._follower, self._clock = Follower(context.rejected), Clock(context)
        self._clock_stands = self._retuned = False
        self._model: Packets | None = None  # no packets, but the tones and tuning that it now has

    def push(self, batches: list[Packets]) -> list[Capture]:
        if not self.count:
            opening = in_order(batches, [batch.stamps for batch in batches])[:WINDOW]
            # A sample of a few packets is worth opening even without a time.
            matters = bool(self._context.rate_hz) or len(opening) == WINDOW
            self._clock_stands = matters and opening.min() == opening.max()
        first, self.count = self.count, self.count + sum(map(len, batches))
        if arrivals_s := [b.arrival_s[-1] for b in batches if b.arrival_s is not None]:
            self._arrival_s = max(arrivals_s)
            self.traffic.add(batches)
        if self._clock_stands:
            if not (rate_hz := self._context.rate_hz):
                tally(self._context.rejected, NO_TIME, self.count - first)
                return []
            rows = in_order(batches, [batch.rows for batch in batches])
            batches = [b.but(stamps=(first + rows.searchsorted(b.rows)) / rate_hz) for b in batches]
        return self._time(self._follower.push(batches))

    def flush(self) -> list[Capture]:
        return self._time(self._follower.flush()) + self._pieces(self._clock.push(final=True))

    def _time(self, batches: Iterable[Packets]) -> list[Capture]:
        pieces = []
        for batch in batches:
            model = self._model
            if model is not None:
                batch = _on_tones_of(model, batch)
                narrowed = _on_tones_of(batch, model)
                old_hz, new_hz = narrowed.freq_hz, batch.freq_hz
                retuned = old_hz is not None and new_hz is not None and (old_hz != new_hz).any()
                if retuned or narrowed is not model:
                    pieces += self._pieces(self._clock.push(final=True))
                    self._retuned |= bool(retuned)
            self._model = batch[np.arange(0)]
            pieces += self._pieces(self._clock.push(batch))
        return pieces

    def _pieces(self, timed: tuple[Packets, list[int]] | None) -> list[Capture]:
        if not timed:
            return []
        packets, breaks = timed
        breaks, self._retuned = sorted({*breaks, *[0] * self._retuned}), False
        self.t, self.heard_s = float(packets.stamps[-1]), self._arrival_s
        if np.isnan(self.began_s):
            self.began_s = self.heard_s - self.t
        columns = packets.stamps, packets.csi, packets.freq_hz
        return [Piece(*columns, self.name, tuple(breaks), tones=packets.tones)]


def _on_tones_of(other: Packets, batch: Packets) -> Packets:
    """The batch without the tones that the other lacks."""
    if other.tones is None or batch.tones is None or np.array_equal(other.tones, batch.tones):
        return batch
    return batch.on(np.isin(batch.tones, other.tones))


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
        self._waiting: dict[_Key, list[Packets]] = {}
        self._count, self._patience = 0, _PATIENCE

    def push(self, batches: list[Packets]) -> list[Capture]:
        arrived: dict[_Key, list[Packets]] = {}
        for b in self._numbered([batch for batch in batches if len(batch)]):
            shape = b.csi.shape[1:] if b.tones is None else b.csi.shape[1:2]
            arrived.setdefault((b.origin, b.receiver, b.sender, b.kind, shape), []).append(b)

        ready = []
        for key in [key for key in arrived if key not in self._links]:
            waiting = self._waiting.pop(key, []) + arrived.pop(key)
            rows = in_order(waiting, [batch.rows for batch in waiting])
            filled = np.flatnonzero(rows[WINDOW - 1 :] - rows[: 1 - WINDOW] < self._patience)
            if len(filled):
                arrived[key] = self._since(waiting, rows[filled[0]])
                ready.append((rows[filled[0] + WINDOW - 1], key))
            else:
                self._waiting[key] = self._since(waiting, self._count - self._patience)
        for _, key in sorted(ready):
            self._open(key, arrived)
        # The senders are in the order in which they were last heard.
        for key, waiting in list(self._waiting.items()):
            if any(batch.rows[-1] >= self._count - self._patience for batch in waiting):
                break
            self._since(self._waiting.pop(key), self._count)
        return self._pass_on(arrived)

    def flush(self) -> list[Capture]:
        """The input has ended: settle what is waiting. In a short file a few packets are a link."""
        first_row = self._count - self._patience
        waiting = {key: self._since(batches, first_row) for key, batches in self._waiting.items()}
        self._waiting = {}
        sizes = {key: sum(map(len, batches)) for key, batches in waiting.items()}
        largest = max([1, *sizes.values(), *(link.count for link in self._links.values())])
        for key in sorted(sizes, key=lambda key: (-sizes[key], key)):
            if 4 * sizes[key] >= largest:
                self._open(key, waiting)
            else:
                self._since(waiting.pop(key), self._count)
        pieces = self._pass_on(waiting)
        return pieces + [piece for link in self._links.values() for piece in link.flush()]

    def retire_strays(self, now_s: float) -> None:
        for key in self._silent_since(now_s - _STRAY_S):
            if self._links[key].t < _STRAY_S:
                del self.by_name[self._links.pop(key).name]

    def _silent_since(self, clock_s: float) -> list[_Key]:
        """The links that may go, the longest silent first."""
        own = self._links.items()
        keys = [key for key, link in own if link.heard_s <= clock_s and link.name not in self.kept]
        return sorted(keys, key=lambda key: self._links[key].heard_s)

    def _pass_on(self, arrived: dict[_Key, list[Packets]]) -> list[Capture]:
        pieces = []
        for key, own in arrived.items():
            if key in self._links:
                pieces += self._links[key].push(own)
            else:
                tally(self._context.rejected, "too many links", sum(map(len, own)))
        return pieces

    def _numbered(self, batches: list[Packets]) -> list[Packets]:
        """Give each packet its place among all that were ever pushed."""
        first, self._count = self._count, self._count + sum(map(len, batches))
        if len(batches) < 2:
            return [batch.but(rows=np.arange(first, self._count)) for batch in batches]
        rows = in_order(batches, [batch.rows for batch in batches])
        return [batch.but(rows=first + rows.searchsorted(batch.rows)) for batch in batches]

    def _since(self, batches: list[Packets], row: int) -> list[Packets]:
        """Drop the earlier packets, as strays."""
        recent = [batch if batch.rows[0] >= row else batch[batch.rows >= row] for batch in batches]
        tally(self._context.rejected, _STRAY, sum(map(len, batches)) - sum(map(len, recent)))
        return [batch for batch in recent if len(batch)]

    def _open(self, key: _Key, arrived: dict[_Key, list[Packets]]) -> None:
        first = arrived[key][-1]
        if len(self._links) >= self._most and first.arrival_s is not None:
            silent = self._silent_since(first.arrival_s[-1] - _YIELDS_AFTER_S)
            if gone := next((other for other in silent if other not in arrived), None):
                del self.by_name[self._links.pop(gone).name]
        if len(self._links) < self._most:
            stem = "/".join(filter(None, (first.origin, first.sender or first.receiver or "link")))
            kind = "-".join(filter(None, (first.sender and first.receiver, first.kind or "other")))
            numbered = (f"{stem}/{kind}-{number}" for number in range(2, self._most + 1))
            names = (stem, f"{stem}/{kind}", *numbered)
            name = next(name for name in names if name not in self.by_name)
            self._links[key] = self.by_name[name] = Link(name, first, self._context)
            self._patience = _PATIENCE * len({link.origin for link in self._links.values()})
