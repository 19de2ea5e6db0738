"""What passes between the parts of a gateway."""

from collections.abc import Callable
from dataclasses import dataclass

from wibreath.nights.events import Apnea
from wibreath.nights.night import Night
from wibreath.nights.reviews import Review
from wibreath.update import Update


@dataclass(frozen=True, slots=True)
class ClockStep:
    """The system clock was set. This sensor's earlier messages are dated by the old one."""

    source: str
    step_s: float


@dataclass(frozen=True, slots=True)
class Retired:
    """A sensor is no longer expected, and should be shown nowhere."""

    source: str


@dataclass(frozen=True, slots=True)
class LastNight:
    """One entry for each sleeper, or none if last night was not recorded."""

    source: str
    nights: tuple[Night, ...]


Message = Update | Apnea | Review | ClockStep | Retired | LastNight
Notify = Callable[[Retired | LastNight], None]


def must_arrive(message: Message) -> bool:
    """Whether a full backlog has to keep this message, since no later one replaces it."""
    if isinstance(message, Apnea):
        return message.phase != "continue"
    return isinstance(message, Review | ClockStep | Retired)
