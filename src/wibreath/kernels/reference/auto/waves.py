"""Reduces a few minutes of streams to the waves in which a chest would show best.

Bursts and jumps are kept from the choice of waves, but stay in them: large breaths after a pause
look like bursts too, and only the model can tell them apart.
"""

import numpy as np

from wibreath.arrays import Floats, Real
from wibreath.kernels import tuning
from wibreath.kernels.reference.auto import series
from wibreath.kernels.reference.auto.series import burst_weights, energy, smoothed
from wibreath.kernels.tuning import LEAST_ENERGY, WAVE_LIMIT, WAVE_QUANTILE


def find_waves(streams: Real, heard: Real, tone_noise: Real) -> tuple[Real, Real, Real]:
    """The waves' slopes at `WAVE_RATE_HZ`, [waves, samples], in deviations of the noise. Then
    [waves, `WAVE_FEATURES`] and [seconds, `SECOND_FEATURES`].

    `streams` is [streams, samples], and `tone_noise` has a value for each of their seconds.
    """
    history, seconds = (streams - streams[:, -1:]).T.astype(np.float64), len(tone_noise)
    whiten, _ = series.learn_noise(history)
    if series.stands_still(streams[-1]):
        whiten[:, -1] = 0
    levels = series.halved(history) @ whiten
    smooth = smoothed(levels, tuning.LIGHT_SMOOTHING)
    slow = smoothed(smoothed(levels, tuning.SLOW_SMOOTHINGS[0]), tuning.SLOW_SMOOTHINGS[1])
    band, fast = smooth - slow, levels - smooth
    in_band = energy(band)
    weights = burst_weights(in_band, tuning.MOVEMENT_SAMPLES, WAVE_QUANTILE, WAVE_LIMIT)
    axes = _clearest_axes(band, fast, slow - smoothed(slow, tuning.DRIFT_SMOOTHING), weights)

    waves, breaths = (levels @ axes).T, (band @ axes).T * weights
    slowly = _by_second(breaths, seconds)
    noise = _over_calm(tone_noise.astype(np.float64))
    swing = np.minimum(noise, tuning.NOISE_BURST)
    swing -= swing.mean()
    of_waves = {
        "level_share": axes[-1] ** 2,
        "with_noise": abs(slowly @ swing)
        / np.sqrt((slowly**2).sum(axis=1) * (swing @ swing) + LEAST_ENERGY),
        "regularity": _regularity(breaths),
    }
    of_seconds = {
        "heard": _by_second(heard.astype(np.float64), seconds),
        "roughness": _over_calm(_by_second(energy(fast), seconds)),
        "movement": _over_calm(_by_second(in_band, seconds)),
        "tone_noise": noise,
    }
    return (
        np.diff(waves, prepend=waves[:, :1]).astype(np.float32, order="C"),
        series.scaled(tuning.WAVE_FEATURES, of_waves),
        series.scaled(tuning.SECOND_FEATURES, of_seconds),
    )


def _clearest_axes(band: Floats, fast: Floats, drift: Floats, weights: Floats) -> Floats:
    """The columns that have most power at breathing rates, against that above and below them."""
    drift_weights = weights * burst_weights(energy(drift), 1, WAVE_QUANTILE, WAVE_LIMIT)
    unwanted = _covariance(fast, weights**2) + tuning.WAVE_NOISE_SAY * np.eye(band.shape[1])
    unwanted += tuning.WAVE_DRIFT_SAY * _covariance(drift, drift_weights)
    half = series.inverse_cholesky(unwanted)
    wanted = half @ _covariance(band, weights**2) @ half.T
    axes = half.T @ series.main_axes(wanted, tuning.REVIEW_WAVES)
    axes /= np.linalg.norm(axes, axis=0)
    return np.pad(axes, ((0, 0), (0, tuning.REVIEW_WAVES - axes.shape[1])))


def _regularity(waves: Floats) -> Floats:
    """Near 1 for a sine wave."""
    lags = range(tuning.FIRST_ECHO, tuning.ECHO_STOP, tuning.ECHO_STEP)
    echoes = np.array([np.einsum("ij,ij->i", waves[:, lag:], waves[:, :-lag]) for lag in lags])
    return np.sqrt(2 * np.mean((echoes / energy(waves)) ** 2, axis=0))


def _covariance(samples: Floats, weights: Floats) -> Floats:
    return samples.T * (weights / weights.sum()) @ samples


def _by_second(values: Floats, seconds: int) -> Floats:
    return values.reshape(*values.shape[:-1], seconds, -1).mean(axis=-1)


def _over_calm(values: Floats) -> Floats:
    values = values + LEAST_ENERGY
    return values / series.quantile(values, tuning.CALM_QUANTILE)
