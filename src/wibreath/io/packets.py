"""What a format hands on: packets as the device stamped them, and an account of the rest."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

WRAP_32_BIT_US = 2**32 / 1e6
MAX_TONES = 8192
FIELD_TONES = 1 << 16  # between the numbers of one tone in two training fields
NO_TIME = "no usable time (give the packet rate with --rate)"

_COLUMNS = ("stamps", "csi", "rows", "arrival_s", "rssi_dbm", "sequence", "marks")


@dataclass(eq=False)
class Packets:
    """Packets whose metadata agree. Formats give lists of these, which `rows` interleaves.

    Attributes:
        stamps: Seconds on the device's clock, which may wrap, restart or be corrupt.
        csi: [packets, antennas, subcarriers], in frequency order.
        rows: Each packet's place among those of its list.
        freq_hz: Each subcarrier's frequency, where known.
        tones: A number for each subcarrier that is the same in every layout of the kind.
        origin: The board that a live source heard them from.
        receiver: The name that a log gives to the board.
        sender: Usually a MAC address.
        kind: Packets of different kinds have no tones in common, and never share a link.
        layout: The frame type.
        antenna: Which one a board that switches between them was using.
        wrap_s: The period of the clock, if it wraps.
        host_timed: Whether they were stamped after a buffer, and so perhaps in bursts.
        arrival_s: The host's monotonic clock, for a live source.
        marks: A number that tends to differ between senders that have no address.
    """

    stamps: NDArray[np.float64]
    csi: NDArray[np.complex64]
    rows: NDArray[np.intp]
    freq_hz: NDArray[np.float64] | None = None
    tones: NDArray[np.int64] | None = None
    origin: str = ""
    receiver: str = ""
    sender: str = ""
    kind: str = ""
    layout: str = ""
    antenna: int = 0
    wrap_s: float | None = None
    host_timed: bool = False
    arrival_s: NDArray[np.float64] | None = None
    rssi_dbm: NDArray[Any] | None = None
    sequence: NDArray[Any] | None = None
    marks: NDArray[Any] | None = None

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, index: slice | NDArray[Any]) -> "Packets":
        if isinstance(index, np.ndarray) and index.dtype == bool and index.all():
            return self
        own = vars(self)
        return self.but(**{name: own[name][index] for name in _COLUMNS if own[name] is not None})

    def on(self, chosen: NDArray[np.bool_]) -> "Packets":
        """With only some of the tones."""
        if chosen.all():
            return self
        tones, freq_hz = (
            None if own is None else own[chosen] for own in (self.tones, self.freq_hz)
        )
        return self.but(csi=self.csi.compress(chosen, axis=2), tones=tones, freq_hz=freq_hz)

    def but(self, **changes: Any) -> "Packets":
        """As `dataclasses.replace`, in a fraction of its time."""
        changed = object.__new__(Packets)
        vars(changed).update(vars(self), **changes)
        return changed


def merge(batches: Sequence[Packets]) -> Packets:
    """Batches that have the same tones as one, in the order of their rows."""
    if len(batches) == 1:
        return batches[0]
    columns = {name: [vars(batch)[name] for batch in batches] for name in _COLUMNS}
    merged = batches[-1].but(
        **{
            name: None if any(part is None for part in parts) else np.concatenate(parts)
            for name, parts in columns.items()
        }
    )
    return merged[merged.rows.argsort()] if (np.diff(merged.rows) < 0).any() else merged


def in_order(batches: Sequence[Packets], columns: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """One column for each batch as one for all, in the order of their rows."""
    if len(batches) == 1:
        return columns[0]
    order = np.concatenate([batch.rows for batch in batches]).argsort(kind="stable")
    return np.concatenate(columns)[order]


@dataclass
class Context:
    """What the user says of an input, and what its readers report beside the packets.

    Attributes:
        assumed: What had to be inferred, each as a phrase.
        boot_unix_s: The Unix time at which `Packets.arrival_s` was 0, where known.
    """

    rate_hz: float | None = None
    values: str | None = None
    axes: str | None = None
    time_unit: str | None = None
    format: str = ""
    rejected: Counter[str] = field(default_factory=Counter)
    repaired: Counter[str] = field(default_factory=Counter)
    assumed: list[str] = field(default_factory=list)
    boot_unix_s: float | None = None

    def assume(self, phrase: str) -> None:
        if phrase not in self.assumed and len(self.assumed) < 32:
            self.assumed.append(phrase)


def tally(counts: Counter[str], reason: str, number: Any) -> None:
    """Count, without listing a reason that never occurred."""
    if number:
        counts[reason] += int(number)
