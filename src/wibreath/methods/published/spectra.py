"""The few bins of a padded spectrum that lie in the breathing band."""

from functools import lru_cache, reduce

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from wibreath.arrays import Complex, Real

_PADDING = 4
# Up to this many bins, a product with their waves is faster than an FFT.
_FEW_BINS = 160
_SUMS_A_CYCLE = 4


def padded_size(samples: int) -> int:
    return fft.next_fast_len(_PADDING * samples, real=True)


def band_spectrum(streams: NDArray, bins: range) -> Complex:
    """These bins of the real streams' DFT, padded to `padded_size`."""
    streams, samples = streams.astype(np.float32, copy=False), streams.shape[-1]
    if len(bins) > _FEW_BINS:
        return fft.rfft(streams, padded_size(samples))[..., bins.start : bins.stop]
    return (streams @ waves(samples, padded_size(samples), bins)).view(np.complex64)


def band_amplitudes(streams: NDArray, bins: range) -> NDArray:
    """`abs(band_spectrum)` of smooth streams, for which sums of a few samples will do."""
    samples, size = streams.shape[-1], padded_size(streams.shape[-1])
    runs = [n for n in (4, 3, 2) if samples % n == 0 and _SUMS_A_CYCLE * n * bins.stop <= size]
    if not runs or len(bins) > _FEW_BINS * runs[0]:
        return np.abs(band_spectrum(streams, bins))
    sums = reduce(np.add, (streams[..., i :: runs[0]] for i in range(runs[0])))
    table = _waves_of_sums(samples, runs[0], bins)
    return np.abs((sums.astype(np.float32, copy=False) @ table).view(np.complex64))


@lru_cache(maxsize=4)
def _waves_of_sums(samples: int, run: int, bins: range) -> NDArray:
    """They make up for what each bin loses in a sum of `run` samples."""
    size = padded_size(samples)
    cycles = np.array(bins, np.float32).repeat(2) / size
    return waves(samples // run, size / run, bins) * (np.sinc(cycles) / np.sinc(run * cycles))


def band_pass(streams: NDArray, bins: range) -> Real:
    """What these bins hold of the real streams. They must not include the mean's."""
    samples, spectrum = streams.shape[-1], band_spectrum(streams, bins)
    size = padded_size(samples)
    if len(bins) > _FEW_BINS:
        whole = np.zeros((*streams.shape[:-1], bins.stop), np.complex64)
        whole[..., bins.start :] = spectrum
        return fft.irfft(whole, size)[..., :samples]
    return (spectrum.view(np.float32) * (2 / size)) @ waves(samples, size, bins).T


@lru_cache(maxsize=16)
def waves(samples: int, size: float, bins: range) -> Real:
    """[samples, 2 bins]. A product with it gives each bin's real and imaginary part in turn."""
    turns = np.outer(np.arange(samples), bins) / size
    return np.exp(-2j * np.pi * turns).astype(np.complex64).view(np.float32)
