"""Weights for a row of antennas (Song et al. 2022, section 3).

CSI is [tones, antennas, samples] here, evenly spaced at `RATE_HZ`.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wibreath import kernels
from wibreath.arrays import Complex, Real
from wibreath.methods.published import spectra
from wibreath.methods.published.streams import RATE_HZ

ANGLES_DEG = np.arange(-80.0, 81.0)

_NULL_STEPS = 4
_NULL_RIDGE = 1e-4
_LEAST_GAIN = 1e-3
_FAINTEST_BEAM = 1e-12


@lru_cache(maxsize=4)
def steering(antennas: int, spacing: float) -> Complex:
    """How a wave from each of `ANGLES_DEG` reaches each antenna (A of eq. 2)."""
    turns = spacing * np.outer(np.arange(antennas), np.sin(np.radians(ANGLES_DEG)))
    return np.exp(-2j * np.pi * turns).astype(np.complex64)


def null_weights(csi: NDArray, band_hz: tuple[float, float]) -> Complex:
    """Algorithm 1: for each tone, the beam whose amplitude has the least DSER.

    Near given weights the amplitude is linear in them, so each step is a least-squares problem.
    """
    csi = csi.astype(np.complex64, copy=False)
    tones, antennas, samples = csi.shape
    low, high = (hz / RATE_HZ * samples for hz in band_hz)
    bins = range(math.ceil(low - 1e-9), math.floor(high + 1e-9) + 1)
    band, mean = spectra.waves(samples, samples, bins), np.ones((samples, 1), np.float32)
    weights, identity = csi.sum(-1).conj(), np.eye(2 * antennas)
    for _ in range(_NULL_STEPS):
        beam = (_unit(weights)[:, None] @ csi).conj()
        turned = csi * (beam * (1 / (samples * np.maximum(np.abs(beam), _FAINTEST_BEAM))))
        parts = np.concatenate([turned.real, turned.imag], 1).reshape(-1, samples)
        level, moving = (
            (parts @ table).astype(np.float64).reshape(tones, 2 * antennas, table.shape[1])
            for table in (mean, band)
        )
        # Without a ridge, large weights would trade the breathing for noise.
        ridge = _NULL_RIDGE * (level.transpose(0, 2, 1) @ level) + 1e-12
        best = np.linalg.solve(moving @ moving.transpose(0, 2, 1) + ridge * identity, level)[..., 0]
        weights = (best[:, :antennas] - 1j * best[:, antennas:]).astype(np.complex64)
    return _unit(weights)


def divide_by_null(csi: NDArray, weights: Complex) -> Complex:
    """Eq. 5 for each antenna. Any beam over the null beam is a weighted sum of these."""
    null = weights[:, None] @ csi
    return kernels.csi_ratio(csi, null.repeat(csi.shape[1], axis=1))


def split_static(csi: NDArray) -> tuple[NDArray, NDArray]:
    """Each tone's static vector at unit length, and what moves at right angles to it.

    Movement along it cannot be told from a packet's gain and phase, or from a leak in the null.
    """
    mean = csi.sum(-1) / csi.shape[-1]
    scale = _inverse_length(mean)
    static = mean * scale
    across = np.eye(csi.shape[1], dtype=np.float32) - static[..., None] * static.conj()[:, None]
    return static, (across * scale[..., None]) @ csi


def scan(lines: NDArray, static: NDArray, waves: NDArray) -> Real:
    """The energy of each delay-and-sum beam (eq. 3), as [frequencies, angles].

    Args:
        lines: Spectra of what moves, [frequencies, signs of frequency, tones, antennas].
        static: From `split_static`. A beam loses its part along this, so its gain is restored.
        waves: From `steering`.
    """
    gain = len(waves) * (1 + _LEAST_GAIN) - np.abs(static.conj() @ waves) ** 2
    # Products of antennas, summed over signs and tones, take less work than every beam would.
    products = lines[..., None] * lines[..., None, :].conj()
    pairs = (waves[:, None] * waves.conj()).reshape(-1, waves.shape[1])
    steered = _parts(pairs.T)[:, None] / gain.T[..., None]
    return np.maximum(_parts(products.sum(1)) @ steered.reshape(len(steered), -1).T, 0)


def _parts(values: Complex) -> Real:
    return np.ascontiguousarray(values).reshape(len(values), -1).view(np.float32)


def _inverse_length(vectors: Complex) -> NDArray:
    return 1 / np.maximum(np.hypot.reduce(np.abs(vectors), -1, keepdims=True), _FAINTEST_BEAM)


def _unit(vectors: Complex) -> Complex:
    return vectors * _inverse_length(vectors)
