"""The chances by a few formulas, which can be read as a network cannot."""

import math

from wibreath.state.evidence import Chances

# Log odds: a constant, and a weight for each of a few features. These are logistic regressions on
# the state model's training data.
LOG_ODDS: dict[str, tuple[float, dict[str, float]]] = {
    "counted": (-4.15, {
        "count_from_line": -1.41, "rest_over_noise": 0.63, "kept_overall": 0.92,
        "still": -0.19, "length_spread": -0.53, "roughness_over_noise_now": -0.13,
        "counted_rate": -1.11, "slower_over_line": -0.34,
    }),
    "motion": (-0.33, {
        "roughness_over_noise_now": 0.87, "change_lately": 0.73, "periodicity_long": -3.05,
        "roughness_rise": 0.1, "flutter_peak": 0.55, "level_share": -1.17,
        "flutter_over_jitter": 0.99, "kept_lately": 1.99,
    }),
    "chest": (-6.04, {
        "periodicity_mid": 2.27, "dominance": 0.75, "likeness_to_line": 2.73,
        "roughness_over_noise_now": -0.49, "shape_power": 0.57, "flutter_peak": -0.48,
        "rest_over_noise": 0.3, "double_over_line": -0.25,
    }),
    "visible": (-4.78, {
        "dominance": 0.94, "periodicity_mid": 3.28, "likeness_to_line": 1.91,
        "depth_over_noise": 0.54, "roughness_over_noise_now": -0.3, "evenness": -3.7,
        "stir_peak": -0.31, "shape_power": 0.46,
    }),
    "pause": (-7.21, {
        "dominance": 0.83, "rest": -1.08, "likeness_to_line": 1.6,
        "rate": 0.7, "drift_share": 0.2, "count_from_line": -0.22,
        "shift": 0.31, "still": 0.09,
    }),
    "partner": (-10.24, {
        "rival_long": 1.55, "line_over_floor": 0.08, "contrast_memory": 0.58,
        "depth_over_noise": 0.47, "harmonic_contrast": -0.02, "kept_overall": 0.69,
        "dominance": -0.07, "other_usual": -0.18,
    }),
}  # fmt: skip


def rules(features: dict[str, float]) -> Chances:
    chances = {
        name: _chance(constant + sum(weight * features[key] for key, weight in weights.items()))
        for name, (constant, weights) in LOG_ODDS.items()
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
