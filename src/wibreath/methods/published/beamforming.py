"""Beams steered across the room, each divided by one that nulls breathing (Song et al. 2022)."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath import kernels
from wibreath.arrays import Complex, Floats, Indices, Real
from wibreath.errors import WibreathError
from wibreath.methods.base import Estimate, Method, Window, option
from wibreath.methods.published import spectra
from wibreath.methods.published.beams import (
    ANGLES_DEG,
    divide_by_null,
    null_weights,
    scan,
    split_static,
    steering,
)
from wibreath.methods.published.rates import acf_rate_bpm, widen
from wibreath.methods.published.streams import RATE_HZ, EvenCsi, detrend, share
from wibreath.reading import Waveform

# Half the width of a spectral line under a Hann window, in cycles a window.
_LINE_WIDTH = 2.0
_ABOVE_FLOOR = 5.0
_PACE_BPM, _HARMONIC_BPM = 6.0, 2.0


class AngleRateSpectrum(NamedTuple):
    """Energy as [rates, angles], at most 1, and the (rate_bpm, angle_deg) of each person in it."""

    rate_bpm: Floats
    angle_deg: Floats
    energy: Floats
    people: list[tuple[float, float | None]]


@dataclass
class Beamforming(Method):
    """Finds each breathing person's rate and direction with a row of antennas.

    Attributes:
        band_hz: The slowest and the fastest breathing to look for.
        spacing: Between antennas, in wavelengths.
        phase_offsets_deg: The phase that each antenna's receiver adds. Angles are true only if
            this is given, or if there is none.
        tones: How many of the best tones to use.
        threshold: A peak must pass this point between the least and the greatest energy.
        reselect_s: Seconds for which the tones and their null beams stand.
    """

    default_window_s: ClassVar[float] = 30.0
    min_antennas: ClassVar[int] = 2

    band_hz: tuple[float, float] = (0.1, 0.5)
    spacing: float = option(0.5, least=0.01, most=10)
    phase_offsets_deg: tuple[float, ...] = ()
    tones: int = option(10, least=1, most=256)
    threshold: float = option(0.05, most=1)
    reselect_s: float = option(5.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(isinstance(x, int | float) and np.isfinite(x) for x in self.phase_offsets_deg):
            raise WibreathError(f"phase_offsets_deg must be numbers, not {self.phase_offsets_deg}")
        self._even = EvenCsi()
        self._selected, self._nulls = np.zeros(0, np.intp), np.zeros((0, 0), np.complex64)
        self._selected_at_s = -math.inf

    def estimate(self, window: Window) -> Estimate:
        csi = self._even(window).transpose(1, 0, 2)
        if window.is_due(self._selected_at_s, self.reselect_s):
            self._selected, self._selected_at_s = self._best_tones(csi), window.end_s
            self._nulls = null_weights(self._calibrate(csi[self._selected]), self.band_hz)
        csi = self._calibrate(csi[self._selected])
        static, moving = split_static(divide_by_null(csi, self._nulls))
        rates_bpm, lines = _spectra(moving, widen(self.band_hz))
        waves = steering(csi.shape[1], self.spacing)
        energy = scan(lines, static, waves)
        if not energy.any():
            self._selected_at_s = -math.inf
            return Estimate(None)

        rows = self._candidates(energy.max(1), rates_bpm, lines)
        # Two antennas cannot both cancel the packets' phase and compare directions.
        directional = np.count_nonzero(csi.any(axis=(0, 2))) > 2
        people = [
            (
                _timed_rate_bpm(waves[:, direction].conj() @ moving, rates_bpm[row]),
                float(ANGLES_DEG[direction]) if directional else None,
            )
            for row, direction in zip(rows, energy[rows].argmax(1), strict=True)
        ]
        details = {
            "angle_deg": people[0][1],
            "people": [{"rate_bpm": rate, "angle_deg": angle} for rate, angle in people],
            "_spectrum": AngleRateSpectrum(rates_bpm, ANGLES_DEG, energy / energy.max(), people),
        }
        chest = _band_pass(_chest(moving, lines[rows[0]]), widen(self.band_hz))
        return Estimate(people[0][0], Waveform(window.grid(RATE_HZ), chest), details)

    def _best_tones(self, csi: NDArray) -> Indices:
        """The tones with the highest dynamic signal energy ratio (definition 1)."""
        energy = kernels.band_energy(split_static(csi)[1], RATE_HZ, self.band_hz)
        dser = share(energy.within.sum(1), np.sum(energy, (0, 2)))
        return dser.argsort(kind="stable")[-self.tones :]

    def _calibrate(self, csi: NDArray) -> Complex:
        antennas, offsets_deg = csi.shape[1], self.phase_offsets_deg
        if not offsets_deg:
            return csi
        if len(offsets_deg) != antennas:
            raise WibreathError(
                f"phase_offsets_deg needs one value for each of {antennas} antennas, "
                f"not {len(offsets_deg)}"
            )
        return csi * np.exp(-1j * np.radians(offsets_deg)).astype(np.complex64)[:, None]

    def _candidates(self, curve: NDArray, rates_bpm: NDArray, lines: NDArray) -> list[int]:
        """Section 4.2's frequency scan: one peak for each person, the strongest first."""
        peaks = 1 + ((curve[1:-1] > curve[:-2]) & (curve[1:-1] >= curve[2:])).nonzero()[0]
        if not len(peaks):
            return [int(curve.argmax())]
        strongest, *others = peaks[np.argsort(-curve[peaks])]
        floor = np.sort(curve)[len(curve) // 4]
        limit = max(floor + self.threshold * (curve[strongest] - floor), _ABOVE_FLOOR * floor)
        found = [strongest]
        for peak in others:
            if curve[peak] < limit:
                break
            # Harmonics and changes of pace make peaks too, but with a known person's pattern.
            related = [row for row in found if _is_near_multiple(rates_bpm[peak], rates_bpm[row])]
            unexplained = _unexplained_share(lines[peak], lines[related]) if related else 1
            if curve[peak] * unexplained >= limit:
                found.append(peak)
        return found


def _spectra(moving: NDArray, band_hz: tuple[float, float]) -> tuple[NDArray, NDArray]:
    """Rates across the band, and their lines as [rates, signs of frequency, tones, antennas]."""
    samples = moving.shape[-1]
    size = spectra.padded_size(samples)
    first, last = (int(hz / RATE_HZ * size) for hz in band_hz)
    bins = range(max(first, 1), last + 2)
    found = spectra.band_spectrum(detrend(_parts(moving)) * _hann(samples), bins)
    real, imag = found.reshape(2, *moving.shape[:-1], -1)
    lines = np.array([real + 1j * imag, (real - 1j * imag).conj()]).transpose(3, 0, 1, 2)
    return 60 * RATE_HZ / size * np.arange(bins.start, bins.stop), lines


def _parts(streams: Complex) -> Real:
    """All real parts and then all imaginary ones, as [streams, samples]."""
    return np.concatenate([streams.real, streams.imag]).reshape(-1, streams.shape[-1])


@lru_cache(maxsize=4)
def _hann(samples: int) -> Real:
    return np.hanning(samples + 1)[:-1].astype(np.float32)


def _is_near_multiple(rate_bpm: float, known_bpm: float) -> bool:
    multiple = max(round(rate_bpm / known_bpm), 1)
    return abs(rate_bpm - multiple * known_bpm) < (_HARMONIC_BPM if multiple > 1 else _PACE_BPM)


def _unexplained_share(line: NDArray, known: NDArray) -> float:
    """The share of a line's energy outside the known lines' patterns over tones and antennas."""
    *_, patterns = np.linalg.svd(known.reshape(2 * len(known), -1), full_matrices=False)
    shared = line.reshape(2, -1) @ patterns[: len(known)].conj().T
    return 1 - float(np.linalg.norm(shared) / np.linalg.norm(line)) ** 2


def _chest(moving: NDArray, line: NDArray) -> NDArray:
    """Real and imaginary parts of all streams, summed in step with one spectral line."""
    positive, negative = line[0], line[1].conj()
    phasors = np.concatenate([positive + negative, (positive - negative) / 1j]).ravel()
    weights = (phasors * np.exp(-0.5j * np.angle(phasors @ phasors))).real.astype(np.float32)
    return detrend(weights @ _parts(moving))


def _timed_rate_bpm(beam: NDArray, near_bpm: float) -> float:
    """The rate in the autocorrelation of one steered beam, [tones, samples].

    So few antennas make a wide beam, so whoever breathes at another rate is filtered out first.
    """
    near_hz, half_hz = near_bpm / 60, _LINE_WIDTH * RATE_HZ / beam.shape[1]
    band_hz = (max(near_hz - half_hz, near_hz / 2), near_hz + half_hz)
    parts = _band_pass(detrend(_parts(beam)), band_hz)
    powers = np.einsum("ij,ij->i", parts, parts)
    correlation = share(powers, powers.sum()) @ kernels.acf(parts)
    return acf_rate_bpm(correlation, RATE_HZ, band_hz) or near_bpm


def _band_pass(values: NDArray, band_hz: tuple[float, float]) -> NDArray:
    low, high = (hz / RATE_HZ * spectra.padded_size(values.shape[-1]) for hz in band_hz)
    return spectra.band_pass(values, range(math.ceil(low - 1e-9), math.floor(high + 1e-9) + 1))
