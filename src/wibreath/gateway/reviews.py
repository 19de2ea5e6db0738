"""The review's results, taken out of the readings that carry them."""

import math
from dataclasses import dataclass

from wibreath.gateway.sleepers import sleepers
from wibreath.update import Update
from wibreath.vitals.spans import Span, reviewed


@dataclass(frozen=True, slots=True)
class Review:
    """What one reading tells of one sleeper's past. `zero_unix_s` is when its `t` was 0."""

    source: str
    person: int
    zero_unix_s: float
    spans: list[Span]


def reviews(update: Update) -> list[Review]:
    reading = update.reading
    return [
        Review(reading.source, person, float(update.unix_time_s - reading.t), spans)
        for person, entry in enumerate(sleepers(reading), 1)
        if (spans := reviewed(entry)) and math.isfinite(update.unix_time_s - reading.t)
    ]
