"""What every format yields: packets as the device stamped them, and notes on the rest."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Floats, Indices

WRAP_32_BIT_US = 2**32 / 1e6
MAX_TONES = 8192
FASTEST_HZ = 20_000  # A frame and the wait for the air take longer than this allows.
FIELD_TONES = 1 << 16  # between the numbers of one tone in two training fields
NO_TIME = "no usable time (give the packet rate with --rate)"
NOTHING_HEARD = "check that the sender runs, on the receiver's channel, and record again"

_COLUMNS = ("stamps", "csi", "rows", "arrival_s", "rssi_dbm", "sequence", "marks")


@dataclass(eq=False)
class Packets:
    """Packets whose metadata agree. Formats give lists of these, which `rows` interleaves."""

    stamps: Floats  # seconds on the device's clock, which may wrap or be corrupt
    csi: NDArray[Any]  # [packets, antennas, tones] in frequency order, once it is decoded
    rows: Indices
    freq_hz: Floats | None = None
    tones: NDArray[np.int64] | None = None  # numbers that are the same in every layout of a kind
    origin: str = ""  # the board that a live source heard them from
    receiver: str = ""  # the name that a log gives to the board
    sender: str = ""  # usually a MAC address
    kind: str = ""  # different kinds have no tones in common, and never share a link
    training: str = ""  # an ESP32's first field, which names a further link
    layout: str = ""  # the frame type
    antenna: int = 0  # of a board that switches between them
    wrap_s: float | None = None
    host_timed: bool = False  # stamped after a buffer, and so perhaps in bursts
    arrival_s: Floats | None = None  # the host's monotonic clock, for a live source
    rssi_dbm: Floats | None = None
    sequence: Floats | None = None
    marks: Floats | None = None  # tend to differ between senders without an address
    hints: Any = None  # at an ESP32's layout, while `csi` is still [packets, antennas, values]

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, index: slice | NDArray[Any]) -> "Packets":
        if isinstance(index, np.ndarray) and index.dtype == bool and b"\0" not in index.tobytes():
            return self  # That test is several times as quick as `all`.
        own = vars(self)
        return self.but(**{name: own[name][index] for name in _COLUMNS if own[name] is not None})

    def on(self, tones: NDArray[np.int64] | None) -> "Packets":
        """With only those of its tones that are among these."""
        if tones is None or self.tones is None or tones is self.tones:
            return self
        if np.array_equal(tones, self.tones) or (kept := np.isin(self.tones, tones)).all():
            return self
        hz = None if self.freq_hz is None else self.freq_hz[kept]
        return self.but(csi=self.csi.compress(kept, axis=2), tones=self.tones[kept], freq_hz=hz)

    def but(self, **changes: Any) -> "Packets":
        """As `dataclasses.replace`, in a fraction of its time."""
        changed = object.__new__(Packets)
        changed.__dict__ = self.__dict__ | changes
        return changed


def merge(batches: Sequence[Packets]) -> Packets:
    """Batches that have the same tones as one, in the order of their rows."""
    if len(batches) == 1:
        return batches[0]
    known = [name for name in _COLUMNS if all(vars(own)[name] is not None for own in batches)]
    columns = {name: np.concatenate([vars(own)[name] for own in batches]) for name in known}
    merged = batches[-1].but(**dict.fromkeys(_COLUMNS) | columns)
    return merged[merged.rows.argsort()] if (np.diff(merged.rows) < 0).any() else merged


def in_order(batches: Sequence[Packets], column: str = "rows") -> NDArray[Any]:
    """One column of all the batches, in the order of their rows."""
    if len(batches) == 1:
        return getattr(batches[0], column)
    order = np.concatenate([batch.rows for batch in batches]).argsort(kind="stable")
    return np.concatenate([getattr(batch, column) for batch in batches])[order]


@dataclass
class Context:
    """What the user says of an input, as for `stream`, and what its readers note about it."""

    rate_hz: float | None = None
    values: str | None = None
    axes: str | None = None
    time_unit: str | None = None
    format: str = ""
    rejected: Counter[str] = field(default_factory=Counter)
    repaired: Counter[str] = field(default_factory=Counter)
    skipped: Counter[str] = field(default_factory=Counter)  # sound, but no CSI
    assumed: list[str] = field(default_factory=list)
    boot_unix_s: float | None = None  # when `Packets.arrival_s` was 0
    stamps_may_be_local: bool = False  # as a written date is, which seldom names its zone

    def assume(self, phrase: str) -> None:
        if phrase and phrase not in self.assumed and len(self.assumed) < 32:
            self.assumed.append(phrase)

    def reject(self, reason: str, count: Any = 1) -> None:
        if count:
            self.rejected[reason] += int(count)

    def skip(self, what: str, count: int = 1) -> None:
        if count:
            self.skipped[what] += count

    def keep(self, packets: Packets, good: Any, reason: str) -> Packets:
        """The good packets. The others are rejected."""
        self.reject(reason, len(good) - np.count_nonzero(good))
        return packets[good]

    def reasons(self) -> str:
        commonest = (self.rejected or +self.skipped).most_common(3)
        return "; ".join(f"{count} x {reason}" for reason, count in commonest)
