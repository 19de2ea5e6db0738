"""What is kept of one link's readings, compactly enough for days of them."""

from array import array
from collections import Counter, defaultdict

import numpy as np

from wibreath.arrays import Floats
from wibreath.reading import Reading, State, Waveform
from wibreath.vitals.biomarkers import biomarkers
from wibreath.vitals.breaths import SHORTEST_BREATH_S
from wibreath.vitals.spans import Span, is_closing, reviewed
from wibreath.vitals.waveforms import join_waveforms

_STRETCH_S = (20.0, 120.0)  # Enough breaths for a biomarker, yet few enough to be steady.
_SHORTEST_BREATH_SHARE = 0.7


class Timeline:
    """Collects readings for a summary, a plot or a score.

    The waveform is most of their bulk, so it is kept only if asked for.

    Attributes:
        pauses_s: Each apnea's length by its start.
        spans: What the review found.
    """

    def __init__(self, keep_waveform: bool = False) -> None:
        self.states: list[State] = []
        self.pauses_s: dict[float, float] = {}
        self.spans: list[Span] = []
        self._columns = defaultdict[str, "array[float]"](lambda: array("d"))
        self._keep_waveform = keep_waveform
        self._oriented = 0

    def add(self, reading: Reading) -> None:
        self.spans += reviewed(reading.details)
        if is_closing(reading):
            return
        self.states.append(reading.state)
        self._columns["t"].append(reading.t)
        self._columns["rate"].append(np.nan if reading.rate_bpm is None else reading.rate_bpm)
        self._columns["confidence"].append(reading.confidence)
        self._columns["occupied"].append(bool(reading.occupied))
        for pause in reading.details.get("ended_pauses", ()):
            self.pauses_s[pause["start_s"]] = pause["duration_s"]
        if reading.state == "apnea":
            self.pauses_s[reading.details["apnea_start_s"]] = reading.details["apnea_duration_s"]
        if self._keep_waveform and reading.waveform is not None:
            self._columns["wave_t"].extend(reading.waveform.t.tolist())
            self._columns["wave"].extend(reading.waveform.value.tolist())
            self._oriented += len(reading.waveform.t) * _is_oriented(reading)

    @property
    def t(self) -> Floats:
        return np.array(self._columns["t"])

    @property
    def rate_bpm(self) -> Floats:
        """NaN where no rate was given."""
        return np.array(self._columns["rate"])

    @property
    def confidence(self) -> Floats:
        return np.array(self._columns["confidence"])

    @property
    def occupied(self) -> Floats:
        """1 where the room was known to be occupied, else 0."""
        return np.array(self._columns["occupied"])

    @property
    def waveform(self) -> Waveform:
        return Waveform(np.array(self._columns["wave_t"]), np.array(self._columns["wave"]))

    @property
    def inhale_up(self) -> bool:
        """Whether rises were known to be inhalations in most of the waveform."""
        return 2 * self._oriented > len(self._columns["wave"])

    def reviewed_s(self, kind: str) -> dict[float, float]:
        """The length of each of the review's spans of a kind, by its start."""
        return {span.start_s: span.duration_s for span in self.spans if span.kind == kind}

    def state_shares(self) -> dict[State, float]:
        return {state: n / len(self.states) for state, n in Counter(self.states).most_common()}


class BiomarkerLog:
    """Measures each stretch of steady breathing as it ends, and then lets its waveform go."""

    def __init__(self) -> None:
        self._found: dict[str, list[float]] = defaultdict(list)
        self._pieces: list[Waveform] = []
        self._oriented = 0
        self._fastest_bpm = 0.0

    def add(self, reading: Reading) -> None:
        piece = reading.waveform
        if reading.rate_bpm is None:
            self.end_stretch()
        elif piece is not None and len(piece.t):
            if self._pieces and piece.t[0] <= self._pieces[-1].t[-1]:
                self.end_stretch()  # A gateway was restarted.
            self._pieces.append(piece)
            self._oriented += _is_oriented(reading)
            self._fastest_bpm = max(self._fastest_bpm, reading.rate_bpm)
            if self._stretch_s() >= _STRETCH_S[1]:
                self.end_stretch()

    def medians(self) -> dict[str, float]:
        """Each biomarker that is known, over the stretches that gave it. Ends the last one."""
        self.end_stretch()
        return {name: float(np.median(values)) for name, values in self._found.items()}

    def _stretch_s(self) -> float:
        return float(self._pieces[-1].t[-1] - self._pieces[0].t[0]) if self._pieces else 0.0

    def end_stretch(self) -> None:
        """Measure the waveform so far, if it is long enough, and start a new stretch."""
        if self._stretch_s() >= _STRETCH_S[0]:
            waveform = join_waveforms(self._pieces)
            inhale_up = 2 * self._oriented > len(self._pieces)
            shortest_s = min(SHORTEST_BREATH_S, _SHORTEST_BREATH_SHARE * 60 / self._fastest_bpm)
            found = biomarkers(waveform, inhale_up, shortest_s)
            for name, value in found.items():
                if found["breaths"] and value is not None:
                    self._found[name].append(value)
        self._pieces, self._oriented, self._fastest_bpm = [], 0, 0.0


def _is_oriented(reading: Reading) -> bool:
    return reading.details.get("polarity", "unknown") != "unknown"
