"""The chances by a few formulas, for machines without onnxruntime."""

import math

from wibreath.state.evidence import Chances

# Log odds: a constant, and a weight for each of a few features. These are logistic regressions on
# the state model's training data.
LOG_ODDS: dict[str, tuple[float, dict[str, float]]] = {
    "count": (-6.82, {"count_from_line": -1.27, "rest_over_noise": 0.66, "kept_overall": 3.88, "still": -0.19, "length_spread": -0.64, "roughness_over_noise_now": -0.42, "counted_rate": -1.10, "slower_over_line": -0.34}),
    "motion": (-0.39, {"roughness_over_noise_now": 0.98, "change_lately": 0.69, "periodicity_long": -3.94, "roughness_rise": 0.11, "flutter_peak": 0.49, "level_share": -1.92, "flutter_over_jitter": 1.81, "kept_lately": 2.01}),
    "chest": (-5.08, {"periodicity_mid": 2.62, "dominance": 0.77, "likeness_to_line": 2.77, "roughness_over_noise_now": -0.48, "shape_power": 0.27, "flutter_peak": -0.49, "rest_over_noise": 0.43, "double_over_line": -0.26}),
    "visible": (-5.02, {"dominance": 1.02, "periodicity_mid": 3.03, "likeness_to_line": 2.12, "depth_over_noise": 0.62, "roughness_over_noise_now": -0.37, "evenness": -2.87, "stir_peak": -0.40, "shape_power": 0.31}),
    "pause": (-6.91, {"dominance": 0.72, "rest": -0.66, "likeness_to_line": 1.51, "rate": 0.81, "drift_share": 0.23, "count_from_line": -0.23, "shift": 0.38, "still": 0.12}),
    "partner": (-18.08, {"rival_long": 1.48, "line_over_floor": 0.12, "contrast_memory": 0.90, "depth_over_noise": 0.91, "harmonic_contrast": -0.38, "kept_overall": 7.83, "dominance": -0.72, "other_usual": -0.36}),
}  # fmt: skip


def rules(features: dict[str, float]) -> Chances:
    chances = {
        name: _chance(constant + sum(weight * features[key] for key, weight in weights.items()))
        for name, (constant, weights) in LOG_ODDS.items()
    }
    stirs = 4 * (features["stir_now"] - max(1.8, features["roughness_rise"] - 0.3))
    chances["motion"] = max(chances["motion"], _chance(stirs))
    line = _line_chance(features) * (1 - chances["motion"])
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
