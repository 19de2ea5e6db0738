"""What is usual for a sleeper, and whether a night differs from it."""

from collections.abc import Iterable, Sequence
from statistics import median

from wibreath.nights.night import Night, Usual
from wibreath.nights.sleeps import days_after

LOOK_BACK_DAYS = 60
_NIGHTS = (3, 14)
_NOTABLE_BPM = 1.5
# Counts vary by chance, so a difference has to be large both as a ratio and as a number.
_NOTABLE_RATIO, _NOTABLE_PER_HOUR = 1.5, 1.0


def usual_before(date: str, nights: Sequence[Night]) -> Usual | None:
    """From the latest nights that could be judged. `nights` are one sleeper's, in order."""
    first = days_after(date, -LOOK_BACK_DAYS)
    judged = [n for n in nights if first <= (n.night or "") < date and n.is_judged][-_NIGHTS[1] :]
    if len(judged) < _NIGHTS[0]:
        return None
    return Usual(
        len(judged),
        _median(night.median_bpm for night in judged),
        _median(night.pauses_per_hour for night in judged),
        _median(night.disturbances_per_hour for night in judged),
    )


def rate_change(bpm: float | None, usual_bpm: float | None) -> int:
    """1 if it is notably higher, -1 if notably lower, and else 0."""
    if bpm is None or usual_bpm is None or abs(bpm - usual_bpm) < _NOTABLE_BPM:
        return 0
    return 1 if bpm > usual_bpm else -1


def count_change(per_hour: float, usual_per_hour: float) -> int:
    """As `rate_change`.

    >>> count_change(0.9, 0.1), count_change(12, 10), count_change(6, 2), count_change(2, 6)
    (0, 0, 1, -1)
    """
    low, high = sorted((per_hour, usual_per_hour))
    if high < max(_NOTABLE_RATIO * low, low + _NOTABLE_PER_HOUR):
        return 0
    return 1 if per_hour > usual_per_hour else -1


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return round(median(known), 2) if len(known) >= _NIGHTS[0] else None
