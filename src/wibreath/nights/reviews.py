"""The review's results, taken out of the readings that carry them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from wibreath.reading import people
from wibreath.update import Update
from wibreath.vitals.spans import EVENT_KINDS, Span, reviewed


@dataclass(frozen=True, slots=True)
class Review:
    """What one reading tells of one sleeper's past. `zero_unix_s` is when its `t` was 0."""

    source: str
    person: int
    zero_unix_s: float
    spans: list[Span]


def reviews(update: Update) -> list[Review]:
    reading, found = update.reading, []
    for person, entry in enumerate(people(reading.details) or [reading.details], 1):
        if (spans := reviewed(entry)) and math.isfinite(update.unix_time_s - reading.t):
            edges_s = [-math.inf, *(restart.t for restart in update.restarts), math.inf]
            found += [
                Review(reading.source, person, float(update.zero_unix_s(first_s)), own)
                for first_s, last_s in pairwise(edges_s)
                if (own := list(_between(spans, first_s, last_s)))
            ]
    return found


def _between(spans: list[Span], first_s: float, last_s: float) -> Iterator[Span]:
    """Those between two restarts. An event stays whole, and goes by its start."""
    for span in spans:
        if first_s <= span.start_s < last_s and (span.kind in EVENT_KINDS or span.end_s <= last_s):
            yield span
        elif span.kind not in EVENT_KINDS:
            start_s, end_s = max(span.start_s, first_s), min(span.end_s, last_s)
            if start_s < end_s:
                yield Span(span.kind, start_s, end_s - start_s)
