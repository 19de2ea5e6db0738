"""A part of the history, and the SQL that picks its rows."""

import math
from dataclasses import dataclass
from typing import Self

from wibreath.nights.sleeps import Window, night_span

# Its parameters are the fields of a `Selection`.
SELECTED = (
    "unix_time_s >= :since_unix_s AND unix_time_s < :until_unix_s "
    "AND (:source IS NULL OR source = :source)"
)
# The same for rows that last a while, and may begin before it.
OVERLAPPING = SELECTED.replace("unix_time_s >=", "unix_time_s + duration_s >=")
CALENDAR_UNIX_S = (-1e9, 1e11)  # Far beyond these, a time has no date and so no night.


@dataclass(frozen=True)
class Selection:
    """A span of wall-clock time, and one sensor or all.

    Attributes:
        night: The date, if one was asked for. Its night need not keep to the span.
    """

    since_unix_s: float = -math.inf
    until_unix_s: float = math.inf
    source: str | None = None
    night: str | None = None

    @classmethod
    def of_night(cls, night: str, source: str | None = None) -> Self:
        return cls(*night_span(night), source, night)

    def overlaps(self, window: Window) -> bool:
        return window[0] < self.until_unix_s and window[1] > self.since_unix_s
