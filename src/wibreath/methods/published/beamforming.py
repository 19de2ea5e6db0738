"""Beams steered across the room, each divided by one that nulls breathing (Song et al. 2022)."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from wibreath import kernels
from wibreath.arrays import Floats
from wibreath.errors import WibreathError, check_fields
from wibreath.methods.base import Estimate, Method, Window
from wibreath.methods.published.beams import (
    ANGLES_DEG,
    divide_by_null,
    scan,
    split_static,
    steering,
)
from wibreath.methods.published.rates import acf_rate_bpm, widen
from wibreath.methods.published.streams import RATE_HZ, EvenCsi, share
from wibreath.reading import Waveform

_PADDING = 4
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
        spacing: Between antennas, in wavelengths.
        phase_offsets_deg: The phase that each antenna's receiver adds. Angles are true only if
            this is given, or if there is none.
        tones: How many of the best tones to use.
        threshold: A peak must pass this point between the least and the greatest energy.
    """

    default_window_s: ClassVar[float] = 30.0
    min_antennas: ClassVar[int] = 2

    band_hz: tuple[float, float] = (0.1, 0.5)
    spacing: float = 0.5
    phase_offsets_deg: tuple[float, ...] = ()
    tones: int = 10
    threshold: float = 0.05

    def __post_init__(self) -> None:
        check_fields(self, spacing=(0.01, 10), tones=(1, 256), threshold=(0, 1))
        if not all(isinstance(x, int | float) and np.isfinite(x) for x in self.phase_offsets_deg):
            raise WibreathError(f"phase_offsets_deg must be numbers, not {self.phase_offsets_deg}")
        self._even = EvenCsi()

    def estimate(self, window: Window) -> Estimate:
        csi = self._calibrate(self._best_tones(self._even(window).transpose(1, 0, 2)))
        static, moving = split_static(divide_by_null(csi, self.band_hz))
        rates_bpm, lines = _spectra(moving, widen(self.band_hz))
        waves = steering(csi.shape[1], self.spacing)
        energy = scan(lines, static, waves)
        if not energy.any():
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

    def _best_tones(self, csi: NDArray) -> NDArray:
        """The tones with the highest dynamic signal energy ratio (definition 1)."""
        energy = kernels.band_energy(split_static(csi)[1], RATE_HZ, self.band_hz)
        dser = share(energy.within.sum(1), np.sum(energy, (0, 2)))
        return csi[dser.argsort(kind="stable")[-self.tones :]]

    def _calibrate(self, csi: NDArray) -> NDArray[np.complex128]:
        antennas = csi.shape[1]
        offsets_deg = self.phase_offsets_deg or (0.0,) * antennas
        if len(offsets_deg) != antennas:
            raise WibreathError(
                f"phase_offsets_deg needs one value for each of {antennas} antennas, "
                f"not {len(offsets_deg)}"
            )
        return csi * np.exp(-1j * np.radians(offsets_deg))[:, None]

    def _candidates(self, curve: NDArray, rates_bpm: NDArray, lines: NDArray) -> list[int]:
        """Section 4.2's frequency scan: one peak for each person, the strongest first."""
        peaks, _ = signal.find_peaks(curve)
        if not len(peaks):
            return [int(curve.argmax())]
        strongest, *others = peaks[np.argsort(-curve[peaks])]
        floor = np.percentile(curve, 25)
        limit = max(floor + self.threshold * (curve[strongest] - floor), _ABOVE_FLOOR * floor)
        found = [strongest]
        for peak in others:
            # Harmonics and changes of pace make peaks too, but with a known person's pattern.
            related = [row for row in found if _is_near_multiple(rates_bpm[peak], rates_bpm[row])]
            unexplained = _unexplained_share(lines[peak], lines[related]) if related else 1
            if curve[peak] * unexplained >= limit:
                found.append(peak)
        return found


def _spectra(moving: NDArray, band_hz: tuple[float, float]) -> tuple[NDArray, NDArray]:
    """Rates across the band, and their lines as [rates, signs of frequency, tones, antennas]."""
    samples = moving.shape[-1]
    size = fft.next_fast_len(_PADDING * samples)
    first, last = (int(hz / RATE_HZ * size) for hz in band_hz)
    bins = np.arange(max(first, 1), last + 2)
    lines = fft.fft(signal.detrend(moving) * signal.windows.hann(samples, sym=False), size)
    return 60 * RATE_HZ * bins / size, np.moveaxis(lines, -1, 0)[np.c_[bins, -bins]]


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
    parts = np.concatenate([moving.real, moving.imag]).reshape(-1, moving.shape[-1])
    positive, negative = line[0], line[1].conj()
    phasors = np.concatenate([positive + negative, (positive - negative) / 1j]).ravel()
    return signal.detrend((phasors * np.exp(-0.5j * np.angle(phasors @ phasors))).real @ parts)


def _timed_rate_bpm(beam: NDArray, near_bpm: float) -> float:
    """The rate in the autocorrelation of one steered beam, [tones, samples].

    So few antennas make a wide beam, so whoever breathes at another rate is filtered out first.
    """
    near_hz, half_hz = near_bpm / 60, _LINE_WIDTH * RATE_HZ / beam.shape[1]
    band_hz = (max(near_hz - half_hz, near_hz / 2), near_hz + half_hz)
    parts = _band_pass(signal.detrend(np.vstack([beam.real, beam.imag])), band_hz)
    powers = parts.var(1)
    correlation = share(powers, powers.sum()) @ kernels.acf(parts)
    return acf_rate_bpm(correlation, RATE_HZ, band_hz) or near_bpm


def _band_pass(values: NDArray, band_hz: tuple[float, float]) -> NDArray:
    samples = values.shape[-1]
    size = fft.next_fast_len(_PADDING * samples, real=True)
    freq_hz = fft.rfftfreq(size, 1 / RATE_HZ)
    inside = (freq_hz >= band_hz[0]) & (freq_hz <= band_hz[1])
    return fft.irfft(fft.rfft(values, size) * inside, size)[..., :samples]
