"""RespirFi: the waveform and its direction from one antenna's amplitudes (section IV)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from wibreath import kernels
from wibreath.arrays import Complex, Indices, Real
from wibreath.errors import check_fields
from wibreath.methods.base import Estimate, Method, Window
from wibreath.methods.published.polarity import early_share, inhalation_sign
from wibreath.methods.published.rates import interval_rate_bpm, spectral_rate_bpm
from wibreath.methods.published.streams import share, smooth, zscore
from wibreath.reading import Waveform
from wibreath.vitals.biomarkers import biomarkers
from wibreath.vitals.breaths import breath_peaks, peak_times_s

_LEAST_RATE_HZ, _MOST_RATE_HZ = 10, 100
_PROBED_PACKETS = 16
_SHARP_BREATHS = 0.17
# This many samples to a LOWESS window hold all that it leaves.
_SAMPLES_IN_SPAN = 7
# On a 20 MHz channel, eq. 6 asks for a detour of 3.8 m, which few rooms give.
_POLARITY_BANDWIDTH_HZ = 30e6
_USUAL_SPACING_HZ = 312.5e3


@dataclass
class RespirFi(Method):
    """As the chest moves, some tones rise and others fall. Both groups are found and fused.

    Attributes:
        savgol_s, lowess_s: The filters' windows.
        percentile, least_bnr: A tone's breathing-to-noise ratio must pass both (eq. 8).
        similar: Similarities nearer to zero than this count as none (eq. 11).
        keep: Tones are fused if their score (eq. 12) is at least this part of the best.
        prominence: How far a peak must stand out, as a part of the waveform's range.
        most_early: Polarity is unknown if more of the power than this precedes the strongest path.
    """

    default_window_s: ClassVar[float] = 15.0

    band_hz: tuple[float, float] = (0.16, 0.5)
    savgol_s: float = 0.11
    lowess_s: float = 0.75
    percentile: float = 80.0
    least_bnr: float = 2.0
    similar: float = 0.5
    keep: float = 0.8
    prominence: float = 0.1
    most_early: float = 0.015

    def __post_init__(self) -> None:
        check_fields(
            self,
            savgol_s=(0, 60),
            lowess_s=(0.01, 60),
            percentile=(0, 100),
            least_bnr=(0, 1e6),
            similar=(0.01, 1),
            keep=(0, 1),
            prominence=(0, 1),
            most_early=(0, 1),
        )

    def estimate(self, window: Window) -> Estimate:
        rate_hz = min(max(round(window.packet_rate_hz), _LEAST_RATE_HZ), _MOST_RATE_HZ)
        t = window.grid(rate_hz)
        csi = _strongest_antenna(window.csi)
        packet_t, packets = _amplitudes(window, csi, len(t))
        taps, span = round(self.savgol_s * rate_hz) | 1, min(self.lowess_s / window.duration_s, 1)
        savgol = taps, min(taps - 1, 3)
        step = max(int(min(self.lowess_s, 1) * rate_hz / _SAMPLES_IN_SPAN), 1)
        amplitude = kernels.smooth_packets(packet_t, packets, t, *savgol, span, step)

        tones, bnr = self._select(amplitude, rate_hz / step)
        streams = amplitude[tones]
        streams -= streams.mean(1, keepdims=True)
        groups = np.zeros(len(amplitude), np.int8)
        groups[tones] = self._group(streams)
        weights = np.zeros(len(amplitude), np.float32)
        weights[tones] = _fusion_weights(streams, groups[tones])

        sign, known = inhalation_sign(amplitude, groups, weights[tones] @ streams)
        known = known and bnr >= self.least_bnr and self._shows_polarity(csi, window.freq_hz)
        # The filters are linear, so only the fused stream needs them at the full rate.
        fused = kernels.savgol(kernels.resample(packet_t, sign * (packets @ weights), t), *savgol)
        rate_bpm = self._rate_bpm(Waveform(t, kernels.lowess(fused, span)))
        if rate_bpm is None:
            return Estimate(None, details={"polarity": "unknown"})

        # LOWESS blunts a breath's turns, which pulls I:E toward 1. Once fused, less will do.
        sharp = smooth(fused, _SHARP_BREATHS * 60 / rate_bpm, 3, rate_hz)
        waveform = Waveform(t, zscore(sharp))
        marks = biomarkers(waveform, inhale_up=known, shortest_s=1 / self.band_hz[1])
        details = {
            "polarity": "known" if known else "unknown",
            "bnr": bnr,
            "tones": np.count_nonzero(groups),
            **{name: value for name, value in marks.items() if name != "rate_bpm"},
        }
        return Estimate(rate_bpm, waveform, details)

    def _shows_polarity(self, csi: NDArray, freq_hz: NDArray | None) -> bool:
        """Whether the channel is wide enough, and its strongest path is its shortest."""
        if freq_hz is None:
            freq_hz = np.arange(csi.shape[1]) * _USUAL_SPACING_HZ
        wide = np.ptp(freq_hz) >= _POLARITY_BANDWIDTH_HZ
        return bool(wide and early_share(csi[len(csi) // 2], freq_hz) <= self.most_early)

    def _rate_bpm(self, waveform: Waveform) -> float | None:
        """Section V-B, or the spectrum's rate if there are not two peaks."""
        peaks = breath_peaks(waveform, 1 / self.band_hz[1], self.prominence)
        rate_bpm = interval_rate_bpm(peak_times_s(waveform, peaks))
        return rate_bpm or spectral_rate_bpm(waveform, self.band_hz)

    def _select(self, amplitude: NDArray, rate_hz: float) -> tuple[Indices, float]:
        """Eqs. 7 and 8, and the best ratio. If no tone reaches the floor, the floor is waived."""
        energy = kernels.band_energy(amplitude, rate_hz, self.band_hz)
        bnr = share(energy.within, energy.below + energy.above)
        floor = self.least_bnr if bnr.max() >= self.least_bnr else 0
        rank = math.ceil(self.percentile / 100 * (len(bnr) - 1))
        limit = max(np.partition(bnr, rank)[rank], floor)
        return np.flatnonzero(bnr >= limit), float(bnr.max())

    def _group(self, streams: NDArray) -> NDArray[np.int8]:
        """Eqs. 9 to 12: each stream's group as 1 or -1, or 0 if it fits neither well."""
        similarity = kernels.cosine_similarity(streams)
        labels = kernels.signed_clustering(similarity, self.similar)
        scores = labels * (similarity @ labels.astype(np.float32))
        return labels * (scores >= self.keep * scores.max())


def _fusion_weights(streams: NDArray, groups: NDArray[np.int8]) -> Real:
    """Weights that z-score centred streams and flip one group."""
    return share(groups, np.sqrt(np.einsum("ij,ij->i", streams, streams))).astype(np.float32)


def _strongest_antenna(csi: Complex) -> Complex:
    if csi.shape[1] == 1:
        return csi[:, 0]
    probe = csi[:: max(len(csi) // _PROBED_PACKETS, 1)]
    return csi[:, np.abs(probe).sum((0, 2), dtype=np.float64).argmax()]


def _amplitudes(window: Window, csi: NDArray, points: int) -> tuple[NDArray, Real]:
    """Times, and one antenna's `csi` without its gain as [packets, tones by frequency]."""
    t, amplitude = window.t, kernels.amplitude(csi)
    if (run := len(t) // points) > 1:
        t, amplitude = (
            x[len(x) % run :].reshape(-1, run, *x.shape[1:]).mean(1) for x in (t, amplitude)
        )
    if window.freq_hz is not None and (np.diff(window.freq_hz) < 0).any():
        amplitude = amplitude[:, window.freq_hz.argsort(kind="stable")]
    return t, amplitude
