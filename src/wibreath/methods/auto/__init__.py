"""The default method, and the source of the evidence for every method's state.

Once a second: packets -> streams -> a line and a chest -> the state model -> evidence.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from wibreath.arrays import Complex, Floats, Real
from wibreath.capture import joined
from wibreath.kernels import auto
from wibreath.kernels.line_tables import spectrum_for
from wibreath.kernels.tuning import MEMORY_S, STREAM_RATE_HZ
from wibreath.methods.auto.finding import Finding, Found, Observation, weigh
from wibreath.review.lookback import Lookback, Seconds
from wibreath.review.model import ReviewModel
from wibreath.review.stretch import Stretch
from wibreath.state.evidence import BRIDGED_S, Breaths
from wibreath.state.model import Model

DEFAULT_BAND_BPM = (5.0, 40.0)
DEFAULT_WINDOW_S = 30.0

_FIRST_LOOK_S = 15
# With fewer packets, fast breathing would alias to a slow rate.
_LEAST_PACKET_RATE_HZ = 2

Told = list[tuple[int, Seconds]]  # by the sleeper's number


class AutoSettings(NamedTuple):
    window_s: float
    band_bpm: tuple[float, float]
    model: Model
    people: int
    review: ReviewModel


class Auto:
    """Follows one channel: one layout of antennas and tones."""

    def __init__(self, antennas: int, tones: int, settings: AutoSettings) -> None:
        self._settings, line_s = settings, int(2 * settings.window_s)
        self._streams = auto.stream_history(antennas, tones, max(MEMORY_S, line_s), BRIDGED_S)
        spectrum = spectrum_for(settings.band_bpm, settings.window_s)
        self._observers = [auto.observer(spectrum, line_s) for _ in range(settings.people)]
        self._settled_s = [0.0] * settings.people
        self._packets: list[tuple[Floats, Complex]] = []
        self._separator = auto.separator() if settings.people > 1 else None
        self._projections: Sequence[Real | None] = [None] * settings.people
        self._end_s = 0
        self._lookbacks = [
            Lookback(settings.review, partial(self.stretch, person))
            for person in range(settings.people)
        ]

    def stretch(self, person: int) -> Stretch | None:
        """A sleeper's streams since the last long gap. None for one of two who does not show."""
        history, heard, (_, _, tone_noise), *_ = self._streams.recent
        if self._separator:
            if (projection := self._projections[person]) is None:
                return None
            history = projection @ (history - history[:, -1:])
        samples = slice(-STREAM_RATE_HZ * len(tone_noise), None)
        return Stretch(history[:, samples], heard[samples], tone_noise)

    def add(self, packets: tuple[Floats, Complex]) -> None:
        self._packets.append(packets)

    def interrupt(self) -> None:
        self._stop_looking_back()
        self._packets.clear()
        self._streams.interrupt()

    def step(self, end_s: int) -> list[Found] | None:
        """What the second that ends at `end_s` showed of each sleeper. None without packets."""
        if end_s - self._end_s - bool(self._packets) > BRIDGED_S:
            self._stop_looking_back()
        if not self._packets:
            return None
        unbroken_s, packet_rate_hz = self._streams.add_second(end_s, *joined(self._packets))
        self._packets.clear()
        self._end_s = end_s
        found = self._find_all(end_s, unbroken_s, packet_rate_hz)
        for person, own in enumerate(found):
            lookback = self._lookbacks[person]
            if isinstance(own, Finding):
                lookback.step(end_s, unbroken_s, own.may_be_still)
                own.evidence.glance = lookback.glance
            elif own == "no_data":
                lookback.skip(end_s)
            else:
                lookback.step(end_s, unbroken_s, may_be_still=False)
        return found

    def take_review(self) -> Told:
        """The seconds that the review has told since the last call."""
        told = []
        for person, lookback in enumerate(self._lookbacks):
            if lookback.told:
                told.append((person, lookback.told))
                lookback.told = []
        return told

    def finish_review(self) -> None:
        for lookback in self._lookbacks:
            lookback.finish()

    def _stop_looking_back(self) -> None:
        for lookback in self._lookbacks:
            lookback.interrupt()

    def _find_all(self, end_s: int, unbroken_s: int, packet_rate_hz: float) -> list[Found]:
        window_s, people = self._settings.window_s, self._settings.people
        if unbroken_s < _FIRST_LOOK_S and unbroken_s < window_s:
            return [self._lose(person, "warming_up") for person in range(people)]
        if packet_rate_hz < _LEAST_PACKET_RATE_HZ:
            return ["no_data"] * people
        window_full = unbroken_s >= window_s
        if not self._separator:
            return [self._find(0, None, end_s, window_full)]
        self._projections = self._separator.separate(self._streams, max(self._settled_s))
        return [
            self._lose(person, "nobody")
            if projection is None
            else self._find(person, projection, end_s, window_full)
            for person, projection in enumerate(self._projections)
        ]

    def _lose(self, person: int, reason: Found) -> Found:
        self._observers[person].lose_line()
        self._settled_s[person] = 0
        return reason

    def _find(self, person: int, projection: Real | None, end_s: float, window_full: bool) -> Found:
        observer, settings = self._observers[person], self._settings
        features, line_bpm, contrast, measures, line, chest = observer.look(
            self._streams, projection
        )
        seen = Observation(features, line_bpm, contrast, Breaths(*measures), line, chest)
        self._settled_s[person] = seen.breaths.settled_s
        return weigh(end_s, seen, settings.model(features), settings.band_bpm, window_full)
