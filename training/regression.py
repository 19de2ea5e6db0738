"""Fits the rules, which are logistic regressions on a few features each."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression

from examples import Examples
from network import table
from wibreath.state.evidence import Chances
from wibreath.state.model import FEATURES

USED = {
    "counted": "count_from_line rest_over_noise kept_overall still length_spread "
    "roughness_over_noise_now counted_rate slower_over_line",
    "motion": "roughness_over_noise_now change_lately periodicity_long roughness_rise flutter_peak "
    "level_share flutter_over_jitter kept_lately",
    "chest": "periodicity_mid dominance likeness_to_line roughness_over_noise_now shape_power "
    "flutter_peak rest_over_noise double_over_line",
    "visible": "dominance periodicity_mid likeness_to_line depth_over_noise "
    "roughness_over_noise_now evenness stir_peak shape_power",
    "pause": "dominance rest likeness_to_line rate drift_share count_from_line shift still",
    "partner": "rival_long line_over_floor contrast_memory depth_over_noise harmonic_contrast "
    "kept_overall dominance other_usual",
}


def fit_rules(examples: Sequence[Examples], target: Path) -> None:
    features, labels, weights = table(examples)
    fitted = {}
    for name, used in USED.items():
        answer = Chances._fields.index(name)
        known = weights[:, answer] > 0
        inputs = features[np.ix_(known, [FEATURES.index(feature) for feature in used.split()])]
        # A small set may lack one of the two answers, so each gets an example of almost no weight.
        inputs = np.vstack([inputs, np.zeros((2, inputs.shape[1]))])
        wanted = np.r_[labels[known, answer] > 0.5, False, True]
        model = LogisticRegression(solver="newton-cholesky")
        model.fit(inputs, wanted, np.r_[weights[known, answer], 1e-3, 1e-3])
        constant, *factors = np.r_[model.intercept_, model.coef_[0]].astype(float).round(2).tolist()
        fitted[name] = {
            "constant": constant,
            "weights": dict(zip(used.split(), factors, strict=True)),
        }
    target.write_text(json.dumps(fitted, indent=2) + "\n")
