"""One method's answers on one recording, beside the truth."""

import math
from dataclasses import dataclass, field

import numpy as np

from wibreath.arrays import Floats, Mask
from wibreath.capture import TOLERANCE_S
from wibreath.errors import WibreathError
from wibreath.evaluation.manifest import Entry
from wibreath.evaluation.pauses import PauseCounts
from wibreath.evaluation.reference import reference_rate_bpm
from wibreath.reading import Waveform
from wibreath.vitals.timeline import Timeline

FIRST_TRIAL_S = 30


@dataclass(frozen=True, eq=False)
class Trials:
    """Every whole second from 30 s to the recording's end.

    Attributes:
        rate_bpm: NaN where the method gave no rate.
        true_bpm: NaN unless the recording is of breathing.
        correlations: Of the waveform with the reference, for each 30 s that has both.
        occupied: 1 or 0, with 0 for unknown. NaN where the state was `no_data`.
        band_bpm: The rates that the method looked for.
        reviewed: As `pauses`, for each kind of the review's events.
    """

    entry: Entry
    method: str
    t: Floats
    rate_bpm: Floats
    true_bpm: Floats
    confidence: Floats
    correlations: Floats = field(default_factory=lambda: np.empty(0))
    occupied: Floats | None = None
    pauses: PauseCounts = field(default_factory=PauseCounts)
    band_bpm: tuple[float, float] = (0.0, math.inf)
    reviewed: dict[str, PauseCounts] = field(default_factory=dict)

    @property
    def in_band(self) -> Mask:
        """Which trials have a true rate that the method looked for."""
        low, high = np.round(self.band_bpm, 9)  # 60 * 0.1 Hz must be the 6 bpm that it looks like.
        return (low <= self.true_bpm) & (self.true_bpm <= high)


def true_rates(
    entry: Entry, duration_s: float, reference: Waveform | None
) -> tuple[Floats, Floats]:
    """The trials' times, and the true rate at each."""
    t = np.arange(FIRST_TRIAL_S, math.floor(duration_s + TOLERANCE_S) + 1.0)
    if not len(t):
        raise WibreathError(f"it lasts {duration_s:.1f} s, and trials start at {FIRST_TRIAL_S} s")
    if entry.truth != "breathing":
        return t, np.full(len(t), np.nan)
    if entry.rate_bpm is not None or reference is None:
        return t, np.full(len(t), entry.rate_bpm, dtype=np.float64)
    true_bpm = reference_rate_bpm(reference, t)
    if not (known := np.isfinite(true_bpm)).any():
        raise WibreathError(
            f"{entry.reference} shows no breathing from {t[0]:g} to {t[-1]:g} s; "
            "its t must be seconds since the recording's first packet"
        )
    return t[known], true_bpm[known]


def answers(timeline: Timeline, t: Floats, hop_s: float) -> tuple[Floats, Floats, Floats]:
    """The rate, confidence and occupancy on show at each time: the last reading's, for a hop."""
    heard = np.array(timeline.states) != "no_data"
    occupied = np.where(heard, timeline.occupied, np.nan)
    rows = np.c_[timeline.t, timeline.rate_bpm, timeline.confidence, occupied]
    shown = np.vstack([(-np.inf, np.nan, 0.0, 0.0), rows])
    read_s, rate_bpm, *others = shown[np.searchsorted(shown[:, 0], t + TOLERANCE_S) - 1].T
    return np.where(t - read_s < hop_s - TOLERANCE_S, rate_bpm, np.nan), others[0], others[1]
