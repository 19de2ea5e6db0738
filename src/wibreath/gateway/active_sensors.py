"""Which sensors a gateway expects to hear from."""

from collections.abc import Collection
from dataclasses import dataclass

from wibreath.update import Update
from wibreath.vitals.spans import is_closing

_STRAY_SILENCE_S = 60.0
_SETTLED_AFTER_S = 300.0
_MAX_RETIRED = 1024
_UNMEASURED = ("warming_up", "no_data")


@dataclass
class _SensorActivity:
    latest: Update
    settled: bool
    measured_s: float = 0.0
    unmeasured_s: float = 0.0


class ActiveSensors:
    """Tells a stray link, which is retired when it falls silent, from a sensor that has failed.

    A stray has no configured name, was heard only briefly, and gave no rate. Any other sensor stays
    until the user runs `forget`.
    """

    def __init__(self, named: Collection[str], stale_after_s: float) -> None:
        self._named, self._stale_after_s = named, stale_after_s
        self._links: dict[str, _SensorActivity] = {}
        self._retired: dict[str, None] = {}

    def __len__(self) -> int:
        return len(self._links)

    def admits(self, update: Update) -> bool:
        """Take note of a reading. A retired sensor comes back only when it measures something."""
        reading = update.reading
        if is_closing(reading):
            return reading.source not in self._retired
        source, measured = reading.source, reading.state not in _UNMEASURED
        if source in self._retired and not measured:
            return False
        self._retired.pop(source, None)
        if not (link := self._links.get(source)):
            link = self._links[source] = _SensorActivity(update, source in self._named)
        step_s = max(reading.t - link.latest.reading.t, 0.0)
        link.latest = update
        link.measured_s += step_s * measured
        link.unmeasured_s = 0.0 if measured else link.unmeasured_s + step_s
        link.settled |= reading.rate_bpm is not None or link.measured_s > _SETTLED_AFTER_S
        return True

    def strays(self) -> list[str]:
        return [
            source
            for source, link in self._links.items()
            if not link.settled
            and self._is_silent(link)
            and link.unmeasured_s + self._overdue_s(link) > _STRAY_SILENCE_S
        ]

    def retire(self, source: str) -> bool:
        """Stop expecting a sensor. Returns False, and does nothing, if it is still sending."""
        if source in self._links and not self._is_silent(self._links[source]):
            return False
        self._links.pop(source, None)
        self._retired[source] = None
        if len(self._retired) > _MAX_RETIRED:
            del self._retired[next(iter(self._retired))]
        return True

    def _is_silent(self, link: _SensorActivity) -> bool:
        return link.latest.reading.state == "no_data" or self._overdue_s(link) > 0

    def _overdue_s(self, link: _SensorActivity) -> float:
        return max(link.latest.age_s - self._stale_after_s, 0.0)
