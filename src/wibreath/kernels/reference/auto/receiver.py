"""Takes out what a cheap receiver adds to each packet, which is more than its noise."""

import numpy as np

from wibreath.arrays import Floats
from wibreath.kernels.reference.auto.series import quantile

# Levels are natural logarithms of amplitude: 0.01 is about 0.09 dB.
_SAME_GAIN = 0.012
_RIPPLE_MEMORY = 0.93
_FIRST_ROUNDS = 7
_TERMS = 4
_RIDGE = 0.01 * np.eye(_TERMS)

_STEP_TOLERANCE = 0.035
_MOST_STEPS = 10
_STEP_MEMORY = 0.9
_FOLLOW_SHARE = 0.3
_SHARP_MISS = 0.0065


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
        # The weights rest on the ripple itself, so the first fit is repeated until they settle.
        rounds = 1 if self._packets else _FIRST_ROUNDS
        self._packets = _RIPPLE_MEMORY * self._packets + len(values)
        earlier = _RIPPLE_MEMORY * self._moments
        changes = np.diff(np.hstack([turns, values]), axis=0)
        turned = changes[:, :_TERMS]
        for _ in range(rounds):
            # Only pairs at the same gain, in a room that kept still, show the ripple.
            misses = (changes[:, -1] - turned @ self._ripple[:, -1]) / _SAME_GAIN
            self._moments = earlier + (turned.T / (1 + misses**2) @ changes).astype(float)
            # Without the ridge, a phase that is steady would be used to explain the breathing.
            normal = self._moments[:, :_TERMS] + self._packets * _RIDGE
            self._ripple = np.linalg.solve(normal, self._moments[:, _TERMS:])
        return values - turns @ self._ripple


class GainSteps:
    """Automatic gain control picks one of a few fixed steps for each packet. Less its step, a
    packet's level is as exact as its shape, and breathing often shows more in it.

    Where the gains fall on no sharp steps, the level given stands still.
    """

    def __init__(self) -> None:
        self._heights, self._uses = [np.inf] * _MOST_STEPS, [0.0] * _MOST_STEPS
        self._level = self._given = 0.0
        self._miss = _SHARP_MISS

    def remove(self, levels: Floats) -> Floats:
        """One second's levels, each without its step."""
        offset = self._given - self._level
        found, misses = np.transpose([self._follow(level) for level in levels.tolist()])
        self._uses = [_STEP_MEMORY * uses for uses in self._uses]
        self._miss += 0.15 * (min(quantile(misses, 0.5), 2 * _SHARP_MISS) - self._miss)
        if self._miss > _SHARP_MISS:
            return np.full(len(levels), self._given)
        self._given = self._level + offset
        return found + offset

    def _follow(self, value: float) -> tuple[float, float]:
        """The value less its step, and its distance from it. A stray replaces the least used."""
        heights, uses, height = self._heights, self._uses, value - self._level
        distances = [abs(height - each) for each in heights]
        if (nearest := min(distances)) < _STEP_TOLERANCE:
            step = distances.index(nearest)
            uses[step] += 1
            heights[step] += (height - heights[step]) / uses[step]
        else:
            step = uses.index(min(uses))
            heights[step], uses[step] = height, 1
        found = value - heights[step]
        self._level += _FOLLOW_SHARE * (found - self._level)
        return found, min(nearest, _STEP_TOLERANCE)
