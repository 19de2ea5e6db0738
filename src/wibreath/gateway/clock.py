"""Notices when the system clock is set, as on a Pi that finds a time server after it has booted."""

import time

from wibreath.gateway.messages import ClockStep
from wibreath.update import Update

_LEAST_STEP_S = 2.0


class ClockWatch:
    """Finds steps of the clock. It ignores gaps in a link, slow adjustments and suspension."""

    def __init__(self) -> None:
        self._boots_unix_s: dict[str, tuple[float, float]] = {}

    def update(self, update: Update) -> ClockStep | None:
        """The step that this reading is the first to show, if any.

        The date minus the uptime is constant until the clock is set. A step is reported once the
        sensor's own dates have moved with it. Those of a reading made just before the step have
        not, and those of an old recording never do.
        """
        source, uptime_s = update.reading.source, time.clock_gettime(time.CLOCK_BOOTTIME)
        by_clock, by_reading = time.time() - uptime_s, update.unix_time_s - uptime_s
        old_by_clock, old_by_reading = self._boots_unix_s.get(source, (by_clock, by_reading))
        step_s, jump_s = by_clock - old_by_clock, by_reading - old_by_reading
        stepped = abs(step_s) > _LEAST_STEP_S and abs(jump_s - step_s) < abs(step_s) / 2
        self._boots_unix_s[source] = (by_clock if stepped else old_by_clock, by_reading)
        return ClockStep(source, step_s) if stepped else None

    def drop(self, source: str) -> None:
        self._boots_unix_s.pop(source, None)
