"""What the review's model is given, and what it answers."""

from typing import NamedTuple

from wibreath.arrays import Real
from wibreath.kernels.tuning import STREAM_RATE_HZ

# The model sees this much at once. With less than the shortest, it cannot learn the noise.
STRETCH_S, SHORTEST_STRETCH_S = 160, 20
LIKELY = 0.5


class Stretch(NamedTuple):
    """Whole seconds of one sleeper's streams, as `StreamHistory.recent` describes them."""

    history: Real
    heard: Real
    tone_noise: Real

    @property
    def length_s(self) -> int:
        return len(self.tone_noise)

    def part(self, first_s: int, length_s: int) -> "Stretch":
        samples = slice(STREAM_RATE_HZ * first_s, STREAM_RATE_HZ * (first_s + length_s))
        return Stretch(
            self.history[:, samples], self.heard[samples], self.tone_noise[first_s:][:length_s]
        )

    def last(self, length_s: int) -> "Stretch":
        return self.part(max(self.length_s - length_s, 0), length_s)


class Hindsight(NamedTuple):
    """The model's answers for one second, each from 0 to 1.

    Attributes:
        in_bed: A sleeper is there, and shows in the minute or so around it.
        moving: Someone moves more than their chest.
        restless: The breaths are those of restless waking.
        dip: The second lies in a pause or a shallow spell.
        pause: It lies in a pause.
        stopped: It lies in a pause that has lasted long enough for the live look to report it.
        visible: Usual breaths stand far enough over the noise for a dip to show.
    """

    in_bed: float
    moving: float
    restless: float
    dip: float
    pause: float
    stopped: float
    visible: float

    def given_a_sleeper(self, chance: float) -> float:
        """The model doubts an event where it doubts the sleeper, whom other minutes may prove."""
        return chance / max(self.in_bed, LIKELY)
