"""What a method tells the state machine each second."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

# Why a second gave no evidence. "nobody" is for a second sleeper who does not show.
Lack = Literal["no_data", "warming_up", "nobody"]
# What a published method makes of its own window. "sure" is of a rate, in spite of motion.
Opinion = Literal["unready", "motion", "no_rate", "sure", "none"]

# A gap of up to this length interrupts nothing. After a longer one, breaths are out of step.
BRIDGED_S = 5
_MOTION_CHANCE = 0.35


class Chances(NamedTuple):
    """The state model's answers, each from 0 to 1.

    Attributes:
        sleeper: Someone who breathes shows in the line or in the waveform.
        line, counted: Someone breathes now, within 1 bpm of the line's rate, or of the count's.
        motion: Someone walks or moves.
        chest: The waveform that is followed is that of a chest, whether or not it moves now.
        visible: That waveform is clean enough to show a pause.
        pause: The chest is there, and has been still for the last several seconds.
        partner: A second person breathes there too.
    """

    sleeper: float
    line: float
    motion: float
    counted: float
    chest: float
    visible: float
    pause: float
    partner: float

    @property
    def moving(self) -> bool:
        return self.motion > _MOTION_CHANCE and self.motion > self.line

    @property
    def shows_chest(self) -> bool:
        return self.chest > 0.5


@dataclass(slots=True)
class Breaths:
    """Measures of the chest's waveform since more than the chest last moved, `settled_s` ago.

    Attributes:
        rate_bpm: From the breaths of the last half minute, or 0 without any.
        still_s: For how long the chest has been seen to move far less than in a usual breath.
        still_span_s: The same with any gaps, in which it could not be seen.
        quiet_s: For how long it has moved less than about half as much as usual.
    """

    rate_bpm: float
    number: float
    still_s: float
    still_span_s: float
    quiet_s: float
    settled_s: float
    depth_over_noise: float


@dataclass(slots=True)
class Glance:
    """What the review's model made of the present, when it last looked.

    Attributes:
        sleeper: Someone is in bed, whether or not they have a rate.
        visible: A pause would show.
        still_s: The length of the pause under way, or 0.
        chance: That there is one, if someone is there.
        empty: There is not even a faint sign of anyone.
    """

    sleeper: bool
    visible: bool
    still_s: float
    chance: float
    empty: bool


NO_GLANCE = Glance(False, False, 0, 0.0, False)


@dataclass(slots=True)
class Evidence:
    """One second's.

    Attributes:
        rate_chance: That `rate_bpm` is right.
        contrast: The line's power over its background's. Noise gives about 4.
        faded: Whether the line has been far weaker than usual in the last seconds.
        counted: Whether counted breaths give a rate within the band.
    """

    rate_bpm: float
    rate_chance: float
    contrast: float
    faded: bool
    counted: bool
    chances: Chances
    breaths: Breaths
    window_full: bool
    glance: Glance


NOTHING = Evidence(
    0.0, 0.0, 0.0, False, False, Chances(*[0.0] * 8), Breaths(*[0.0] * 7), False, NO_GLANCE
)


def log_odds(chance: float, least: float = 0.02) -> float:
    """Bounded, since no one second is certain."""
    chance = least if chance < least else 0.998 if chance > 0.998 else chance
    return math.log(chance / (1 - chance))
