"""The one place where a state is decided."""

import math
from collections.abc import Callable
from typing import Any, get_args

from wibreath.reading import State, rounded
from wibreath.state.evidence import Evidence, Lack, Opinion
from wibreath.state.memory import Memory
from wibreath.state.occupancy import Occupancy
from wibreath.state.pauses import PauseLog

_ANY: tuple[State, ...] = get_args(State)

# The first row that fits decides: (the states that it leads from, its condition, the next state).
TRANSITIONS: tuple[tuple[tuple[State, ...], Callable[[Memory], bool], State], ...] = (
    (_ANY, Memory.lacks_packets, "no_data"),
    # `warming_up` straight after `apnea` would say that breathing had resumed.
    (("apnea",), Memory.lacks_history, "no_data"),
    (_ANY, Memory.lacks_history, "warming_up"),
    (_ANY, Memory.sees_motion, "motion"),
    (("apnea", "no_data"), Memory.pause_goes_on, "apnea"),
    (("breathing", "warming_up", "absent", "no_data"), Memory.pause_begins, "apnea"),
    (("breathing", "apnea", "no_data"), Memory.still_follows, "breathing"),
    (_ANY, Memory.finds_breathing, "breathing"),
    (("breathing", "apnea", "motion"), Memory.lost_in_a_movement, "motion"),
    (("apnea", "warming_up"), Memory.awaits_a_rate, "warming_up"),
    (_ANY, Memory.lacks_a_window, "warming_up"),
    (_ANY, lambda _: True, "absent"),
)
_ROWS_FROM = {now: [row[1:] for row in TRANSITIONS if now in row[0]] for now in _ANY}

# A published method gives the rate, so its reading shows the state only as far as it agrees.
_SECOND_OPINIONS: dict[tuple[State, Opinion], State] = {
    ("breathing", "unready"): "warming_up",
    ("absent", "unready"): "warming_up",
    ("breathing", "motion"): "motion",
    ("breathing", "no_rate"): "absent",
    ("motion", "sure"): "breathing",
}


def second_opinion(state: State, opinion: Opinion) -> State:
    return _SECOND_OPINIONS.get((state, opinion), state)


class StateMachine:
    """One sleeper's state, occupancy and pauses. Call `update` about once a second."""

    def __init__(self) -> None:
        self.state: State = "warming_up"
        self._pauses, self._occupancy = PauseLog(), Occupancy()
        self._memory = Memory(self._pauses)

    def update(self, t: float, evidence: Evidence | Lack) -> None:
        memory = self._memory
        memory.take(t, evidence)
        for holds, state in _ROWS_FROM[self.state]:
            if holds(memory):
                self.state = state
                break
        memory.conclude(self.state)
        if self.state == "apnea":
            self._pauses.extend(t, memory.still_since_s)
        else:
            self._pauses.close(t, self.state)
        self._occupancy.update(t, self.state, memory.lost_in_a_movement())

    @property
    def occupied(self) -> bool | None:
        return self._occupancy.occupied

    @property
    def was_found(self) -> bool:
        return max(self._memory.breathed_s, self._pauses.last_end_s) > -math.inf

    @property
    def sees_a_partner(self) -> bool:
        return self._memory.sees_a_partner()

    def report(self, t: float) -> dict[str, Any]:
        """A reading's details on pauses. Each ended pause is given once."""
        visible = self.state == "apnea" or (
            self.state == "breathing" and self._memory.sees_clearly()
        )
        return {"pauses_visible": visible, **self._pauses.report(t)}

    def confidence(self, state: State, rate_bpm: float | None) -> float:
        """The chance that a rate, from any method, is within 1 bpm; without one, of the state."""
        evidence = self._memory.evidence
        if rate_bpm is not None:
            agreement = math.exp(-(((rate_bpm - evidence.rate_bpm) / 1.2) ** 4))
            return rounded(evidence.rate_chance * agreement)
        chances = evidence.chances
        absent = 1 - max(chances.sleeper, chances.motion)
        pause = max(chances.pause, evidence.glance.chance)
        by_state = {"apnea": pause, "motion": chances.motion, "absent": absent}
        return rounded(by_state.get(state, 0.0)) if state == self.state else 0.0
