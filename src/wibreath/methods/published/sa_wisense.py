"""SA-WiSense: breathing without blind spots, from ratios between tones (section IV)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from wibreath import kernels
from wibreath.arrays import Complex, Floats, Mask, Real
from wibreath.methods.base import Estimate, Method, Window, option
from wibreath.methods.carry import Carry
from wibreath.methods.published.rates import acf_rate_bpm, spectral_rate_bpm
from wibreath.methods.published.streams import centred, grid_rate_hz, smooth
from wibreath.reading import Waveform

_LEAST_RATE_HZ, _MOST_RATE_HZ = 5, 120
_FRAME_S = 1.0
_PROBES = 8
_PHASE_AVERAGE_S = 0.1
_LEAST_STILL_SHARE = 0.5
# Eq. 26 sets no limit on the lag, and slower breathing still leaks into the SSNR's band.
_BELOW_BAND = 0.85
# How near a path must come to where it was: 0 is exactly, and 1 is as near as chance.
_RETURNED = 0.2
# A warm search has this share of the generations, times the share of its window that is new.
_WARM_SHARE = 0.5
# It draws on this many seeds in turn, as a new one's random numbers cost more than the search.
_SEEDS = 8
_X_Y_AND_SUM = np.array([[1, 0], [0, 1], [1, 1]], np.float32)


@dataclass
class SaWiSense(Method):
    """A genetic search finds the ratio of tones in which breathing stands out most from noise.

    Attributes:
        band_hz: The slowest and the fastest breathing to look for.
        motion_rad: A frame in which the ratios' phase moves further than this is left out.
        terms: How many tones the numerator sums (N).
        population, generations, seed: Of the search.
        warm_start: The search goes on from its last winner. False starts afresh, as the paper does.
        mu: Streams are combined if their SSNR is at least this part of the best.
        average_s, hampel_s, savgol_s: The filters' windows.
    """

    default_window_s: ClassVar[float] = 10.0

    band_hz: tuple[float, float] = (1 / 6, 0.5)
    motion_rad: float = option(2.0, least=0.01, most=100)
    terms: int = option(8, least=1, most=32)
    population: int = option(64, least=2, most=1000)
    generations: int = option(50, most=500)
    seed: int = option(0, most=2**32)
    mu: float = option(0.5, most=1)
    average_s: float = option(0.33, most=2)
    hampel_s: float = option(0.5, most=10)
    savgol_s: float = option(1.5, most=10)
    warm_start: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._even, self._rate_hz = Carry(), 0
        self._template, self._template_at_s = np.zeros((0, 0), np.complex64), -math.inf
        self._best: kernels.Combination | None = None
        self._searches, self._searched_at_s = 0, -math.inf

    def estimate(self, window: Window) -> Estimate:
        t, csi = self._even_csi(window)
        rate_hz = self._rate_hz
        still = self._still(csi, rate_hz)
        count = np.count_nonzero(still)
        # The monitor withholds a moving window's rate, unless it was asked for one from each.
        moving = count < _LEAST_STILL_SHARE * len(t)
        if gaps := not moving and count < len(t):
            csi = csi.compress(still, axis=1)

        best = self._search(csi, window)
        streams = kernels.csi_ratio(best.weights @ csi[best.numerators], csi)  # eq. 18
        ssnr = kernels.band_ssnr(streams, rate_hz, self.band_hz)
        if len(csi) < 2 or not (highest := ssnr.max()):
            return Estimate(None)
        weights = ssnr / highest * (ssnr >= self.mu * highest)
        combined = combine(streams, weights, max(int(self.average_s * rate_hz), 1))
        path = smooth(np.array([combined.real, combined.imag]), self.average_s, 0, rate_hz)
        wave = best_axis(path, rate_hz, self.band_hz) @ path
        wave = kernels.hampel(wave, round(self.hampel_s * rate_hz / 2))
        wave = smooth(wave, self.savgol_s, 3, rate_hz)

        details = {
            "ssnr_db": 10 * math.log10(max(best.ssnr, highest)),
            "streams": np.count_nonzero(weights),
            **({"motion": True} if moving else {"still_s": count / rate_hz}),
        }
        rate_bpm = self.rate_bpm(wave, rate_hz)
        if rate_bpm and self._is_doubled(rate_bpm, path, rate_hz):
            rate_bpm /= 2
        waveform = Waveform(t, np.interp(t, t[still], wave) if gaps else wave)
        return Estimate(rate_bpm, waveform, details)

    def _even_csi(self, window: Window) -> tuple[Floats, Complex]:
        """Times, and all antennas' tones without the timing errors that eq. 7 averages."""
        rate_hz = grid_rate_hz(window, self._rate_hz, _LEAST_RATE_HZ, _MOST_RATE_HZ)
        # The channel changes, so a template serves only for one window's time.
        if rate_hz != self._rate_hz or window.is_due(self._template_at_s, window.duration_s):
            self._template, self._template_at_s = _typical_packet(window.csi), window.end_s
            self._rate_hz = rate_hz
            self._even.forget()
        t = window.grid(rate_hz)
        freq_hz = np.arange(window.csi.shape[2]) if window.freq_hz is None else window.freq_hz

        def align(first: int) -> Complex:
            start = window.packet_before(t[first])
            aligned = kernels.align_packets(window.csi[start:], self._template, freq_hz)
            streams = aligned.reshape(len(aligned), -1).T
            return kernels.resample(window.t[start:], streams, t[first:])

        return t, self._even(t, window.t.item(-1), align)

    def _search(self, csi: Complex, window: Window) -> kernels.Combination:
        new_share = (window.end_s - self._searched_at_s) / window.duration_s
        # A winner that fits only noise would otherwise stay, so it goes with the template.
        warm = self.warm_start and self._template_at_s < window.end_s
        self._searches, self._searched_at_s = self._searches + 1 if warm else 0, window.end_s
        self._best = kernels.genetic_search(
            csi,
            self._rate_hz,
            self.band_hz,
            terms=self.terms,
            population=self.population,
            generations=math.ceil(self.generations * (_WARM_SHARE * new_share if warm else 1)),
            seed=self.seed + self._searches % _SEEDS,
            start=self._best if warm else None,
        )
        return self._best

    def rate_bpm(self, wave: NDArray, rate_hz: float) -> float | None:
        """Eq. 26, whose first peak is at lag 0. The spectrum's rate if there is no second."""
        lag_band_hz = (_BELOW_BAND * self.band_hz[0], self.band_hz[1])
        return acf_rate_bpm(kernels.acf(wave), rate_hz, lag_band_hz) or spectral_rate_bpm(
            Waveform(np.arange(len(wave)) / rate_hz, wave), self.band_hz
        )

    def _is_doubled(self, rate_bpm: float, path: Real, rate_hz: int) -> bool:
        """A deep breath draws most of a circle, whose shadow on an axis turns twice a breath."""
        lag = round(60 * rate_hz / rate_bpm)
        if rate_bpm / 2 < 60 * _BELOW_BAND * self.band_hz[0] or not 0 < lag < 0.4 * path.shape[1]:
            return False
        chance = path.var(1).sum()
        once, twice = (np.mean((path[:, n:] - path[:, :-n]) ** 2) / chance for n in (lag, 2 * lag))
        return bool(twice < _RETURNED < once - twice)

    def _still(self, csi: Complex, rate_hz: int) -> Mask:
        """Section IV-B1: which samples lie in frames where most ratios' phase stays put."""
        probes = csi[:: max(len(csi) // _PROBES, 1)]
        ratios = kernels.csi_ratio(probes, probes[np.arange(len(probes)) - len(probes) // 2])
        run = max(round(_PHASE_AVERAGE_S * rate_hz), 1)
        turns, runs_in_frame = _block_means(ratios, run), round(_FRAME_S * rate_hz / run)
        turns[:, 1:] *= turns[:, :-1].conj()
        phase = np.arctan2(turns.imag, turns.real).cumsum(1)
        starts = np.arange(0, phase.shape[1], runs_in_frame)
        swing = np.maximum.reduceat(phase, starts, 1) - np.minimum.reduceat(phase, starts, 1)
        still = (swing > self.motion_rad).sum(0) <= len(swing) // 2
        return still.take(np.arange(csi.shape[1]) // (run * runs_in_frame), mode="clip")


def combine(streams: Complex, weights: Real, run: int) -> Complex:
    """Eqs. 19 to 23, as one complex factor for each stream. It rests on means of `run` samples."""
    means = centred(_block_means(streams, run))
    # The angle that solves eq. 22 is that of the streams' inner product.
    turns = means.conj() @ means[weights.argmax()]
    sizes = np.abs(turns) * np.abs(means).max(1)
    return centred(kernels.csi_ratio(weights * turns, sizes) @ streams)


def best_axis(path: Real, rate_hz: int, band_hz: tuple[float, float]) -> Real:
    """Eq. 25, for [x and y, samples]. The SSNR along an axis is a ratio of two quadratic forms."""
    energy = kernels.band_energy(_X_Y_AND_SUM @ path, rate_hz, band_hz)
    (wxx, wyy, wxy), (axx, ayy, axy) = (
        (xx, yy, (both - xx - yy) / 2)
        for xx, yy, both in (energy.within.tolist(), energy.above.tolist())
    )
    # In a very clean signal, the faint bend across an arc would win, at twice the rate.
    floor = 1e-4 * (axx + ayy) + 1e-3 * (wxx + wyy) or 1
    axx, ayy = axx + floor, ayy + floor
    # The best ratio is the larger root of det(within - ratio * above).
    scale, middle = axx * ayy - axy**2, (wxx * ayy + wyy * axx) / 2 - wxy * axy
    best = (middle + math.sqrt(max(middle**2 - scale * (wxx * wyy - wxy**2), 0))) / scale
    angle = math.atan2(2 * (wxy - best * axy), wxx - wyy - best * (axx - ayy)) / 2
    return np.array([math.cos(angle), math.sin(angle)], np.float32)


def _typical_packet(csi: Complex) -> Complex:
    """Of a few packets, the one whose amplitudes are most like the others', so no damaged one."""
    probes = csi[:: max(len(csi) // _PROBES, 1)]
    shapes = kernels.amplitude(probes.reshape(len(probes), -1))
    return probes[(shapes @ shapes.sum(0)).argmax()].copy()


def _block_means(streams: Complex, run: int) -> Complex:
    blocks = streams[:, : streams.shape[1] // run * run].reshape(len(streams), -1, run)
    return blocks @ np.full(run, 1 / run, np.complex64)
