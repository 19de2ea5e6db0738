"""What really happened in a simulation."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wibreath.arrays import Floats, Mask
from wibreath.errors import WibreathError, argument_errors
from wibreath.sim.breathing import within
from wibreath.sim.movers import Chest
from wibreath.sim.scene import Span
from wibreath.type_checks import check_range, check_type


class Truth:
    """Functions of time, in seconds since the first packet. `person` indexes `Scene.people`.

    >>> from wibreath.sim import Person, Scene, simulate
    >>> truth = simulate(Scene(people=[Person(rate_bpm=12, leaves_s=30)])).truth
    >>> truth.state([10, 32, 50]).tolist()
    ['breathing', 'motion', 'absent']
    >>> truth.rate_bpm([10, 50]).tolist()
    [12.0, nan]
    """

    def __init__(
        self, chests: Sequence[Chest], walks: Sequence[Span] = (), outages: Sequence[Span] = ()
    ) -> None:
        self._chests, self._walks, self._outages = chests, walks, outages

    def waveform(self, t: ArrayLike, person: int = 0) -> Floats:
        """Chest position, from 0 (exhaled) to about 1 (inhaled). 0 without the person."""
        t = _times(t)
        if not self._chests:
            return np.zeros_like(t)
        chest = self._chest(person)
        return chest.breathing.waveform(t) * chest.present(t)

    def rate_bpm(self, t: ArrayLike, person: int = 0, window_s: float = 0) -> Floats:
        """The rate at `t`, or its mean over a window that ends then. NaN if paused or away."""
        t = _times(t)
        check_range("the window", window_s, 0, math.inf, "s")
        if not self._chests:
            return np.full_like(t, np.nan)
        chest = self._chest(person)
        rate_bpm = chest.breathing.rate_bpm(t)
        breathing = (rate_bpm > 0) & chest.present(t)
        if window_s:
            breaths = chest.breathing.breaths(t) - chest.breathing.breaths(t - window_s)
            whole = t >= window_s
            rate_bpm = np.where(whole, 60 * breaths / window_s, rate_bpm)
        return np.where(breathing, rate_bpm, np.nan)

    def state(self, t: ArrayLike) -> NDArray[np.str_]:
        """The first that holds of `no_data`, `motion`, `breathing`, `apnea` and `absent`.

        A pause is `apnea` from its first instant, whatever its length.
        """
        t = _times(t)
        moving = within(t, self._walks)
        breathing, present = np.zeros_like(moving), np.zeros_like(moving)
        for person, chest in enumerate(self._chests):
            moving |= chest.moving(t)
            breathing |= np.isfinite(self.rate_bpm(t, person))
            present |= chest.present(t)
        conditions = [within(t, self._outages), moving, breathing, present]
        return np.select(conditions, ["no_data", "motion", "breathing", "apnea"], "absent")

    def occupied(self, t: ArrayLike) -> Mask:
        """Whether any of the people is in the room. Walkers do not count."""
        t = _times(t)
        return np.any([np.zeros(t.shape, bool), *(chest.present(t) for chest in self._chests)], 0)

    def angle_deg(self, person: int = 0) -> float:
        """The direction of the person's resting place, from -90 to 90 as an array sees it."""
        return float(np.degrees(np.arcsin(self._chest(person).path.sin_angle)))

    def path_m(self, person: int = 0) -> float:
        """From the transmitter to the receiver by way of the resting, exhaled chest."""
        chest = self._chest(person)
        return float(chest.path.length_m + chest.person.extra_path_m)

    def _chest(self, person: int) -> Chest:
        with argument_errors(f"person must index the scene's {len(self._chests)} people"):
            return self._chests[check_type("person", person, int)]


def _times(t: ArrayLike) -> Floats:
    with argument_errors("t must be numbers"):
        times = np.asarray(t, dtype=np.float64)
    if np.isnan(times).any():
        raise WibreathError("t must be numbers, not NaN or None")
    return times
