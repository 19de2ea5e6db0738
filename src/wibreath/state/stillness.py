"""Whether the chest is in a pause. Two witnesses can say so.

The live look measures the swing of a chest that shows clearly. The review's model, at a glance,
also finds pauses in a real receiver's noise.
"""

import math

from wibreath.state.evidence import NOTHING, Evidence
from wibreath.state.pauses import SHORTEST_PAUSE_S

# The live look's chance that it takes to begin a pause, and to go on with one.
_BEGIN_CHANCE, _KEEP_CHANCE = 0.3, 0.1
# The line's chance may outweigh it by only so much.
_LINE_MARGIN = 0.2
_LEAST_BREATHS = 1.5
# A breath keeps the swing high for this long.
_SWING_S = 5
# Stillness that begins this near to a jolt may be a new posture, or an empty room.
_JOLT_S = 3


class Stillness:
    def __init__(self) -> None:
        self._t, self._evidence = 0.0, NOTHING
        self._mean_chance, self._swung_s = 0.0, -math.inf

    def take(self, t: float, evidence: Evidence) -> None:
        self._t, self._evidence = t, evidence
        self._mean_chance += (evidence.chances.pause - self._mean_chance) / 2

    def see_breathing(self) -> None:
        if not self._evidence.breaths.quiet_s:
            self._swung_s = self._t

    @property
    def measured_since_s(self) -> float | None:
        """When the pause began that the chest's waveform shows, if it shows one."""
        breaths, chances = self._evidence.breaths, self._evidence.chances
        if chances.pause < _BEGIN_CHANCE or chances.pause < chances.line - _LINE_MARGIN:
            return None
        # The end of the last breath is small enough to pass for stillness.
        exhaling_s = min(1.0, 0.12 * 60 / max(self._evidence.rate_bpm, 1))
        # Another link may have seen breaths for part of the time in which this one saw none.
        since_s = max(self._t - breaths.still_span_s, self._swung_s - _SWING_S) + exhaling_s
        long = min(breaths.still_s - exhaling_s, self._t - since_s) >= SHORTEST_PAUSE_S
        return since_s if long and breaths.number >= _LEAST_BREATHS else None

    @property
    def glanced_since_s(self) -> float | None:
        glance, line = self._evidence.glance, self._evidence.chances.line
        began_with_a_jolt = abs(self._evidence.breaths.settled_s - glance.still_s) <= _JOLT_S
        believed = glance.still_s and glance.chance >= line and not began_with_a_jolt
        return self._t - glance.still_s if believed else None

    @property
    def lasts(self) -> bool:
        evidence = self._evidence
        measured = evidence.breaths.quiet_s > 0 and self._mean_chance >= _KEEP_CHANCE
        return measured or evidence.glance.still_s > 0
