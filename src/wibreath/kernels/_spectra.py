"""Band energies and autocorrelation."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wibreath import kernels
from wibreath.arrays import Floats, Real
from wibreath.errors import WibreathError
from wibreath.kernels import _checks as check
from wibreath.kernels._types import Band, BandEnergy, Peaks
from wibreath.kernels.design import bins_are_few, sums_fill_lanes
from wibreath.kernels.dispatch import compiled

# The compiled transform has a least size, which streams shorter than this leave mostly empty.
_SHORT_SAMPLES = 32


def band_energy(x: ArrayLike, rate_hz: float, band_hz: Band, *, threads: int = 1) -> BandEnergy:
    """Split each stream's sum of squares into its mean's, and that below, within and above a band.

    The band holds the DFT bins with low <= |f| <= high. A stream that is not finite gives zeros.

    >>> breathing = 2 + np.sin(2 * np.pi * 0.3 * np.arange(100) / 10)
    >>> print(np.round(band_energy(breathing, 10, (0.2, 0.5))))
    [400.   0.  50.   0.]
    """
    x, threads = _real_or_complex(x), check.thread_count(threads)
    bins = check.bins(x.shape[-1], rate_hz, band_hz)
    if (core := compiled()) is None or not bins_are_few(x, bins[1]):
        return kernels.reference.band_energy(x, rate_hz, band_hz)
    return _energy(core.band_energy(x, bins, threads))


def band_ssnr(x: ArrayLike, rate_hz: float, band_hz: Band, *, threads: int = 1) -> Real:
    """Each stream's energy within the band over its energy above it, as a plain ratio.

    It is at most 1e10, and 0 for a stream that is constant or not finite.

    >>> t = np.arange(100) / 10
    >>> x = 3 * np.sin(2 * np.pi * 0.3 * t) + np.sin(2 * np.pi * 2 * t)
    >>> print(band_ssnr(x, 10, (0.2, 0.5)).round(2))
    9.0
    """
    x, threads = _real_or_complex(x), check.thread_count(threads)
    bins = check.bins(x.shape[-1], rate_hz, band_hz)
    if (core := compiled()) is None or not bins_are_few(x, bins[1]):
        return kernels.reference.band_ssnr(x, rate_hz, band_hz)
    return core.band_ssnr(x, bins, threads)


def combination_energy(
    streams: ArrayLike, weights: ArrayLike, rate_hz: float, band_hz: Band, *, threads: int = 1
) -> BandEnergy:
    """`band_energy` of `abs(weights @ streams)`, for weights of shape [combinations, streams].

    >>> chest = np.sin(2 * np.pi * 0.3 * np.arange(100) / 10)
    >>> energy = combination_energy([2 + chest, 2 - chest], [[1, 0], [1, 1]], 10, (0.2, 0.5))
    >>> print(energy.within.round())
    [50.  0.]
    """
    streams = check.streams("streams", streams, np.complex64, ndim=2)
    weights, threads = check.streams("weights", weights, np.complex64), check.thread_count(threads)
    if weights.shape[-1] != len(streams):
        raise WibreathError(f"weights of shape {weights.shape} do not fit {len(streams)} streams")
    bins = check.bins(streams.shape[-1], rate_hz, band_hz)
    sums = weights.size // len(streams)
    if (core := compiled()) is None or not sums_fill_lanes(sums, streams.shape[1], bins[1]):
        return kernels.reference.combination_energy(streams, weights, rate_hz, band_hz)
    return _energy(core.combination_energy(streams, weights, bins, threads))


def acf(x: ArrayLike, max_lag: int | None = None, *, threads: int = 1) -> Real:
    """Autocorrelation about the mean, at lags 0 to `max_lag` (by default all).

    It is 1 at lag 0 and tapers with the overlap. A constant stream gives zeros.

    >>> print(acf([1, -1, 1, -1]).round(2))
    [ 1.   -0.75  0.5  -0.25]
    """
    x, threads = check.streams("x", x, np.float32), check.thread_count(threads)
    last = x.shape[-1] - 1
    if max_lag is not None:
        last = check.integer("max_lag", max_lag, 0, last)
    many_and_short = x.shape[-1] < _SHORT_SAMPLES and x.size > 100 * x.shape[-1]
    if (core := compiled()) is None or many_and_short:
        return kernels.reference.acf(check.finite(x), last)
    return core.acf(x, last + 1, threads)


def acf_peaks(correlation: ArrayLike, min_lag: float = 0.0, min_height: float = 0.0) -> Peaks:
    """The local maxima of one curve, each at the top of the parabola through its three samples.

    >>> print(acf_peaks([1, 0, 0.5, 0.5, 0]).lags)
    [2.5]
    """
    correlation = check.streams("correlation", correlation, np.float32, ndim=1)
    min_lag, min_height = check.number("min_lag", min_lag), check.number("min_height", min_height)
    if (core := compiled()) is None:
        return kernels.reference.acf_peaks(check.finite(correlation), min_lag, min_height)
    return Peaks(*core.acf_peaks(correlation, min_lag, min_height))


def _energy(parts: Floats) -> BandEnergy:
    return BandEnergy(*parts.transpose(-1, *range(parts.ndim - 1)))


def _real_or_complex(x: ArrayLike) -> NDArray:
    x = check.numbers("x", x)
    return check.streams("x", x, check.single_precision(x))
