"""Notices when the system clock is set, as on a Pi that finds a time server after it has booted."""

import time

from wibreath.gateway.messages import ClockStep
from wibreath.update import Update

_LEAST_STEP_S = 2.0


class ClockWatch:
    """A gap in a link's time, a slow adjustment or a suspended machine is no step."""

    def __init__(self) -> None:
        self._boots_unix_s: dict[str, tuple[float, float]] = {}

    def update(self, update: Update) -> list[ClockStep]:
        """When the machine booted stays the same until the clock is set.

        A sensor's dates have followed once they tell of the new boot time rather than of the old.
        A reading made just before the step has not, and nor have the dates of an old recording.
        """
        source, uptime_s = update.reading.source, time.clock_gettime(time.CLOCK_BOOTTIME)
        by_clock, by_reading = time.time() - uptime_s, update.unix_time_s - uptime_s
        old_by_clock, old_by_reading = self._boots_unix_s.get(source, (by_clock, by_reading))
        step_s, jump_s = by_clock - old_by_clock, by_reading - old_by_reading
        stepped = abs(step_s) > _LEAST_STEP_S and abs(jump_s - step_s) < abs(step_s) / 2
        self._boots_unix_s[source] = (by_clock if stepped else old_by_clock, by_reading)
        return [ClockStep(source, step_s)] if stepped else []

    def drop(self, source: str) -> None:
        self._boots_unix_s.pop(source, None)
