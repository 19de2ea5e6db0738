"""Whether there is known to be a sleeper at all.

A room stays empty for hours, and its noise makes a likely sleeper now and then. So the log odds
must add up first, as in a CUSUM test: in 2 s for a plain sleeper, and in half a minute for a faint
one.
"""

import math

from wibreath.state.evidence import Evidence, log_odds

_CONVINCING_ODDS = 9.0
# Each second adds its log odds over these. Someone followed just now, with no walk, needs less.
_NEWCOMER_ODDS, _RETURNING_ODDS = log_odds(0.8), log_odds(0.4)
_RETURN_S = 60
# A chance that is only likely adds up too, but slowly.
_LIKELY_ODDS, _LIKELY_SHARE, _LIKELY_GAIN = log_odds(0.6), 0.3, 0.25
# Empty rooms hold lines up to about this contrast, which last for some 20 s.
_PLAIN_CONTRAST, _PLAIN_VISIBLE, _FAINT_GAIN = 13, 0.8, 0.33
_KNOWN_S = 180
# After a walk, the window still holds the breaths of someone who may have left.
_WALK_S, _SETTLING_S = 3, 5


class SleeperDetector:
    def __init__(self) -> None:
        self._t = self._odds = 0.0
        self._moving_s = 0
        self._followed_s = self._known_s = self._walked_s = -math.inf

    @property
    def known(self) -> bool:
        return self._t - self._known_s <= _KNOWN_S

    @property
    def unfollowed_s(self) -> float:
        return self._t - self._followed_s

    def follow(self) -> None:
        """The sleeper is being reported, as breathing or in a pause."""
        self._followed_s = self._known_s = self._t

    def take(self, t: float, evidence: Evidence) -> None:
        self._t = t
        self._moving_s = self._moving_s + 1 if evidence.chances.moving else 0
        if self._moving_s >= _WALK_S:
            self._walked_s, self._known_s = t, -math.inf
        odds = self._odds + self._gain(evidence) if t - self._walked_s > _SETTLING_S else 0
        self._odds = min(max(odds, 0), _CONVINCING_ODDS)
        if self._odds == _CONVINCING_ODDS or (evidence.glance.sleeper and self._odds > 0):
            self._known_s = t

    def _gain(self, evidence: Evidence) -> float:
        odds = log_odds(evidence.chances.sleeper)
        slow = min(_LIKELY_SHARE * (odds - _LIKELY_ODDS), _LIKELY_GAIN)
        if self.unfollowed_s < _RETURN_S and self._followed_s > self._walked_s:
            return max(odds - _RETURNING_ODDS, slow)
        gain = max(odds - _NEWCOMER_ODDS, slow)
        plain = evidence.contrast > _PLAIN_CONTRAST or evidence.chances.visible > _PLAIN_VISIBLE
        return gain if plain else min(gain, _FAINT_GAIN)
