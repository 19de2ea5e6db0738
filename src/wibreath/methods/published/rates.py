"""Ways to read a rate off a waveform."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wibreath import kernels
from wibreath.arrays import Floats
from wibreath.methods.published.streams import centred
from wibreath.reading import Waveform

_PADDING = 8
# A rate on the very edge of the band peaks outside it half of the time.
_EDGE_SLACK = 0.05


def spectral_rate_bpm(waveform: Waveform, band_hz: tuple[float, float]) -> float | None:
    """The highest peak of the spectrum in the band. None only for a flat waveform."""
    t, value = waveform
    if not np.count_nonzero(value != value[0]):
        return None
    size, (low_hz, high_hz) = _PADDING * len(t), widen(band_hz)
    bin_hz = 1 / (size * (t[1] - t[0]))
    spectrum = np.fft.rfft(centred(value) * _hamming(len(t)), size)
    amplitude = np.abs(spectrum[: int(high_hz / bin_hz) + 3])
    bins, heights = kernels.acf_peaks(amplitude / (amplitude.max() or 1), low_hz / bin_hz)
    inside = bins <= high_hz / bin_hz
    if inside.any():
        return float(60 * bin_hz * bins[inside][heights[inside].argmax()])
    at_edges = np.interp(band_hz, np.arange(len(amplitude)) * bin_hz, amplitude)
    return 60 * band_hz[at_edges.argmax()]


@lru_cache(maxsize=4)
def _hamming(samples: int) -> Floats:
    return np.hamming(samples)


def acf_rate_bpm(
    correlation: NDArray, rate_hz: float, band_hz: tuple[float, float]
) -> float | None:
    """The first positive peak of a whole autocorrelation with a lag in the band, if any."""
    # Fewer products enter each longer lag, which would pull the peaks toward zero.
    overlap = np.arange(len(correlation), 0, -1, dtype=np.float32) / len(correlation)
    low_hz, high_hz = widen(band_hz)
    lags, _ = kernels.acf_peaks(correlation / overlap, rate_hz / high_hz)
    return float(60 * rate_hz / lags[0]) if len(lags) and lags[0] <= rate_hz / low_hz else None


def interval_rate_bpm(peaks_s: Floats) -> float | None:
    """From the mean time between peaks, if there are two."""
    intervals = len(peaks_s) - 1
    return float(60 * intervals / (peaks_s[-1] - peaks_s[0])) if intervals > 0 else None


def widen(band_hz: tuple[float, float]) -> tuple[float, float]:
    return band_hz[0] * (1 - _EDGE_SLACK), band_hz[1] * (1 + _EDGE_SLACK)
