"""FarSense: the ratio of two antennas, projected on its best axis (Zeng et al. 2019)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from wibreath import kernels
from wibreath.arrays import Complex, Floats
from wibreath.methods.base import Estimate, Method, Window, option
from wibreath.methods.published.rates import acf_rate_bpm, spectral_rate_bpm
from wibreath.methods.published.streams import RATE_HZ, EvenCsi, share, smooth, strongest_pair
from wibreath.reading import Waveform

_AXES = np.linspace(0, np.pi, 50, endpoint=False)


@dataclass
class FarSense(Method):
    """The baseline that the other papers compare with.

    Attributes:
        band_hz: The slowest and the fastest breathing to look for.
        savgol_s: The smoothing window.
        keep: Tones count if their in-band share is at least this part of the best.
    """

    default_window_s: ClassVar[float] = 20.0
    min_antennas: ClassVar[int] = 2

    band_hz: tuple[float, float] = (0.1, 0.5)
    savgol_s: float = option(1.5, most=60)
    keep: float = option(0.7, most=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._even = EvenCsi()

    def estimate(self, window: Window) -> Estimate:
        ratios = kernels.csi_ratio(*strongest_pair(self._even(window)))
        patterns, shares = self._project(ratios - ratios.mean(-1, keepdims=True))
        patterns = smooth(patterns, self.savgol_s, order=3)
        kept = shares >= self.keep * shares.max()
        correlation = shares[kept] @ kernels.acf(patterns[kept])

        waveform = Waveform(window.grid(RATE_HZ), patterns[shares.argmax()])
        rate_bpm = acf_rate_bpm(correlation, RATE_HZ, self.band_hz)
        return Estimate(
            rate_bpm or spectral_rate_bpm(waveform, self.band_hz),
            waveform,
            {"tones": int(kept.sum()), "band_share": shares.max()},
        )

    def _project(self, ratios: Complex) -> tuple[NDArray, Floats]:
        """Each tone on the axis with the greatest share of energy in the band, and that share."""
        # Energy is a quadratic form in the axis, so three projections give it for all.
        x, y = ratios.real, ratios.imag
        energy = kernels.band_energy(np.stack([x, y, x + y], 1), RATE_HZ, self.band_hz)
        cos, sin = np.cos(_AXES), np.sin(_AXES)
        form = np.array([cos * (cos - sin), sin * (sin - cos), cos * sin])
        shares = share(energy.within @ form, (energy.below + energy.within + energy.above) @ form)
        best = shares.argmax(1)[:, None]
        return cos[best] * x + sin[best] * y, shares.max(1).clip(0, 1)
