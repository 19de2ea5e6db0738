"""What is remembered of the last minutes, and the conditions that the state machine asks about."""

import math

from wibreath.reading import State
from wibreath.state.detector import SleeperDetector
from wibreath.state.evidence import NOTHING, Evidence, Lack
from wibreath.state.pauses import LONGEST_PAUSE_S, SHORTEST_PAUSE_S, PauseLog
from wibreath.state.stillness import Stillness

# The chance of a right rate that it takes to go on giving one, to start, and to give one that is
# this share from the last, or while the chest looks still. Drift can offer such rates.
_KEEP_CHANCE, _FIND_CHANCE, _SURE_CHANCE = 0.3, 0.45, 0.85
_JUMP_SHARE = 0.2
# Noise alone gives lines of this contrast. With no more, and no likely chest, it must be sure too.
_NOISE_CONTRAST = 4
# A chest that has shown clearly is believed for minutes, while its waveform stays over the noise.
_SHOWN_CHANCE = 0.42
_SHOWN_MEMORY = 0.99
_LEAST_DEPTH = 8
_LEAST_CHEST_CHANCE = 0.2
_PARTNER_CHANCE = 0.6

_MOVEMENT_S = 5
_FOLLOW_S = 8
_OVERDUE_S = SHORTEST_PAUSE_S + 4
_RECOVERY_S = 25


class Memory:
    """Call `take` with each second's evidence, and `conclude` with the state that it led to."""

    def __init__(self, pauses: PauseLog) -> None:
        self.evidence, self._pauses, self._sleeper = NOTHING, pauses, SleeperDetector()
        self._stillness = Stillness()
        self._lack: Lack | None = "warming_up"
        self._t = self._given_bpm = 0.0
        # Running means of chances, and the best that the chest has lately shown.
        self._rate = self._chest = self._visible = self._partner = self._shown = 0.0
        # When a rate was last given, the body was seen to move, and the state was `motion`.
        self.breathed_s = self._moved_s = self._motion_s = -math.inf

    def take(self, t: float, evidence: Evidence | Lack) -> None:
        self._t = t
        if isinstance(evidence, str):
            self._lack, self.evidence = evidence, NOTHING
            if evidence != "nobody":
                return
        else:
            self._lack, self.evidence = None, evidence
        evidence = self.evidence
        chances = evidence.chances
        self._sleeper.take(t, evidence)
        self._stillness.take(t, evidence)
        self._rate += (evidence.rate_chance - self._rate) / 2
        self._visible += (chances.visible - self._visible) / 4
        self._chest += (chances.chest - self._chest) / 8
        self._partner += (chances.partner - self._partner) / 15
        earlier = _SHOWN_MEMORY * self._shown if evidence.breaths.settled_s > _MOVEMENT_S else 0
        self._shown = 0 if self._is_denied() else max(min(self._visible, self._chest), earlier)

    def conclude(self, state: State) -> None:
        if state in ("breathing", "apnea"):
            self._sleeper.follow()
        if state == "breathing":
            self.breathed_s, self._given_bpm = self._t, self.evidence.rate_bpm
            self._stillness.see_breathing()
        elif state == "motion":
            self._motion_s = self._t
        if self.sees_motion():
            self._moved_s = self._t

    @property
    def still_since_s(self) -> float | None:
        """When a new pause began. Stillness right after a movement may be an empty room."""
        known, after_s = self._sleeper.known, self._pauses.last_end_s - 1
        if known and self._shown >= _SHOWN_CHANCE:
            since_s = self._stillness.measured_since_s
            if since_s is not None and since_s > max(self._moved_s + _MOVEMENT_S, after_s):
                return since_s
        if known or self.evidence.glance.sleeper:
            since_s = self._stillness.glanced_since_s
            if since_s is not None and since_s > max(self._moved_s, after_s):
                return since_s
        return None

    def lacks_packets(self) -> bool:
        return self._lack == "no_data"

    def lacks_history(self) -> bool:
        return self._lack == "warming_up"

    def lacks_a_window(self) -> bool:
        return not (self.evidence.window_full or self._lack == "nobody")

    def sees_motion(self) -> bool:
        return self.evidence.chances.moving

    def sees_a_partner(self) -> bool:
        return self._partner > _PARTNER_CHANCE

    def sees_clearly(self) -> bool:
        return self.evidence.glance.visible and not self.sees_a_partner()

    def pause_begins(self) -> bool:
        return self.still_since_s is not None

    def pause_goes_on(self) -> bool:
        start_s, still = self._pauses.open_start_s, self._stillness.lasts
        return still and start_s is not None and self._t - start_s <= LONGEST_PAUSE_S

    def still_follows(self) -> bool:
        return self._sleeper.unfollowed_s <= _FOLLOW_S and self._has_a_rate(_KEEP_CHANCE)

    def finds_breathing(self) -> bool:
        return self._sleeper.known and self._has_a_rate(_FIND_CHANCE)

    def lost_in_a_movement(self) -> bool:
        """The model lets a faint walk pass as background. Breathing that ends gives it away."""
        settled_s = self.evidence.breaths.settled_s
        lately = self._sleeper.unfollowed_s <= _MOVEMENT_S
        return lately and not self._lack and settled_s <= 2 * _MOVEMENT_S

    def awaits_a_rate(self) -> bool:
        """The chest has ended a pause."""
        recent = self._t - self._pauses.last_end_s < _RECOVERY_S
        glance, swings = self.evidence.glance, not self.evidence.breaths.quiet_s
        measured = swings and self._shown >= _SHOWN_CHANCE
        return recent and (measured or (glance.sleeper and not glance.still_s))

    def _has_a_rate(self, least_chance: float) -> bool:
        needed = _SURE_CHANCE if self._doubts_the_rate() else least_chance
        return (self._rate >= needed and not self._is_stale()) or self._sees_breaths()

    def _is_stale(self) -> bool:
        """After a movement, the window still holds the line of someone who may have gone."""
        return self.evidence.faded and self._t - self._motion_s < _OVERDUE_S

    def _doubts_the_rate(self) -> bool:
        """Drift and noise offer rates too, when the chest is still or does not show."""
        evidence = self.evidence
        return (
            max(evidence.breaths.still_s, evidence.glance.still_s) > _OVERDUE_S
            or self._t - self._motion_s <= _MOVEMENT_S
            or abs(evidence.rate_bpm - self._given_bpm) > _JUMP_SHARE * evidence.rate_bpm
            or not (evidence.contrast > _NOISE_CONTRAST or evidence.chances.shows_chest)
            or self._is_denied()
        )

    def _is_denied(self) -> bool:
        """The review knows a receiver's faults better, but can overlook a plain line."""
        return self.evidence.glance.empty and self.evidence.contrast < 2 * _NOISE_CONTRAST

    def _sees_breaths(self) -> bool:
        """Breaths that are plain to see have a rate, however uneven. A movement's end is none."""
        evidence, breaths = self.evidence, self.evidence.breaths
        return (
            self._shown >= _SHOWN_CHANCE
            and evidence.counted
            and breaths.quiet_s < min(_OVERDUE_S, breaths.settled_s - _MOVEMENT_S)
            and breaths.depth_over_noise >= _LEAST_DEPTH
            and evidence.chances.chest >= _LEAST_CHEST_CHANCE
        )
