"""Fits the weights of the rules, for the features that each of them uses."""

from collections.abc import Sequence

import numpy as np
from sklearn.linear_model import LogisticRegression

from examples import Examples
from network import table
from wibreath.state.evidence import Chances
from wibreath.state.model import FEATURES
from wibreath.state.rules import LOG_ODDS


def fit_rules(examples: Sequence[Examples]) -> dict[str, tuple[float, dict[str, float]]]:
    features, labels, weights = table(examples)
    fitted = {}
    for name, (_, used) in LOG_ODDS.items():
        answer = Chances._fields.index(name)
        known = weights[:, answer] > 0
        inputs = features[np.ix_(known, [FEATURES.index(feature) for feature in used])]
        model = LogisticRegression(solver="newton-cholesky")
        model.fit(inputs, labels[known, answer] > 0.5, weights[known, answer])
        constant, *factors = np.r_[model.intercept_, model.coef_[0]].astype(float).round(2).tolist()
        fitted[name] = constant, dict(zip(used, factors, strict=True))
    return fitted
