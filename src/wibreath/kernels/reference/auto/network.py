"""The state model: dense layers with ReLU between them, and a sigmoid at the end."""

import numpy as np
from scipy.special import expit

from wibreath.arrays import Real


class Network:
    """Each layer is its weights, [inputs, outputs], and its bias. Features are clipped first."""

    def __init__(self, least: Real, most: Real, layers: list[tuple[Real, Real]]) -> None:
        self._least, self._most, self._layers = least, most, layers

    def run(self, features: Real) -> tuple[float, ...]:
        values = np.minimum(np.maximum(features, self._least), self._most)
        *hidden, (last_weights, last_bias) = self._layers
        for weights, bias in hidden:
            values = np.maximum(values @ weights + bias, 0)
        return tuple(expit(values @ last_weights + last_bias).tolist())
