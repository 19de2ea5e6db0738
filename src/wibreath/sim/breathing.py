"""One person's breathing as a function of time."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wibreath.arrays import Floats, Indices, Mask
from wibreath.reading import Waveform
from wibreath.sim.scene import Person, Span
from wibreath.vitals.breaths import find_breaths

_WANDER_BREATHS = 12
_SIGH_DEPTH, _SIGH_LENGTH = 2.3, 1.5
_RECOVERY_BREATHS = 2.5
_EXHALING_S = 1.5
_TREMOR_HZ = (0.05, 1.3)
_WAVES = 16
_SHORTEST_BREATH_S = 0.75
_LONGEST_BREATH_S = 15.0
# Breaths fade into a shallow spell, and come back more quickly: in these shares of its length.
_FADING, _RETURNING = 0.4, 0.2
_WAKING_VARIABILITY, _WAKING_DEPTH_VARIABILITY = 0.25, 0.4
# A jerk's length, and its size in breaths.
_JERKS_PER_MIN, _JERK_S, _JERK_DEPTH = (2.0, 8.0), (1.5, 12.0), (0.7, 5.0)
_JERK_HZ = (0.08, 0.6)

_Spell = tuple[float, float, float]  # A start, a duration and a depth.


def within(t: Floats, spans: Sequence[Span]) -> Mask:
    """Whether each time lies in any of the (start_s, duration_s) spans."""
    inside = np.zeros(np.shape(t), dtype=bool)
    for start_s, duration_s in spans:
        inside |= (t >= start_s) & (t < start_s + duration_s)
    return inside


def ease(progress: Floats) -> Floats:
    """From 0 to 1 along half a cosine."""
    return (1 - np.cos(np.pi * np.clip(progress, 0, 1))) / 2


class Breathing:
    """Synthetic breathing, driven by a phase that is counted in turns.

    The phase advances at the person's set rate, and stops in pauses. A breath takes about one turn.
    """

    def __init__(self, person: Person, duration_s: float, rng: np.random.Generator) -> None:
        self._person = person
        steps = [(0.0, person.rate_bpm), *sorted(map(tuple, person.rate_steps))]
        step_times_s, step_rates_bpm = np.transpose(steps)
        self._pauses_s = np.cumsum(np.reshape(sorted(map(tuple, person.pauses)), (-1, 2)), axis=1)
        self._knots_s = np.unique(np.clip([*step_times_s, *self._pauses_s.flat], 0, duration_s))
        set_bpm = step_rates_bpm[np.searchsorted(step_times_s, self._knots_s, "right") - 1]
        self._set_bpm = np.where(within(self._knots_s, person.pauses), 0, set_bpm)
        self._knot_turns = np.r_[0, np.cumsum(self._set_bpm[:-1] * np.diff(self._knots_s))] / 60

        breaths = int(1.2 * duration_s * step_rates_bpm.max() / 60) + 30
        started = rng.random()
        lengths, depths = rng.standard_normal((breaths, 2)).T
        number = np.arange(breaths)
        slow = [_Noise(rng, 0.2 / _WANDER_BREATHS, 1 / _WANDER_BREATHS)(number) for _ in range(2)]
        sighs = rng.random(breaths) < person.sighs_per_min / person.rate_bpm
        self._lengths = _around_one(lengths, person.variability) * _around_one(
            slow[0], person.wander
        )
        self._depths = _around_one(depths, person.depth_variability) * _around_one(
            slow[1], person.wander
        )
        self._lengths[sighs] *= _SIGH_LENGTH
        self._depths[sighs] *= _SIGH_DEPTH
        self._start_turns = np.cumsum(self._lengths) - self._lengths - started * self._lengths[0]
        self._tremor = _Noise(rng, *_TREMOR_HZ)
        self._jerks: list[_Spell] = []
        for start_s, length_s in person.waking:
            self._wake(start_s, min(start_s + length_s, duration_s), rng)
        self._jerk = _Noise(rng, *_JERK_HZ) if self._jerks else self._tremor
        ends_s = np.r_[self._pauses_s[:, 1], [start + span for start, span, _ in person.shallows]]
        for first in np.rint(self.breaths(ends_s)).astype(int):
            fading = np.exp(-np.arange(breaths - first) / _RECOVERY_BREATHS)
            self._depths[first:] *= 1 + (person.recovery_depth - 1) * fading

    def waveform(self, t: Floats) -> Floats:
        """0 when exhaled, and 1 at the top of an average breath."""
        person = self._person
        breath, progress = np.divmod(self.breaths(t), 1)
        value = self._depths[breath.astype(int)] * self._shape(progress)
        effort = self._effort(progress) if person.shallows else value
        for start_s, duration_s, depth in _under_way(t, person.shallows):
            elapsed = (t - start_s) / duration_s
            inside = ease(np.minimum(elapsed / _FADING, (1 - elapsed) / _RETURNING) + 0.5)
            value += inside * (depth * self._depths[breath.astype(int)] * effort - value)
        if person.pause_depth is not None and len(self._pauses_s):
            effort = person.pause_depth * self._effort(t * person.rate_bpm / 60 % 1)
            value = effort + (value - effort) * ease(self._from_pause_s(t) / _EXHALING_S)
        for start_s, duration_s, depth in _under_way(t, self._jerks):
            value += depth * ease(1 - abs(2 * (t - start_s) / duration_s - 1)) * self._jerk(t)
        return value + person.tremor * self._tremor(t) if person.tremor else value

    def breaths(self, t: Floats) -> Floats:
        """A count that passes a whole number as each inhalation starts."""
        knot = self._knot(t)
        turns = self._knot_turns[knot] + self._set_bpm[knot] * (t - self._knots_s[knot]) / 60
        return np.interp(turns, self._start_turns, np.arange(len(self._start_turns)))

    def rate_bpm(self, t: Floats) -> Floats:
        """The pace of the breath under way; 0 in a pause."""
        return self._set_bpm[self._knot(t)] / self._lengths[self.breaths(t).astype(int)]

    def _shape(self, progress: Floats) -> Floats:
        moving, ie_ratio = 1 - self._person.rest_share, self._person.ie_ratio
        half_turns = np.interp(progress, [0, moving * ie_ratio / (1 + ie_ratio), moving], [0, 1, 2])
        return (1 - np.cos(np.pi * half_turns)) / 2

    def _effort(self, progress: Floats) -> Floats:
        """A breath against an airway that may be narrow."""
        share = self._person.obstruction
        return (1 - share) * self._shape(progress) + share * self._shape(2 * progress % 1)

    def _wake(self, start_s: float, end_s: float, rng: np.random.Generator) -> None:
        own = slice(*np.ceil(self.breaths(np.array([start_s, end_s]))).astype(int))
        lengths, depths = rng.standard_normal((2, len(self._lengths[own])))
        self._lengths[own] *= _around_one(lengths, _WAKING_VARIABILITY)
        self._depths[own] *= _around_one(depths, _WAKING_DEPTH_VARIABILITY * rng.random())
        self._start_turns = self._start_turns[0] + np.cumsum(self._lengths) - self._lengths
        count = rng.poisson(rng.uniform(*_JERKS_PER_MIN) * max(end_s - start_s, 0) / 60)
        least, most = np.log([_JERK_S, _JERK_DEPTH]).T
        sizes = np.exp(rng.uniform(least, most, (count, 2)))
        self._jerks += np.c_[start_s + rng.random(count) * (end_s - start_s), sizes].tolist()

    def _from_pause_s(self, t: Floats) -> Floats:
        """The time to the nearest pause, which is negative within one."""
        starts_s, ends_s = self._pauses_s.T
        following = np.searchsorted(starts_s, t)
        until_s = np.append(starts_s, np.inf)[following] - t
        return np.minimum(until_s, t - np.append(-np.inf, ends_s)[following])

    def _knot(self, t: Floats) -> Indices:
        return np.maximum(np.searchsorted(self._knots_s, t, "right") - 1, 0)


class RecordedBreathing:
    """A waveform that was measured. Its rate is that of the breaths found in it."""

    def __init__(self, t: ArrayLike, value: ArrayLike) -> None:
        self._recorded = Waveform(np.asarray(t, np.float64), np.asarray(value, np.float64))
        found = find_breaths(self._recorded, _SHORTEST_BREATH_S)
        spans_s = np.reshape([(breath.start_s, breath.end_s) for breath in found], (-1, 2))
        spans_s = spans_s[np.diff(spans_s)[:, 0] <= _LONGEST_BREATH_S]
        # The count rises by one over each breath, and stands still between them.
        self._edges_s = np.append(self._recorded.t[0] - 1, spans_s)
        self._counts = np.arange(len(self._edges_s)) // 2

    def waveform(self, t: Floats) -> Floats:
        return np.interp(t, *self._recorded)

    def breaths(self, t: Floats) -> Floats:
        return np.interp(t, self._edges_s, self._counts)

    def rate_bpm(self, t: Floats) -> Floats:
        step_s = 1e-3
        return 60 * (self.breaths(t + step_s) - self.breaths(t)) / step_s


class _Noise:
    """Smooth noise of unit variance between two frequencies, as a function of time."""

    def __init__(self, rng: np.random.Generator, lowest: float, highest: float) -> None:
        self._frequencies = lowest * (highest / lowest) ** rng.random(_WAVES)
        self._phases = rng.uniform(0, 2 * np.pi, _WAVES)

    def __call__(self, t: NDArray) -> Floats:
        angles = 2 * np.pi * np.multiply.outer(t, self._frequencies) + self._phases
        return np.cos(angles).sum(axis=-1) * np.sqrt(2 / _WAVES)


def _under_way(t: Floats, spells: Sequence[_Spell]) -> list[_Spell]:
    first_s, last_s = np.min(t, initial=np.inf), np.max(t, initial=-np.inf)
    return [spell for spell in spells if first_s - 2 * spell[1] < spell[0] < last_s + spell[1]]


def _around_one(normal: Floats, variation: float) -> Floats:
    """Log-normal values with mean 1 and the given coefficient of variation."""
    sigma = np.sqrt(np.log1p(variation**2))
    return np.exp(sigma * normal - sigma**2 / 2)
