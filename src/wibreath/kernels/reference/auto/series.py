"""Filters and statistics along time."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg
from scipy.ndimage import uniform_filter1d

from wibreath.arrays import Floats, Real
from wibreath.kernels import tuning
from wibreath.kernels.tuning import BEND, LEAST_ENERGY, STREAM_RATE_HZ


def is_due(since_learning_s: float, samples: int) -> bool:
    early = samples < tuning.EARLY_S * STREAM_RATE_HZ
    return since_learning_s >= (tuning.EARLY_RELEARN_S if early else tuning.RELEARN_S)


def scaled(features: tuning.Features, seen: Mapping[str, Any]) -> Real:
    """What was seen, in the table's order and on its scales. Arrays become columns."""
    least, most = zip(*features.values(), strict=True)
    values = np.array([seen[name] for name in features], float).T.clip(least, most)
    logged = [isinstance(scale, tuning.Log) for scale in features.values()]
    return np.log(values, out=values, where=logged).astype(np.float32, order="C")


def quantile(values: Floats, share: float) -> float:
    """The value at that rank, without interpolation."""
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])


def running_mean(values: Floats, count: int) -> Floats:
    """Over an odd `count` of values around each one, or over those that there are."""
    totals, place = np.append(0, np.cumsum(values)), np.arange(len(values))
    first, stop = np.maximum(place - count // 2, 0), np.minimum(place + count // 2 + 1, len(values))
    return (totals[stop] - totals[first]) / (stop - first)


def smoothed(samples: Floats, count: int) -> Floats:
    """Means of `count` rows around each one. The rows are mirrored at the ends."""
    return uniform_filter1d(samples, count, axis=0)


def stands_still(level: Floats | Real) -> bool:
    """Whether a second of these samples is all the same."""
    return not np.ptp(sliding_window_view(level, STREAM_RATE_HZ), axis=1).all()


def filtered(samples: Floats, taps: tuple[float, ...]) -> Floats:
    """Weighted sums of successive rows, the oldest row taking the first tap."""
    count = len(samples) - len(taps) + 1
    result = taps[0] * samples[:count]
    for lag, tap in enumerate(taps[1:], 1):
        if tap:
            result += tap * samples[lag : lag + count]
    return result


def halved(samples: Floats) -> Floats:
    """The means of pairs of rows."""
    return (samples[:-1:2] + samples[1::2]) / 2


def energy(samples: Floats) -> Floats:
    """The sum of squares of each row, never quite zero."""
    return np.einsum("ij,ij->i", samples, samples) + LEAST_ENERGY


def burst_weights(energies: Floats, count: int, share: float, limit: float) -> Floats:
    """Below 1 where the mean of `count` energies passes `limit` times its quantile at `share`."""
    local = np.maximum(running_mean(energies, count) if count > 1 else energies, LEAST_ENERGY)
    return np.minimum(1, limit * quantile(local, share) / local)


def calm_weights(roughness: Floats) -> Floats:
    """Below 1 in a burst.

    The straight lines that bridge gaps are not the quiet room, or all else would look like a burst.
    """
    bridged, count = int(np.count_nonzero(roughness < tuning.STRAIGHT_ROUGHNESS)), len(roughness)
    rank = min(bridged + int(tuning.CALM_QUANTILE * (count - bridged)), count - 1)
    share = (rank + 0.5) / count
    return burst_weights(roughness, tuning.BURST_SAMPLES, share, tuning.BURST_ROUGHNESS)


def inverse_cholesky(covariances: Floats) -> Floats:
    """For each matrix, the lower triangle whose rows whiten it."""
    return np.linalg.inv(np.linalg.cholesky(covariances))


def whitening(noise: Floats, weights: Floats) -> Floats:
    """The columns that give `noise` unit covariance, shrunk since the samples are few."""
    samples, streams = noise.shape
    covariance = noise.T * weights @ noise / samples
    variances = covariance.ravel()[:: streams + 1]
    shrinkage = tuning.LEAST_SHRINKAGE + (streams / samples) ** 2
    floor = tuning.SHARED_SHRINKAGE * variances.sum() / streams + 1e-14
    variances += shrinkage * variances + floor
    return inverse_cholesky(covariance).T


def level_limit(samples: Floats, most: float) -> float:
    """The factor, up to 1, that leaves the level `most` times the power of the strongest shape."""
    *in_shapes, in_level = energy(samples.T)
    return min(1, math.sqrt(most * max(in_shapes) / in_level))


def learn_noise(history: Floats) -> tuple[Floats, Floats]:
    """The whitening of what is far faster than breathing, and where the shapes were calm."""
    bends = filtered(history, BEND)
    calm = calm_weights(energy(bends[:, :-1]))
    return whitening(bends, calm), calm


def main_axes(covariance: Floats, count: int) -> Floats:
    """The eigenvectors with the highest eigenvalues, as columns, highest first."""
    size = len(covariance)
    highest = (max(0, size - count), size - 1)
    return linalg.eigh(covariance, subset_by_index=highest, check_finite=False)[1][:, ::-1]
