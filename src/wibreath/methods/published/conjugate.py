"""The phase of one antenna times the conjugate of another (Ma 2023, section 3.5)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from wibreath.methods.base import Estimate, Method, Window, option
from wibreath.methods.published.rates import spectral_rate_bpm
from wibreath.methods.published.streams import RATE_HZ, EvenCsi, despike, smooth, strongest_pair
from wibreath.reading import Waveform


@dataclass
class Conjugate(Method):
    """One tone's phase, with no search. The sensing boundary of `wibreath plan` is this method's.

    Attributes:
        band_hz: The slowest and the fastest breathing to look for.
        hampel_s, savgol_s: The filters' windows.
    """

    default_window_s: ClassVar[float] = 30.0
    min_antennas: ClassVar[int] = 2

    band_hz: tuple[float, float] = (0.1, 0.4)
    hampel_s: float = option(1.0, most=60)
    savgol_s: float = option(1.0, most=60)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._even = EvenCsi()

    def estimate(self, window: Window) -> Estimate:
        first, second = strongest_pair(self._even(window))
        products = first * second.conj()  # eq. 3.32
        # Taken from the mean, a small swing stays clear of the wrap at pi.
        phases = np.angle(products * products.mean(-1, keepdims=True).conj())
        tone = phases.var(-1).argmax()
        clean = smooth(despike(phases[tone], self.hampel_s), self.savgol_s, order=3)
        waveform = Waveform(window.grid(RATE_HZ), clean)
        return Estimate(spectral_rate_bpm(waveform, self.band_hz), waveform, {"tone": int(tone)})
