"""What is remembered of the last seconds, and the conditions that the state machine asks about."""

import math

from wibreath.reading import State
from wibreath.state.evidence import NOTHING, Evidence, Lack, log_odds
from wibreath.state.pauses import LONGEST_PAUSE_S, SHORTEST_PAUSE_S, PauseLog

# A room stays empty for hours, and its noise makes a likely sleeper now and then. So the log odds
# over those of this chance must first add up: for 3 s at near certainty, or 18 s at 0.95.
_DOUBTFUL_CHANCE = 0.8
_CONVINCING_ODDS = 9.0
# Someone who was seen this recently needs less.
_KNOWN_S = 180
_DECAY = 0.99
_DEPTH = 8
_FLOOR = 0.03
_PLAIN_CONTRAST = 13
_PLAIN_VIS = 0.8
_FAINT = 0.33
_LIKELY = 0.6
_SLOW = 0.25
_SLOPE = 0.3
_RETURN_S = 60
_RETURN_CHANCE = 0.4
_SEEN_CHANCE = 0.33
_FIND_CHANCE = 0.45
_KEEP_CHANCE = 0.3
_CHEST_CHANCE = 0.4
_VISIBLE_CHANCE = 0.3
# A rate this far from the last one given may be drift, so it must convince by itself.
_JUMP_SHARE = 0.2
_JUMP_CHANCE = 0.85
_PAUSE_CHANCE = 0.3
_PAUSE_KEEP_CHANCE = 0.1
_LEAST_BREATHS = 1.5
# After a walk, the window still holds the breaths of someone who may have left.
_WALK_S = 3
_MOVEMENT_S = 5
_FOLLOW_S = 8
_RECOVERY_S = 25
_PARTNER_CHANCE = 0.6


class Memory:
    """Call `take` with each second's evidence, and `conclude` with the state that it led to."""

    def __init__(self, pauses: PauseLog) -> None:
        self.evidence, self._pauses = NOTHING, pauses
        self._lack: Lack | None = "warming_up"
        self._t = self._odds = self._given_bpm = 0.0
        self._moving_s = 0
        # Running means of chances.
        self._shown = self._rate = self._pause = self._chest = self._visible = self._partner = 0.0
        # When each last held.
        self._followed_s = self._known_s = self._moved_s = self._walked_s = -math.inf
        self.breathed_s = -math.inf

    def take(self, t: float, evidence: Evidence | Lack) -> None:
        self._t = t
        self._lack, self.evidence = (evidence, NOTHING) if isinstance(evidence, str) else (None, evidence)
        if self._lack in ("no_data", "warming_up"):
            return
        chances = self.evidence.chances
        odds = log_odds(chances.sleeper)
        sure = _RETURN_CHANCE if t - self._followed_s < _RETURN_S else _DOUBTFUL_CHANCE
        gain = max(odds - log_odds(sure), min(_SLOPE * (odds - log_odds(_LIKELY)), _SLOW))
        if not (self.evidence.contrast > _PLAIN_CONTRAST or chances.visible > _PLAIN_VIS or t - self._followed_s < _RETURN_S):
            gain = min(gain, _FAINT)
        settled = t - self._walked_s > _MOVEMENT_S
        self._odds = min(max(self._odds + gain, 0), _CONVINCING_ODDS) if settled else 0
        if self._odds == _CONVINCING_ODDS:
            self._known_s = t
        self._rate += (self.evidence.rate_chance - self._rate) / 2
        self._pause += (chances.pause - self._pause) / 2
        self._chest += (chances.chest - self._chest) / 8
        self._visible += (chances.visible - self._visible) / 4
        unmoved = self.evidence.breaths.settled_s > _MOVEMENT_S
        self._shown = max(min(self._visible, self._chest), unmoved * _DECAY * self._shown)
        self._partner += (chances.partner - self._partner) / 15

    def conclude(self, state: State) -> None:
        if state in ("breathing", "apnea"):
            self._followed_s = self._known_s = self._t
        if state == "breathing":
            self.breathed_s, self._given_bpm = self._t, self.evidence.rate_bpm
        self._moving_s = self._moving_s + 1 if self.sees_motion() else 0
        if self._moving_s:
            self._moved_s = self._t
        if self._moving_s >= _WALK_S:
            self._walked_s, self._known_s = self._t, -math.inf

    @property
    def still_since_s(self) -> float:
        return self._t - self.evidence.breaths.still_span_s + self._exhaling_s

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
        counted = self.evidence.breaths.count >= _LEAST_BREATHS
        return counted and self._visible > 0.5 and not self.sees_a_partner()

    def pause_begins(self) -> bool:
        """Stillness right after a movement may be a new posture, or an empty room."""
        breaths = self.evidence.breaths
        return (
            breaths.still_s - self._exhaling_s >= SHORTEST_PAUSE_S
            and breaths.count >= _LEAST_BREATHS
            and self.still_since_s > max(self._moved_s + _MOVEMENT_S, self._pauses.last_end_s - 1)
            and self.breathed_s >= self._pauses.last_end_s
            and self.evidence.chances.pause >= _PAUSE_CHANCE
            and self._shown >= _SEEN_CHANCE
            and self._knows_a_sleeper()
        )

    def pause_goes_on(self) -> bool:
        start_s = self._pauses.open_start_s
        return (
            start_s is not None
            and self._t - start_s <= LONGEST_PAUSE_S
            and self.evidence.breaths.quiet_s > 0
            and self._pause >= _PAUSE_KEEP_CHANCE
        )

    def still_follows(self) -> bool:
        return self._t - self._followed_s <= _FOLLOW_S and self._has_a_rate(_KEEP_CHANCE)

    def finds_breathing(self) -> bool:
        return self._knows_a_sleeper() and self._has_a_rate(_FIND_CHANCE)

    def lost_in_a_movement(self) -> bool:
        """The model lets a faint walk pass as background. Breathing that ends gives it away."""
        lately_s = max(self._t - self._followed_s, self.evidence.breaths.settled_s)
        return not self._lack and lately_s <= _MOVEMENT_S

    def awaits_a_rate(self) -> bool:
        """The chest has ended a pause."""
        recent = self._t - self._pauses.last_end_s < _RECOVERY_S
        return recent and not self.evidence.breaths.quiet_s and self._chest >= _CHEST_CHANCE

    @property
    def _exhaling_s(self) -> float:
        """The end of the last breath is small enough to pass for stillness."""
        return min(1.0, 0.12 * 60 / max(self.evidence.rate_bpm, 1))

    def _knows_a_sleeper(self) -> bool:
        return self._t - self._known_s <= _KNOWN_S

    def _has_a_rate(self, least_chance: float) -> bool:
        """Breaths that are plain to see have a rate, however uneven they are."""
        evidence = self.evidence
        if evidence.breaths.still_s > SHORTEST_PAUSE_S + 4 and self._shown >= _VISIBLE_CHANCE:
            return self._rate >= _JUMP_CHANCE
        plain = self._shown >= _VISIBLE_CHANCE and evidence.breaths.depth_over_noise >= _DEPTH
        if plain and evidence.counted and evidence.chances.chest >= _FLOOR:
            return True
        jumped = abs(evidence.rate_bpm - self._given_bpm) > _JUMP_SHARE * evidence.rate_bpm
        if jumped:
            return self._odds == _CONVINCING_ODDS and self._rate >= _JUMP_CHANCE
        return self._rate >= least_chance
