"""What is kept of one sleeper's readings: enough to sum up a night and to draw it."""

import json
import zlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self, get_args

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Floats, Mask
from wibreath.nights.intervals import Intervals, union
from wibreath.reading import State
from wibreath.vitals.spans import JOIN_S

STATES: tuple[State, ...] = get_args(State)
# With a name after it, this names the intervals in which a link of a room followed a chest.
LINK = "link "
_REVIEWED = "reviewed "  # And this, with a kind after it, the review's spans of that kind.
_STATES_OF_A_SLEEPER = ("breathing", "apnea", "motion")
_LONGEST_HOP_S = 3600
_ONE_RUN_S = 5.0  # How far a link's clock may drift from the host's between two readings.


class Disturbance(NamedTuple):
    """Its `kind` is the review's "pause" or "shallow", or "apnea" for a live pause."""

    start_unix_s: float
    duration_s: float
    ended_by: str | None = None
    kind: str = "apnea"

    @property
    def span(self) -> tuple[float, float]:
        return self.start_unix_s, self.start_unix_s + self.duration_s


class ReadingColumns(NamedTuple):
    """One sleeper's readings as columns, in time order. NaN stands for None.

    Attributes:
        flags: Further things that may hold at each reading, by the name of their intervals.
    """

    unix_time_s: Floats
    hop_s: Floats
    state: NDArray[np.object_]
    rate_bpm: Floats
    occupied: Floats
    flags: Mapping[str, Mask]


@dataclass
class SleepRecord:
    """When each state held, the rates, the pauses and the review, for one sleeper.

    Readings can be added in any order, and time that is already in it does not count again.

    Attributes:
        intervals: When each thing held, to a tenth of a second: each state, "recorded", "occupied",
            "vacant", "rated", each of the readings' flags, and each kind of the review's spans.
            "partner" is when the review had another sleeper in bed, and "unseen" when the sensor
            worked but had lost this one.
        rates: Rows of a minute (in Unix time), a rate in tenths of a bpm, and for how many tenths
            of a second it was given in that minute.
        pauses: The live ones, by their start. `counted` says which of them count.
        events: The review's pauses and shallow spells, by their start.
    """

    intervals: dict[str, Intervals] = field(default_factory=lambda: defaultdict(union))
    rates: NDArray[np.int64] = field(default_factory=lambda: np.empty((0, 3), np.int64))
    pauses: dict[float, Disturbance] = field(default_factory=dict)
    events: dict[float, Disturbance] = field(default_factory=dict)
    methods: set[str] = field(default_factory=set)

    @property
    def covered(self) -> Intervals:
        """The time of which anything is known. The review outlasts readings that were lost."""
        spans = [own for name, own in self.intervals.items() if name.startswith(_REVIEWED)]
        return union(self.intervals["recorded"], *spans)

    @property
    def span(self) -> tuple[float, float]:
        covered = self.covered
        return float(covered[0, 0]), float(covered[-1, 1])

    @property
    def was_measured(self) -> bool:
        return bool(len(self.intervals["occupied"]) or len(self.intervals["vacant"]))

    @property
    def links(self) -> dict[str, Intervals]:
        names = sorted(name for name in self.intervals if name.startswith(LINK))
        return {name.removeprefix(LINK): self.intervals[name] for name in names}

    def reviewed(self, *kinds: str) -> Intervals:
        """The time that the review gave any of these kinds."""
        return union(*(self.intervals.get(_REVIEWED + kind, ()) for kind in kinds))

    def add_reviewed(self, kind: str, start_unix_s: float, end_unix_s: float) -> None:
        joined = union(self.reviewed(kind), (start_unix_s, end_unix_s), bridge_s=JOIN_S)
        self.intervals[_REVIEWED + kind] = joined

    def add(self, readings: ReadingColumns) -> None:
        rows = self._new_time(readings.unix_time_s.round(1), readings.hop_s)
        in_state: dict[str, Mask] = {state: readings.state == state for state in STATES}
        # Where occupancy was not stored, as in older histories, it follows from the state.
        unknown = np.isnan(readings.occupied)
        present = np.any([in_state[state] for state in _STATES_OF_A_SLEEPER], axis=0)
        rated = np.isfinite(readings.rate_bpm)
        for name, holds in {
            "recorded": np.ones(len(rows), bool),
            "occupied": (readings.occupied == 1) | unknown & present,
            "vacant": (readings.occupied == 0) | unknown & in_state["absent"],
            "rated": rated,
            **in_state,
            **readings.flags,
        }.items():
            self.intervals[name] = union(self.intervals[name], rows[holds])
        tenths = np.rint(10 * np.column_stack([readings.rate_bpm, np.diff(rows)])[rated])
        self._add_rates(np.column_stack([rows[rated].mean(axis=1) // 60, tenths]).astype(np.int64))

    def merge(self, other: "SleepRecord", since_unix_s: float, until_unix_s: float) -> None:
        """Take in what another record has between two times. Rates go by whole minutes."""
        for name, intervals in other.intervals.items():
            self.intervals[name] = union(
                self.intervals[name], intervals.clip(since_unix_s, until_unix_s)
            )
        minute_s = 60 * other.rates[:, 0]
        self._add_rates(other.rates[(minute_s + 60 > since_unix_s) & (minute_s < until_unix_s)])
        for own, others in (self.pauses, other.pauses), (self.events, other.events):
            own.update({s: it for s, it in others.items() if since_unix_s <= s < until_unix_s})
        self.methods |= other.methods

    def to_bytes(self) -> bytes:
        """Compressed JSON. Times are stored as differences, which compress well."""
        document = {
            "spells": {
                name: np.diff(np.rint(10 * intervals.ravel()).astype(np.int64), prepend=0).tolist()
                for name, intervals in self.intervals.items()
            },
            "rates": [np.diff(self.rates[:, 0], prepend=0).tolist(), *self.rates.T[1:].tolist()],
            "pauses": list(self.pauses.values()),
            "events": list(self.events.values()),
            "methods": sorted(self.methods),
        }
        return zlib.compress(json.dumps(document, separators=(",", ":")).encode())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        document, record = json.loads(zlib.decompress(data)), cls()
        for name, steps in document["spells"].items():
            record.intervals[name] = np.cumsum(steps).reshape(-1, 2) / 10
        steps, *rest = document["rates"]
        record.rates = np.column_stack([np.cumsum(steps), *rest]).astype(np.int64)
        record.pauses = {row[0]: Disturbance(*row) for row in document["pauses"]}
        record.events = {row[0]: Disturbance(*row) for row in document.get("events", ())}
        record.methods = set(document["methods"])
        return record

    def _new_time(self, end_s: Floats, hop_s: Floats) -> Intervals:
        """The time that each reading adds: its hop, or less where two runs overlap."""
        recorded = self.intervals["recorded"]
        before = np.r_[-np.inf, recorded[:, 1]][np.searchsorted(recorded[:, 0], end_s)]
        previous_s = np.minimum(np.maximum(before, np.r_[-np.inf, end_s[:-1]]), end_s)
        hop_s = np.maximum(hop_s, 0.1)
        follows = end_s - previous_s < 1.5 * hop_s
        return np.column_stack([np.where(follows, previous_s, (end_s - hop_s).round(1)), end_s])

    def _add_rates(self, rows: NDArray[np.int64]) -> None:
        rows = np.concatenate([self.rates, rows[rows[:, 2] > 0]])
        if len(rows):
            rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
            first = np.flatnonzero(np.r_[True, np.diff(rows[:, :2], axis=0).any(axis=1)])
            self.rates = np.column_stack([rows[first, :2], np.add.reduceat(rows[:, 2], first)])


def rate_percentiles_bpm(rates: NDArray[np.int64]) -> list[float]:
    """The 5th, 50th and 95th percentile over time, of some rows of `SleepRecord.rates`."""
    _, tenths, time = rates[np.argsort(rates[:, 1])].T
    at = np.searchsorted(np.cumsum(time), np.array([0.05, 0.5, 0.95]) * time.sum())
    return (tenths[at] / 10).tolist()


def hops_s(t: Floats, unix_time_s: Floats) -> Floats:
    """Each reading's hop: the usual step within its run, so that no gap counts as measured."""
    zero_unix_s = unix_time_s - t
    order = np.argsort(zero_unix_s)
    hop_s = np.ones(len(t))
    for run in np.split(order, 1 + np.flatnonzero(np.diff(zero_unix_s[order]) > _ONE_RUN_S)):
        steps_s = np.sort(np.diff(np.sort(t[run])))
        if len(steps_s := steps_s[(steps_s > 0) & (steps_s <= _LONGEST_HOP_S)]):
            hop_s[run] = steps_s[(len(steps_s) - 1) // 2]
    return hop_s
