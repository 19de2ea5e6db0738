"""The review's model: a filter bank, a few layers for each wave, and then layers along time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit

from wibreath.arrays import Real
from wibreath.kernels import tuning
from wibreath.kernels.tuning import WAVE_RATE_HZ


class ReviewNetwork:
    """`filters` is [cosines and sines, taps]. A layer is weights, [outputs, inputs], and bias."""

    def __init__(self, filters: Real, layers: list[tuple[Real, Real]]) -> None:
        self._filters, self._layers = filters, layers

    def run(self, slopes: Real, of_waves: Real, of_seconds: Real) -> Real:
        """From what `find_waves` gives, the chances, [seconds, answers]."""
        first, second, joining, *along_time, last = self._layers
        own = _rectified(_apply(first, self._bands(slopes, of_waves), 0))
        own = _rectified(_apply(second, own, tuning.WAVE_STEP_S))
        sums = _apply(joining, np.hstack([own[0], own.max(axis=0), of_seconds]), 0)
        for layer, step_s in zip(along_time, tuning.REVIEW_STEPS_S, strict=True):
            sums += _apply(layer, _rectified(sums), step_s)
        return expit(_apply(last, _rectified(sums), 0))

    def _bands(self, slopes: Real, of_waves: Real) -> Real:
        """Each band's log energy against its mean, then those means, and then a wave's features."""
        taps = self._filters.shape[1]
        padded = np.pad(slopes, ((0, 0), ((taps - WAVE_RATE_HZ) // 2,) * 2))
        windows = sliding_window_view(padded, taps, axis=1)[:, ::WAVE_RATE_HZ]
        cosines, sines = np.split(np.ascontiguousarray(windows) @ self._filters.T, 2, axis=2)
        energies = np.log(np.minimum(cosines**2 + sines**2 + 1, tuning.MOST_BAND_ENERGY))
        usual = energies.mean(axis=1, keepdims=True)
        steady = np.concatenate([tuning.USUAL_BAND_SAY * usual, of_waves[:, None]], axis=2)
        return np.concatenate([energies - usual, steady.repeat(energies.shape[1], 1)], axis=2)


def _apply(layer: tuple[Real, Real], values: Real, step_s: int) -> Real:
    """A layer sees each second, any two that lie `step_s` away, and the mean of them all."""
    weights, bias = layer
    *near, usual = np.split(weights.T, 4 if step_s else 2)
    sums = values @ near[len(near) // 2] + (values.mean(axis=-2, keepdims=True) @ usual + bias)
    if step_s:
        sums[..., step_s:, :] += values[..., :-step_s, :] @ near[0]
        sums[..., :-step_s, :] += values[..., step_s:, :] @ near[2]
    return sums


def _rectified(values: Real) -> Real:
    return np.maximum(values, 0)
