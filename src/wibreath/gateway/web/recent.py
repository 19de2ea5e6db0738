"""The recent past of each sensor, in bounded memory."""

import math
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from wibreath.gateway.messages import ClockStep, LastNight, Message, Retired
from wibreath.nights.events import Apnea
from wibreath.nights.payloads import event_payload, last_night_payload, reading_payload
from wibreath.update import Update

WAVEFORM_S = 60
TREND_S = 1800
_WAVEFORM_RATE_HZ = 10
_TREND_STEP_S = 5
_MAX_EVENTS = 20
_MAX_SENSORS = 256


class _RecentSensor:
    """Samples are kept on the link's clock, which a correction of the wall clock does not move."""

    def __init__(self, first: Update) -> None:
        self.latest = first
        self.last_night: list[dict[str, Any]] = []
        self.waveform = deque[tuple[float, float]](maxlen=WAVEFORM_S * _WAVEFORM_RATE_HZ)
        self.trend = deque[tuple[float, float | None, str]](maxlen=TREND_S // _TREND_STEP_S)
        self.events = deque[Apnea](maxlen=_MAX_EVENTS)

    def add_reading(self, update: Update) -> None:
        reading = update.reading
        if reading.t < self.latest.reading.t:
            self.waveform.clear()
            self.trend.clear()
        self.latest = update
        if not self.trend or reading.t - self.trend[-1][0] >= _TREND_STEP_S:
            rate_bpm = reading.rate_bpm and round(reading.rate_bpm, 2)
            self.trend.append((reading.t, rate_bpm, reading.state))
        if reading.waveform is not None:
            for t, value in zip(*(axis.tolist() for axis in reading.waveform), strict=True):
                is_due = not self.waveform or t - self.waveform[-1][0] > 0.99 / _WAVEFORM_RATE_HZ
                if is_due and math.isfinite(value):
                    self.waveform.append((round(t, 3), float(f"{value:.4g}")))

    def add_message(self, message: ClockStep | LastNight) -> None:
        if isinstance(message, LastNight):
            self.last_night = [last_night_payload(night) for night in message.nights or [None]]
            return
        for index, event in enumerate(list(self.events)):
            self.events[index] = replace(event, start_unix_s=event.start_unix_s + message.step_s)

    def add_event(self, event: Apnea) -> None:
        for index, known in enumerate(self.events):
            if known.person == event.person and known.phase != "end":
                self.events[index] = event
                return
        self.events.appendleft(event)


class RecentReadings:
    """Written by the output's thread and read by the server's."""

    def __init__(self, stale_after_s: float) -> None:
        self._stale_after_s = stale_after_s
        self._sensors: dict[str, _RecentSensor] = {}
        self._events: list[Apnea] = []  # They come just before the reading that tells of them.
        self._lock = threading.Lock()

    def add(self, messages: Sequence[Message]) -> None:
        with self._lock:
            for message in messages:
                if isinstance(message, Update):
                    self._add_reading(message)
                elif isinstance(message, Retired):
                    self._sensors.pop(message.source, None)
                elif isinstance(message, Apnea):
                    self._events.append(message)
                elif isinstance(message, ClockStep | LastNight) and message.source in self._sensors:
                    self._sensors[message.source].add_message(message)

    def readings(self) -> list[dict[str, Any]]:
        """Each sensor's latest reading."""
        with self._lock:
            return [self._reading(sensor) for _, sensor in sorted(self._sensors.items())]

    def sensors(self) -> list[dict[str, Any]]:
        """The same, with the recent waveform, trend and events, and last night."""
        with self._lock:
            return [
                self._reading(sensor) | _last_minutes(sensor)
                for _, sensor in sorted(self._sensors.items())
            ]

    def _add_reading(self, update: Update) -> None:
        name = update.reading.source
        if name not in self._sensors:
            if len(self._sensors) >= _MAX_SENSORS:
                del self._sensors[max(self._sensors, key=lambda n: self._sensors[n].latest.age_s)]
            self._sensors[name] = _RecentSensor(update)
        self._sensors[name].add_reading(update)
        for event in self._events:
            if event.source == name:
                self._sensors[name].add_event(event)
        self._events.clear()

    def _reading(self, sensor: _RecentSensor) -> dict[str, Any]:
        age_s = sensor.latest.age_s
        payload = reading_payload(sensor.latest)
        payload["age_s"] = round(age_s, 2)
        if age_s > self._stale_after_s:
            silent = payload["link"] | {"packet_rate_hz": 0.0, "quality": 0.0}
            payload.update(state="no_data", rate_bpm=None, confidence=0.0, details={}, link=silent)
            payload["occupied"] = None
        return payload


def _last_minutes(sensor: _RecentSensor) -> dict[str, Any]:
    now_s = sensor.latest.reading.t
    return {
        "waveform": [sample for sample in sensor.waveform if sample[0] > now_s - WAVEFORM_S],
        "trend": [point for point in sensor.trend if point[0] > now_s - TREND_S],
        "events": [event_payload(event) for event in sensor.events],
        "last_night": sensor.last_night,
    }
