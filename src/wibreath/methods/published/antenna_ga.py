"""Two antennas, summed with a weight from a genetic search (Ma 2023, section 4.3)."""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from wibreath import kernels
from wibreath.arrays import Complex, Floats
from wibreath.methods.base import Estimate, Method, Window, option
from wibreath.methods.published.rates import interval_rate_bpm, spectral_rate_bpm
from wibreath.methods.published.streams import RATE_HZ, EvenCsi, despike, strongest_pair
from wibreath.reading import Waveform
from wibreath.vitals.breaths import peak_times_s

_GAUSSIAN_WINDOW_SIGMAS = 5


@dataclass
class AntennaGa(Method):
    """Made for a sleeper under a quilt, where one tone alone is too weak.

    Attributes:
        band_hz: The slowest and the fastest breathing to look for.
        population, generations, mutation, seed: The search's settings.
        hampel_s, fir_s, gaussian_s: The filters' windows.
        verify_s: A peak must be the largest value in a window this long around it.
    """

    default_window_s: ClassVar[float] = 30.0
    min_antennas: ClassVar[int] = 2

    band_hz: tuple[float, float] = (0.1, 0.4)
    population: int = option(40, least=2, most=10_000)
    generations: int = option(30, most=10_000)
    mutation: float = option(0.1, most=10)
    seed: int = option(0, most=2**32 - 1)
    hampel_s: float = option(1.0, most=60)
    fir_s: float = option(20.0, least=1, most=300)
    gaussian_s: float = option(0.2, least=0.01, most=60)
    verify_s: float = option(4.0, most=60)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._even = EvenCsi()

    def estimate(self, window: Window) -> Estimate:
        pair = strongest_pair(self._even(window))
        tones = np.abs(pair).var(-1).argmax(-1)
        amplitude = self.enhance(pair[[0, 1], tones])
        waveform = Waveform(window.grid(RATE_HZ), self._filter(amplitude))
        rate_bpm = interval_rate_bpm(self._verified_peaks_s(waveform))
        return Estimate(
            rate_bpm or spectral_rate_bpm(waveform, self.band_hz), waveform, {"tones": tones}
        )

    def enhance(self, streams: Complex) -> NDArray:
        """Section 4.3.1: the amplitude of H1 + w H2 with the greatest share in the band."""
        weights = kernels.weight_search(
            streams,
            RATE_HZ,
            self.band_hz,
            population=self.population,
            generations=self.generations,
            mutation=self.mutation,
            seed=self.seed,
        )
        return np.abs(weights @ streams)

    def _filter(self, amplitude: NDArray) -> NDArray:
        """Sections 4.3.2 to 4.3.4."""
        clean = despike(amplitude, self.hampel_s)
        taps = _band_taps(round(self.fir_s * RATE_HZ) | 1, *self.band_hz)
        passed = ndimage.convolve1d(clean - clean.mean(), taps, mode="constant")
        return ndimage.gaussian_filter1d(
            passed, self.gaussian_s * RATE_HZ / _GAUSSIAN_WINDOW_SIGMAS
        )

    def _verified_peaks_s(self, waveform: Waveform) -> Floats:
        """Section 4.3.5. Its times suit a band that ends at 0.4 Hz, and shrink for a faster one."""
        scale = min(AntennaGa.band_hz[1] / self.band_hz[1], 1)
        largest = ndimage.maximum_filter1d(
            waveform.value, round(scale * self.verify_s * RATE_HZ) | 1
        )
        peaks, _ = signal.find_peaks(waveform.value, height=largest, distance=scale * 2 * RATE_HZ)
        return peak_times_s(waveform, peaks)


@lru_cache(maxsize=4)
def _band_taps(length: int, low_hz: float, high_hz: float) -> Floats:
    return signal.firwin(length, (low_hz, high_hz), window="hamming", pass_zero=False, fs=RATE_HZ)
