"""Whether someone is there, including while they cannot be seen."""

from wibreath.reading import State

# Each second of breathing or motion keeps the room occupied for this many more without any.
_SECONDS_EARNED = 4
# After breathing fades for no reason, the sleeper is more likely hidden than gone.
_LONGEST_HOLD_S = 300
_HOLD_AFTER_MOVING_S = 90
_LONGEST_GAP_S = 120


class Occupancy:
    def __init__(self) -> None:
        self.occupied: bool | None = None
        self._hold_s = self._judged_s = 0.0

    def update(self, t: float, state: State, moved: bool) -> None:
        """`moved` tells of a movement too faint for the state `motion`."""
        if state in ("no_data", "warming_up"):
            if t - self._judged_s > _LONGEST_GAP_S:
                self._hold_s = 0
            elif state == "warming_up":
                self._hold_s = max(self._hold_s - 1, 0)
            self.occupied = True if self._hold_s else None
            return
        self._judged_s = t
        longest_s = _HOLD_AFTER_MOVING_S if moved or state == "motion" else _LONGEST_HOLD_S
        change_s = -1 if state == "absent" else _SECONDS_EARNED
        self._hold_s = min(max(self._hold_s + change_s, 0), longest_s)
        self.occupied = self._hold_s > 0
