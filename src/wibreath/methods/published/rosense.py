"""RoSense: breathing while others walk nearby (Li et al., section III)."""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from wibreath import kernels
from wibreath.arrays import Complex, Floats, Indices, Real
from wibreath.kernels.design import MAD_TO_SIGMA
from wibreath.methods.base import Estimate, Method, Window, option
from wibreath.methods.carry import Carry
from wibreath.methods.published.rates import spectral_rate_bpm, widen
from wibreath.methods.published.spectra import band_amplitudes, padded_size
from wibreath.methods.published.streams import RATE_HZ, EvenCsi, despike, share, smooth
from wibreath.reading import Waveform

_STRONG_PEAK = 0.5
# Walkers alone raise the best peak to about 1, and higher in a shorter window.
_SURE_PEAK, _SURE_WINDOW_S = 1.15, 45.0
_PURE_PEAK = 1.25  # which walkers do not reach in a short window either


@dataclass
class RoSense(Method):
    """Walkers disturb some streams and spare others, so only the most periodic are summed.

    Attributes:
        band_hz: The slowest and the fastest breathing to look for.
        hampel_s, savgol_s, detrend_s: The filters' windows.
        hampel_sigmas: The outlier limit of eq. 3.
        strong_margin, weak_margin: How far below the best peak a stream may be (psi of eq. 5).
        invert_below: Streams that correlate less than this with the best one are inverted.
        reselect_s: Seconds for which a selection stands.
    """

    default_window_s: ClassVar[float] = 60.0
    sees_through_motion: ClassVar[bool] = True

    band_hz: tuple[float, float] = (0.1, 0.5)
    hampel_s: float = option(1.0, most=60)
    hampel_sigmas: float = option(1.0, least=0.1, most=100)
    savgol_s: float = option(2.01, most=60)
    detrend_s: float = option(10.0, least=1, most=300)
    strong_margin: float = option(0.15, most=2)
    weak_margin: float = option(0.1, most=2)
    invert_below: float = option(1 / 6, least=-1, most=1)
    reselect_s: float = option(60.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._even, self._smoothed, self._detrended = EvenCsi(), Carry(), Carry()
        self._usual = np.zeros((0, 1), np.complex64)
        self._selected = np.zeros(0, np.intp)
        self._selected_at_s = -math.inf

    def estimate(self, window: Window) -> Estimate:
        csi, t = self._even(window), window.grid(RATE_HZ)
        if window.is_due(self._selected_at_s, self.reselect_s):
            streams, self._selected_at_s = self._reselect(t, csi), window.end_s
        else:
            streams = self._preprocess(t, csi, self._selected)
        peaks, _ = self._peaks(streams)
        waveform = Waveform(t, self.fuse(streams, streams[peaks.argmax()]))
        details = {
            "streams": len(streams),
            "peak": peaks.max(),
            "selected_at_s": self._selected_at_s,
            "_sure": peaks.max() >= _SURE_PEAK and window.duration_s >= _SURE_WINDOW_S,
        }
        if not peaks.any():
            self._selected_at_s = -math.inf
        return Estimate(spectral_rate_bpm(waveform, self.band_hz), waveform, details)

    def _reselect(self, t: Floats, csi: Complex) -> Real:
        """Preprocesses every stream afresh, and goes on with the best."""
        self._usual = _ratios(csi).mean(-1, keepdims=True)
        self._smoothed.forget()
        self._detrended.forget()
        streams = self._preprocess(t, csi, slice(None))
        self._selected = self.select(streams)
        self._smoothed.keep_streams(self._selected)
        self._detrended.keep_streams(self._selected)
        return streams[self._selected]

    def _preprocess(self, t: Floats, csi: Complex, selected: Indices | slice) -> Real:
        """Section III-C. A phase starts from its usual value, which keeps it clear of the wrap."""

        def clean(part: Complex) -> Real:
            ratios = _ratios(part)
            streams = np.abs(ratios)
            if len(part) > 1:
                streams = np.concatenate([streams, np.angle(ratios * self._usual.conj())])
            streams = despike(streams[selected], self.hampel_s, self.hampel_sigmas)
            return smooth(streams, self.savgol_s, order=3)

        def detrend(part: Real) -> Real:
            return part - despike(part, self.detrend_s, n_sigmas=0)

        reach_s = (self.hampel_s + self.savgol_s) / 2
        smoothed = self._smoothed.filter(t, csi, self._even.settled_s, reach_s, clean)
        settled_s, reach_s = self._smoothed.settled_s, self.detrend_s / 2
        return self._level(self._detrended.filter(t, smoothed, settled_s, reach_s, detrend))

    def _level(self, streams: NDArray) -> NDArray:
        """Eq. 3 over the whole window too: someone who crosses the link outlasts a short one.

        The streams are then z-scored, and a constant one becomes zeros.
        """
        sizes, samples = np.abs(streams), streams.shape[1]
        sizes.partition(samples // 2)
        lower = sizes[:, : (samples + 1) // 2].max(1)
        limit = self.hampel_sigmas * MAD_TO_SIGMA / 2 * (lower + sizes[:, samples // 2])[:, None]
        level = np.maximum(np.minimum(streams, limit, out=sizes), -limit, out=sizes)
        level -= (level @ np.full(samples, 1 / samples, np.float32))[:, None]
        level *= share(samples**0.5, np.sqrt(level[:, None] @ level[..., None])[:, 0]).astype("f4")
        return level

    def _peaks(self, streams: NDArray) -> tuple[NDArray, NDArray]:
        """Each amplitude spectrum's peak in the band: its height (1.41 for a sine) and its bin."""
        samples = streams.shape[-1]
        size = padded_size(samples)
        first, last = (round(hz / RATE_HZ * size) for hz in widen(self.band_hz))
        spectra = band_amplitudes(streams, range(first, last + 1))
        return 2 / samples * spectra.max(1), (first + spectra.argmax(1)) * samples / size

    def select(self, streams: NDArray) -> Indices:
        """Algorithm 1."""
        peaks, bins = self._peaks(streams)
        margin = self.strong_margin if peaks.max() > _STRONG_PEAK else self.weak_margin
        chosen = peaks >= peaks.max() - margin
        # At a blind spot a stream shows twice the rate, and as purely. None shows half of it.
        slower = chosen & (peaks >= _PURE_PEAK) & (np.abs(2 * bins - bins[peaks.argmax()]) < 0.5)
        return np.flatnonzero(slower if slower.any() else chosen)

    def fuse(self, streams: NDArray, reference: NDArray) -> NDArray:
        """Align and sum. Between z-scored streams, distance is a function of correlation."""
        correlation = streams @ reference / len(reference)
        return np.where(correlation < self.invert_below, -1, 1).astype(streams.dtype) @ streams


def _ratios(csi: Complex) -> Complex:
    """Of each pair of antennas (eq. 1), or else of distant tones."""
    antennas, tones, samples = csi.shape
    if antennas == 1:
        return kernels.csi_ratio(csi[0], np.roll(csi[0], tones // 2, axis=0))
    first, second = csi.take(np.array([*combinations(range(antennas), 2)]).T, axis=0)
    return kernels.csi_ratio(first, second).reshape(-1, samples)
