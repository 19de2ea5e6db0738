"""Where a night begins and ends, and which sleep is only a nap.

Each date has the time from its noon to the next. A sleep that is under way at noon stays whole,
with the date on which it began.
"""

from datetime import date, datetime, time, timedelta
from itertools import pairwise

import numpy as np

from wibreath.nights.intervals import Intervals, overlap_s, union

Window = tuple[float, float]

# A sleep of this length is a night at any hour.
LONG_SLEEP_S = 4 * 3600
SHORTEST_STAY_S = 15 * 60
_BREAK_IN_A_STAY_S = 5 * 60
_BREAK_IN_A_SLEEP_S = 90 * 60
_LONGEST_SLEEP_S = 20 * 3600  # Someone who never gets up still has a night for each date.
_GETTING_UP_S = 15 * 60  # This much of the empty bed stays with a sleep, to show that it ended.
# A date's record can start a hop before its noon, and end a pause after the next.
_PAST_NOON_S = (3601, 600)
_DAYTIME = (time(8), time(22))


def night_of(unix_time_s: float) -> str:
    """The date of a sleep that begins at this time: that of the last noon, in local time.

    >>> night_of(datetime(2026, 3, 2, 3, 30).timestamp())
    '2026-03-01'
    """
    return (datetime.fromtimestamp(unix_time_s) - timedelta(hours=12)).date().isoformat()


def last_night_of(unix_time_s: float) -> str:
    """What "last night" means at a time: from 4 in the morning, the night that is then ending."""
    return night_of(unix_time_s - 16 * 3600)


def night_span(night: str) -> Window:
    """From noon on this date to the next noon."""
    noon = datetime.combine(date.fromisoformat(night), time(12))
    return noon.timestamp(), (noon + timedelta(days=1)).timestamp()


def with_strays(window: Window, night: str, recorded: Window) -> Window:
    """Widen a date's window to hold what another time zone has counted to that date."""
    (noon_s, next_noon_s), (first_s, last_s) = night_span(night), recorded
    early_s, late_s = (min(slack_s, last_s - first_s) for slack_s in _PAST_NOON_S)
    since_s = first_s if first_s < noon_s - early_s else window[0]
    return since_s, max(last_s, window[1]) if last_s > next_noon_s + late_s else window[1]


def days_after(night: str, days: int) -> str:
    return (date.fromisoformat(night) + timedelta(days)).isoformat()


def stays(occupied: Intervals) -> Intervals:
    """Short visits count only if there is no long stay."""
    found = union(occupied, bridge_s=_BREAK_IN_A_STAY_S)
    long = np.diff(found)[:, 0] >= SHORTEST_STAY_S
    return found[long] if long.any() else found


def is_near(occupied: Intervals, noon_s: float) -> bool:
    """Whether this time in bed could be part of a sleep that runs over noon."""
    return bool(overlap_s(occupied, noon_s + _BREAK_IN_A_SLEEP_S * np.array([-1, 1])).any())


def border_s(occupied: Intervals, noon_s: float) -> float:
    """Where two dates part, given the time in bed of both.

    >>> border_s(union([(0, 3600)]), noon_s=7200), border_s(union([(0, 9000)]), noon_s=7200)
    (7200, 9900.0)
    """
    for start_s, end_s in _sleeps(occupied).tolist():
        if start_s < noon_s < end_s and end_s - start_s <= _LONGEST_SLEEP_S:
            return end_s + _GETTING_UP_S
    return noon_s


def night_and_naps(occupied: Intervals, window: Window) -> tuple[Window, list[Window]]:
    """Share out a date's time. A nap is a sleep by day, before or after the night."""
    sleeps = _sleeps(occupied)
    if len(sleeps) < 2:
        return window, []
    middles = (datetime.fromtimestamp(middle_s).time() for middle_s in sleeps.mean(axis=1))
    of_night = np.array([not _DAYTIME[0] <= middle < _DAYTIME[1] for middle in middles])
    lengths_s = overlap_s(occupied, sleeps)
    of_night[lengths_s.argmax()] |= lengths_s.max() >= LONG_SLEEP_S or not of_night.any()
    first, last = np.flatnonzero(of_night)[[0, -1]]
    cuts_s = [window[0], *((sleeps[:-1, 1] + sleeps[1:, 0]) / 2).round().tolist(), window[1]]
    parts = list(pairwise(cuts_s))
    return (cuts_s[first], cuts_s[last + 1]), parts[:first] + parts[last + 1 :]


def _sleeps(occupied: Intervals) -> Intervals:
    return union(stays(occupied), bridge_s=_BREAK_IN_A_SLEEP_S)
