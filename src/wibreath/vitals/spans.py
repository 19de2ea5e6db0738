"""The review's results, as readings carry them."""

import math
from numbers import Real
from typing import Any, NamedTuple

from wibreath.reading import Reading

EVENT_KINDS = ("pause", "shallow")
_KINDS = ("in_bed", "away", "visible", "movement", "restless", *EVENT_KINDS)
# Pieces abut on a link's clock, but each is dated by its own reading, and a room's dates waver.
JOIN_S = 1.5
_LONGEST_S = 7 * 86_400


class Span(NamedTuple):
    """On the clock of `Reading.t`. An event is whole, and the other kinds come in pieces."""

    kind: str
    start_s: float
    duration_s: float

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


def reviewed(details: dict[str, Any]) -> list[Span]:
    """The spans of a reading's details, or of an entry of its `people`.

    >>> reviewed({"reviewed": [{"kind": "pause", "start_s": 60, "duration_s": 12}, "by a nurse"]})
    [Span(kind='pause', start_s=60.0, duration_s=12.0)]
    """
    entries = details.get("reviewed")
    return [
        Span(entry["kind"], float(entry["start_s"]), float(entry["duration_s"]))
        for entry in (entries if isinstance(entries, list) else ())
        if _is_span(entry)
    ]


def is_closing(reading: Reading) -> bool:
    """A closing reading is no measurement. It only brings the rest of the review."""
    return reading.details.get("closing") is True


def _is_span(entry: Any) -> bool:
    """An embedder's own readings may use the key for something else."""
    if not isinstance(entry, dict) or entry.get("kind") not in _KINDS:
        return False
    times_s = [entry.get("start_s"), entry.get("duration_s")]
    finite = all(isinstance(time_s, Real) and math.isfinite(time_s) for time_s in times_s)
    return finite and 0 < entry["duration_s"] <= _LONGEST_S
