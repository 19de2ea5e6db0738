"""RespirFi: the waveform and its direction from one antenna's amplitudes (section IV)."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from wibreath import kernels
from wibreath.arrays import Complex, Floats, Indices, Real
from wibreath.methods.base import Estimate, Method, Window, option
from wibreath.methods.carry import Carry
from wibreath.methods.published.polarity import early_share, inhalation_sign
from wibreath.methods.published.rates import interval_rate_bpm, spectral_rate_bpm
from wibreath.methods.published.streams import centred, grid_rate_hz, share, smooth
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
        band_hz: The slowest and the fastest breathing to look for.
        savgol_s, lowess_s: The filters' windows.
        percentile, least_bnr: A tone's breathing-to-noise ratio must pass both (eq. 8).
        similar: Similarities nearer to zero than this count as none (eq. 11).
        keep: Tones are fused if their score (eq. 12) is at least this part of the best.
        prominence: How far a peak must stand out, as a part of the waveform's range.
        most_early: Polarity is unknown if more of the power than this precedes the strongest path.
        reselect_s: Seconds for which the tones, their polarity and the biomarkers stand.
    """

    default_window_s: ClassVar[float] = 15.0

    band_hz: tuple[float, float] = (0.16, 0.5)
    savgol_s: float = option(0.11, most=60)
    lowess_s: float = option(0.75, least=0.01, most=60)
    percentile: float = option(80.0, most=100)
    least_bnr: float = option(2.0, most=1e6)
    similar: float = option(0.5, least=0.01, most=1)
    keep: float = option(0.8, most=1)
    prominence: float = option(0.1, most=1)
    most_early: float = option(0.015, most=1)
    reselect_s: float = option(5.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._amplitudes, self._smoothed, self._fused = Carry(axis=0), Carry(), Carry(axis=0)
        self._antenna = self._rate_hz = 0
        self._weights, self._selected_at_s = np.zeros(0, np.float32), -math.inf
        self._details: dict[str, Any] = {}

    def estimate(self, window: Window) -> Estimate:
        if due := window.is_due(self._selected_at_s, self.reselect_s):
            self._choose_input(window)
        rate_hz, t = self._rate_hz, window.grid(self._rate_hz)
        packets = self._packets(window)
        if due:
            self._reselect(window, *_thinned(window.t, packets, len(t)))
            self._fused.forget()
        # The filters are linear, so only the fused stream needs them at the full rate.
        fused = self._fused(window.t, window.end_s, lambda first: packets[first:] @ self._weights)
        fused = kernels.resample(*_thinned(window.t, fused, len(t)), t)
        fused = kernels.savgol(fused, *self._savgol())
        span = min(self.lowess_s / window.duration_s, 1)
        rate_bpm = self._rate_bpm(Waveform(t, kernels.lowess(fused, span)))
        if rate_bpm is None:
            self._selected_at_s = -math.inf
            return Estimate(None, details={"polarity": "unknown"})

        # LOWESS blunts a breath's turns, which pulls I:E toward 1. Once fused, less will do.
        waveform = Waveform(t, smooth(fused, _SHARP_BREATHS * 60 / rate_bpm, 3, rate_hz))
        if due:
            known = self._details["polarity"] == "known"
            self._details |= biomarkers(waveform, inhale_up=known, shortest_s=1 / self.band_hz[1])
            del self._details["rate_bpm"]
        return Estimate(rate_bpm, waveform, dict(self._details))

    def _choose_input(self, window: Window) -> None:
        antenna = _strongest_antenna(window.csi)
        rate_hz = grid_rate_hz(window, self._rate_hz, _LEAST_RATE_HZ, _MOST_RATE_HZ)
        if (antenna, rate_hz) != (self._antenna, self._rate_hz):
            self._antenna, self._rate_hz = antenna, rate_hz
            self._amplitudes.forget()
            self._smoothed.forget()

    def _packets(self, window: Window) -> Real:
        """The antenna's amplitudes without its gain as [packets, tones by frequency]."""

        def amplitudes(first: int) -> Real:
            new, freq_hz = kernels.amplitude(window.csi[first:, self._antenna]), window.freq_hz
            # A packet of zeros would be a dip far deeper than a breath, so a neighbour stands in.
            if 0 < len(heard := new.max(1).nonzero()[0]) < len(new):
                new = new[heard.take(heard.searchsorted(np.arange(len(new))), mode="clip")]
            if freq_hz is None or (freq_hz[1:] >= freq_hz[:-1]).all():
                return new
            return new[:, freq_hz.argsort(kind="stable")]

        return self._amplitudes(window.t, window.end_s, amplitudes)

    def _savgol(self) -> tuple[int, int]:
        taps = round(self.savgol_s * self._rate_hz) | 1
        return taps, min(taps - 1, 3)

    def _smooth(self, window: Window, packet_t: Floats, packets: Real, step: int) -> Real:
        """Every tone after both filters, at each `step`th point of the grid."""
        t, savgol = window.grid(self._rate_hz), self._savgol()
        t = t[-round(t[0] * self._rate_hz) % step :]
        width = self.lowess_s * self._rate_hz
        # How many outputs to either side of one share its inputs.
        reach = math.ceil((savgol[0] + width) / 2 / step) + 1

        def smooth_from(first: int) -> Real:
            start = max(first - reach, 0)
            grid = t[start * step :]
            some = slice(max(packet_t.searchsorted(grid[0]) - 1, 0), None)
            span = min(width / len(grid), 1)
            new = kernels.smooth_packets(packet_t[some], packets[some], grid, *savgol, span, step)
            return new[:, first - start :]

        settled_s = packet_t.item(-1) - reach * step / self._rate_hz
        return self._smoothed(t[::step], settled_s, smooth_from)

    def _reselect(self, window: Window, packet_t: Floats, packets: Real) -> None:
        """Finds the weights that fuse the tones, and says in the details what they rest on."""
        step = max(int(min(self.lowess_s, 1) * self._rate_hz / _SAMPLES_IN_SPAN), 1)
        amplitude = self._smooth(window, packet_t, packets, step)
        tones, bnr = self._select(amplitude, self._rate_hz / step)
        streams = centred(amplitude[tones])
        groups = np.zeros(len(amplitude), np.int8)
        groups[tones] = opposed_groups(streams, self.similar, self.keep)
        weights = np.zeros(len(amplitude), np.float32)
        # These z-score the streams, and flip one group.
        weights[tones] = share(groups[tones], np.sqrt(np.einsum("ij,ij->i", streams, streams)))

        sign, known = inhalation_sign(amplitude, groups, weights[tones] @ streams)
        csi = window.csi[:, self._antenna]
        known = known and bnr >= self.least_bnr and self._shows_polarity(csi, window.freq_hz)
        self._weights, self._selected_at_s = sign * weights, window.end_s
        self._details = {
            "polarity": "known" if known else "unknown",
            "bnr": bnr,
            "tones": int(np.count_nonzero(groups)),
        }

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


def opposed_groups(streams: NDArray, similar: float, keep: float) -> NDArray[np.int8]:
    """Eqs. 9 to 12: each stream's group as 1 or -1, or 0 if it fits neither well."""
    similarity = kernels.cosine_similarity(streams)
    labels = kernels.signed_clustering(similarity, similar)
    scores = labels * (similarity @ labels.astype(np.float32))
    return labels * (scores >= keep * scores.max())


def _thinned(t: Floats, packets: Real, points: int) -> tuple[Floats, Real]:
    """Means of neighbouring packets, where there are several for each point of the grid."""
    if (run := len(t) // points) > 1:
        t, packets = (
            x[len(x) % run :].reshape(-1, run, *x.shape[1:]).mean(1) for x in (t, packets)
        )
    return t, packets


def _strongest_antenna(csi: Complex) -> int:
    if csi.shape[1] == 1:
        return 0
    probe = csi[:: max(len(csi) // _PROBED_PACKETS, 1)]
    return int(np.abs(probe).sum((0, 2), dtype=np.float64).argmax())
