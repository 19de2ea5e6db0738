"""Band energies and autocorrelation."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from wibreath.arrays import Floats, Real
from wibreath.kernels._types import Band, BandEnergy, Peaks
from wibreath.kernels.design import band_bins

_NOISE_FLOOR = 1e-10


def band_energy(x: ArrayLike, rate_hz: float, band_hz: Band, *, threads: int = 1) -> BandEnergy:
    x = np.ascontiguousarray(x)
    samples = x.shape[-1]
    first, stop = band_bins(samples, rate_hz, band_hz)
    edges = 0, 1, first, stop, samples // 2 + 1
    spectrum = fft.fft(x) if np.iscomplexobj(x) else fft.rfft(x)

    def energy(low: int, high: int) -> NDArray:
        parts = spectrum[..., low:high].view(spectrum.real.dtype)
        return np.einsum("...i,...i", parts, parts)

    def both_signs(low: int, high: int) -> NDArray:
        # Bin 0 and the Nyquist bin have no mirror image.
        first, stop = max(low, 1), min(high, (samples + 1) // 2)
        if np.iscomplexobj(x):
            first, stop = samples + 1 - stop, samples + 1 - first
        return energy(low, high) + energy(first, stop)

    with np.errstate(all="ignore"):
        parts = np.array([both_signs(*span) for span in pairwise(edges)], np.float64) / samples
    return BandEnergy(*np.where(np.isfinite(parts).all(0), parts, 0))


def band_ssnr(x: ArrayLike, rate_hz: float, band_hz: Band, *, threads: int = 1) -> Real:
    energy = band_energy(x, rate_hz, band_hz)
    total = varying(energy)
    noise = np.maximum(energy.above, _NOISE_FLOOR * total)
    return np.divide(energy.within, noise, np.zeros(noise.shape, np.float32), where=total > 0)


def varying(energy: BandEnergy) -> Floats:
    """All but the static energy, or 0 for a stream that varies by rounding alone."""
    total = energy.below + energy.within + energy.above
    return np.where(total > 1e-12 * energy.static, total, 0)


def combination_energy(
    streams: ArrayLike, weights: ArrayLike, rate_hz: float, band_hz: Band, *, threads: int = 1
) -> BandEnergy:
    with np.errstate(all="ignore"):
        combined = np.asarray(weights, np.complex64) @ np.asarray(streams, np.complex64)
    return band_energy(np.abs(combined), rate_hz, band_hz)


def acf(x: ArrayLike, max_lag: int | None = None, *, threads: int = 1) -> Real:
    x = np.asarray(x, np.float32)
    samples = x.shape[-1]
    lags = samples if max_lag is None else max_lag + 1
    size = fft.next_fast_len(samples + lags, real=True)
    shifted = x - x[..., :1]
    spectrum = fft.rfft(shifted - shifted.mean(-1, keepdims=True), size)
    products = fft.irfft(np.abs(spectrum) ** 2, size)[..., :lags]
    energy = products[..., :1]
    return np.divide(products, energy, np.zeros_like(products), where=energy > 0)


def acf_peaks(correlation: ArrayLike, min_lag: float = 0.0, min_height: float = 0.0) -> Peaks:
    r = np.asarray(correlation, np.float32).astype(np.float64)
    at = np.flatnonzero((r[1:-1] > r[:-2]) & (r[1:-1] >= r[2:])) + 1
    rise, fall = r[at] - r[at - 1], r[at] - r[at + 1]
    shift = (rise - fall) / (2 * (rise + fall))
    lags, heights = at + shift, r[at] + (rise - fall) * shift / 4
    wanted = (lags >= min_lag) & (heights >= min_height)
    return Peaks(lags[wanted], heights[wanted])
