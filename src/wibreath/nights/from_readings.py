"""From readings to a night's summary, without a gateway."""

from collections.abc import Iterable
from typing import Any

from wibreath.errors import argument_errors
from wibreath.nights.history.reader import history_of
from wibreath.nights.history.selection import CALENDAR_UNIX_S, Selection
from wibreath.nights.payloads import night_payloads
from wibreath.reading import Reading
from wibreath.type_checks import check_range, check_type
from wibreath.update import Update


def summarize(
    readings: Iterable[Reading], *, start_unix_s: float | None = None
) -> list[dict[str, Any]]:
    """Sum up readings as one night for each source, with the keys of `wibreath nights --json`.

    Args:
        readings: In the order in which they were given. End with those of `finish()`, or the last
            minutes have no review. A generator of any length needs little memory.
        start_unix_s: When `t` was 0. Without it the night has no date.

    >>> readings = (Reading(t, "bedroom", "auto", "breathing", 14.0, 0.9) for t in range(1, 61))
    >>> [(night["occupied_s"], night["median_bpm"]) for night in summarize(readings)]
    [(60.0, 14.0)]
    """
    with argument_errors("readings must be a list or an iterator"):
        readings = iter(readings)
    start_unix_s = check_type("start_unix_s", start_unix_s, float | None)
    check_range("start_unix_s", start_unix_s, *CALENDAR_UNIX_S)

    def dated(reading: Reading) -> Update:
        check_type("each reading", reading, Reading)
        return Update(reading, (start_unix_s or 0.0) + reading.t)

    with history_of(map(dated, readings)) as history:
        return night_payloads(history.whole_nights(Selection(), dated=start_unix_s is not None))
