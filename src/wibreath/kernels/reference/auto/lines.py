"""How far a spectral line stands above the room's own background, rate by rate."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wibreath.arrays import Floats, Real
from wibreath.kernels import tuning
from wibreath.kernels.line_tables import SpectrumTables
from wibreath.kernels.reference.auto.series import inverse_cholesky


@dataclass(frozen=True)
class LineSpectra:
    """The evidence for each rate, over each span of time.

    Attributes:
        parts: [spans, 2, rates, components]: cosine and sine parts.
        contrast: [spans, rates]: the best mixture's power over its background's. Noise gives 4.
        power: [spans, rates]: of all components together, in units of the noise.
        periodicity: [spans, rates]: share of that power in a rate's harmonics, less that between.
    """

    parts: Floats
    contrast: Floats
    power: Floats
    periodicity: Floats

    def mixture(self, whitening: Floats, index: int) -> Floats:
        """The weights of the components that show the line at `index` best."""
        parts = np.concatenate(self.parts[1:, :, index]) @ whitening[index].T
        return np.linalg.eigh(parts.T @ parts)[1][:, -1] @ whitening[index]


def fourier(slopes: Floats, cosines: Real, sines: Real) -> Floats:
    """[2, rates, components]. Folded about their middle, the samples take half the products."""
    half = (len(slopes) + 1) // 2
    tapered = np.zeros((2 * half, slopes.shape[1]), np.float32)
    tapered[: len(slopes)] = slopes * _taper(len(slopes))
    late, early = tapered[half:], tapered[half - 1 :: -1]
    return np.array(
        [cosines[:half].T @ (late + early), sines[:half].T @ (late - early)], np.float64
    )


def background_whitening(parts: Floats, spectrum: SpectrumTables) -> Floats:
    """[rates, components, components]: whitens what lies around each rate in one span's parts."""
    cross = parts.transpose(1, 2, 0) @ parts.transpose(1, 0, 2) / 2
    background = (spectrum.neighbours.T @ cross.reshape(len(cross), -1)).reshape(cross.shape)
    identity = np.eye(cross.shape[1])
    loaded = background * (1 + tuning.BACKGROUND_LOADING * identity)
    return inverse_cholesky(loaded + tuning.BACKGROUND_FLOOR * identity)


def measure(parts: Floats, whitening: Floats, spectrum: SpectrumTables) -> LineSpectra:
    phasors = whitening @ (parts[:, 0] + 1j * parts[:, 1]).transpose(1, 2, 0)
    # A chest moves all components in step, so their weights are real.
    best = (abs(phasors) ** 2).sum(axis=1) + abs((phasors**2).sum(axis=1))
    power = (parts**2).sum(axis=(1, 3)) + 1e-12
    return LineSpectra(
        parts, best.T / 4, power, power @ spectrum.comb / power.sum(axis=1, keepdims=True)
    )


@lru_cache(maxsize=64)
def _taper(samples: int) -> Floats:
    """A Tukey window of unit energy, as a column."""
    edge = np.minimum(np.arange(1, samples + 1), np.arange(samples, 0, -1))
    taper = np.sin(np.pi / 2 * np.minimum(1, edge / (tuning.TAPER_SHARE * samples))) ** 2
    return taper[:, None] / np.linalg.norm(taper)
