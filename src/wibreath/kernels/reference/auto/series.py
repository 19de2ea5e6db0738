"""Filters and statistics along time."""

import math

import numpy as np
from scipy import linalg

from wibreath.arrays import Floats
from wibreath.kernels._auto import STREAM_RATE_HZ

Taps = tuple[float, ...]

TINY = 1e-30
LEAST_ENERGY = 1e-16
# Second differences, scaled so that white noise keeps its variance.
BEND = (6**-0.5, -2 * 6**-0.5, 6**-0.5)
_BURST_ROUGHNESS = 3.0
_STRAIGHT = 1e-12  # Rounding leaves less roughness than this, and any radio's noise far more.


def is_due(since_learning_s: float, samples: int) -> bool:
    """What has been learnt from a minute or more changes little in a few seconds."""
    return since_learning_s >= (4 if samples < 60 * STREAM_RATE_HZ else 8)


def log_of(value: float, least: float = 1e-2) -> float:
    return math.log(max(value, least))


def rise(now: float, usual: float, most: float) -> float:
    return min(log_of(now / usual), most)


def quantile(values: Floats, share: float) -> float:
    """The value at that rank, without interpolation."""
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])


def running_mean(values: Floats, count: int) -> Floats:
    """Over an odd `count` of values around each one, or over those that there are."""
    totals, place = np.append(0, np.cumsum(values)), np.arange(len(values))
    first, stop = np.maximum(place - count // 2, 0), np.minimum(place + count // 2 + 1, len(values))
    return (totals[stop] - totals[first]) / (stop - first)


def filtered(samples: Floats, taps: Taps) -> Floats:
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
    """Below 1 in a burst. The lower quartile stands for the quiet room even after long walking.

    The straight lines that bridge gaps are left out of it, or all else would look like a burst.
    """
    bridged, count = int(np.count_nonzero(roughness < _STRAIGHT)), len(roughness)
    rank = min((3 * bridged + count) // 4, count - 1)
    return burst_weights(roughness, STREAM_RATE_HZ // 2, (rank + 0.5) / count, _BURST_ROUGHNESS)


def inverse_cholesky(covariances: Floats) -> Floats:
    """For each matrix, the lower triangle whose rows whiten it."""
    return np.linalg.inv(np.linalg.cholesky(covariances))


def whitening(noise: Floats, weights: Floats) -> Floats:
    """The columns that give `noise` unit covariance, shrunk since the samples are few."""
    samples, streams = noise.shape
    covariance = noise.T * weights @ noise / samples
    variances = covariance.ravel()[:: streams + 1]
    shrinkage = 0.005 + (streams / samples) ** 2
    variances += shrinkage * variances + (1e-3 * variances.sum() / streams + 1e-14)
    return inverse_cholesky(covariance).T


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
