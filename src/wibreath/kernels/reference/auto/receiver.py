"""Takes out what a cheap receiver adds to each packet, which is more than its noise."""

import numpy as np

from wibreath.arrays import Floats
from wibreath.kernels import tuning
from wibreath.kernels.reference.auto.series import quantile

_TERMS = 4


class PhaseRipple:
    """Every packet arrives at a random carrier phase. Truncation and the receiver's offset add a
    ripple that goes once round with that phase, and its I/Q imbalance one that goes round twice.

    Both are learnt from the changes between successive packets, in which the room cancels.
    """

    def __init__(self) -> None:
        self._moments = self._ripple = np.zeros((_TERMS, 1))
        self._packets = 0.0

    def remove(self, values: Floats, turns: Floats) -> Floats:
        """`values` is [packets, values], with the level last. `turns` is from `carrier_turns`."""
        rounds = 1 if self._packets else tuning.RIPPLE_FIRST_ROUNDS
        self._packets = tuning.RIPPLE_MEMORY * self._packets + len(values)
        earlier = tuning.RIPPLE_MEMORY * self._moments
        changes = np.diff(np.hstack([turns, values]), axis=0)
        turned = changes[:, :_TERMS]
        ridge = self._packets * tuning.RIPPLE_RIDGE * np.eye(_TERMS)
        for _ in range(rounds):
            # Only pairs at the same gain, in a room that kept still, show the ripple.
            misses = (changes[:, -1] - turned @ self._ripple[:, -1]) / tuning.SAME_GAIN
            self._moments = earlier + (turned.T / (1 + misses**2) @ changes).astype(float)
            normal = self._moments[:, :_TERMS] + ridge
            self._ripple = np.linalg.solve(normal, self._moments[:, _TERMS:])
        return values - turns @ self._ripple


class GainSteps:
    """Automatic gain control picks one of a few fixed steps for each packet. Less its step, a
    packet's level is as exact as its shape, and breathing often shows more in it.

    Where the gains fall on no sharp steps, the level given stands still.
    """

    def __init__(self) -> None:
        self._heights = [np.inf] * tuning.MOST_GAIN_STEPS
        self._uses = [0.0] * tuning.MOST_GAIN_STEPS
        self._level = self._given = 0.0
        self._miss: float = tuning.SHARP_MISS

    def remove(self, levels: Floats) -> Floats:
        """One second's levels, each without its step."""
        offset = self._given - self._level
        found, misses = np.transpose([self._follow(level) for level in levels.tolist()])
        self._uses = [tuning.GAIN_STEP_MEMORY * uses for uses in self._uses]
        miss = min(quantile(misses, 0.5), tuning.MOST_MISS)
        self._miss += tuning.MISS_FOLLOW_SHARE * (miss - self._miss)
        if self._miss > tuning.SHARP_MISS:
            return np.full(len(levels), self._given)
        self._given = self._level + offset
        return found + offset

    def _follow(self, value: float) -> tuple[float, float]:
        """The value less its step, and its distance from it. A stray replaces the least used."""
        heights, uses, height = self._heights, self._uses, value - self._level
        distances = [abs(height - each) for each in heights]
        if (nearest := min(distances)) < tuning.GAIN_STEP_TOLERANCE:
            step = distances.index(nearest)
            uses[step] += 1
            heights[step] += (height - heights[step]) / uses[step]
        else:
            step = uses.index(min(uses))
            heights[step], uses[step] = height, 1
        found = value - heights[step]
        self._level += tuning.LEVEL_FOLLOW_SHARE * (found - self._level)
        return found, min(nearest, tuning.GAIN_STEP_TOLERANCE)
