"""The chances by a few formulas, which can be read as a network cannot."""

import json
import math
from functools import cache
from pathlib import Path
from typing import Any

from wibreath.state.evidence import Chances

# Training writes it. The log odds of each chance are a constant, and a few weighted features.
SHIPPED_RULES = Path(__file__).with_name("rules.json")


@cache
def _fitted() -> dict[str, dict[str, Any]]:
    return json.loads(SHIPPED_RULES.read_text())


def rules(features: dict[str, float]) -> Chances:
    chances = {
        name: _chance(own["constant"] + sum(w * features[key] for key, w in own["weights"].items()))
        for name, own in _fitted().items()
    }
    faint_walk = 4 * (features["stir_now"] - max(1.8, features["roughness_rise"] - 0.3))
    chances["motion"] = max(chances["motion"], _chance(faint_walk))
    line = _line_chance(features) * (1 - chances["motion"])
    chances["chest"] *= _chance(25 * (0.85 - features["level_share"]))  # A gain can swing.
    return Chances(sleeper=max(line, chances["chest"]), line=line, **chances)


def _line_chance(features: dict[str, float]) -> float:
    """A line that stands out or a wave that repeats, evenly, in more than the level, and that has
    not just ended."""
    repeats = 6.5 * features["periodicity_short"]
    stands_out = 1.3 * features["contrast_long"] + 0.6 * features["certainty"]
    # White noise has more room for a chance line at fast rates.
    fast = 2 * max(0, features["rate"] - math.log(20))
    level_only = 25 * max(0, features["level_share"] - 0.65)
    line = _chance(stands_out + repeats + 11 * features["evenness"] - fast - level_only - 16.1)
    return line * _chance(25 * (features["last_12s"] - 0.35))


def _chance(log_odds: float) -> float:
    return 0.5 + 0.5 * math.tanh(log_odds / 2)
