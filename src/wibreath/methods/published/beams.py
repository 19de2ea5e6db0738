"""Weights for a row of antennas (Song et al. 2022, section 3).

CSI is [tones, antennas, samples] here, evenly spaced at `RATE_HZ`.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from wibreath import kernels
from wibreath.arrays import Complex, Floats
from wibreath.methods.published.streams import RATE_HZ, share

ANGLES_DEG = np.arange(-80.0, 81.0)

_NULL_STEPS = 4
_NULL_RIDGE = 1e-4
_LEAST_GAIN = 1e-3


def steering(antennas: int, spacing: float) -> NDArray[np.complex128]:
    """How a wave from each of `ANGLES_DEG` reaches each antenna (A of eq. 2)."""
    turns = spacing * np.outer(np.arange(antennas), np.sin(np.radians(ANGLES_DEG)))
    return np.exp(-2j * np.pi * turns)


def null_weights(csi: NDArray, band_hz: tuple[float, float]) -> NDArray[np.complex128]:
    """Algorithm 1: for each tone, the beam whose amplitude has the least DSER.

    Near given weights the amplitude is linear in them, so each step is a least-squares problem.
    """
    antennas, samples = csi.shape[1:]
    freq_hz = fft.rfftfreq(samples, 1 / RATE_HZ)
    band = (freq_hz >= band_hz[0]) & (freq_hz <= band_hz[1])
    weights = csi.mean(-1).conj()
    for _ in range(_NULL_STEPS):
        beam = weights[:, None] @ csi
        turned = csi * kernels.csi_ratio(np.abs(beam), beam).astype(np.complex128)
        parts = fft.rfft(np.concatenate([turned.real, -turned.imag], 1), norm="forward")
        level, moving = parts[..., :1].real, parts[..., band]
        energy = (moving @ moving.conj().transpose(0, 2, 1)).real
        # Without a ridge, large weights would trade the breathing for noise.
        ridge = _NULL_RIDGE * (level**2).sum(1, keepdims=True) + 1e-12
        best = np.linalg.solve(energy + ridge * np.eye(2 * antennas), level)[..., 0]
        weights = _unit(best[:, :antennas] + 1j * best[:, antennas:])
    return weights


def divide_by_null(csi: NDArray, band_hz: tuple[float, float]) -> Complex:
    """Eq. 5 for each antenna. Any beam over the null beam is a weighted sum of these."""
    null = null_weights(csi, band_hz)[:, None] @ csi
    return kernels.csi_ratio(csi, np.broadcast_to(null, csi.shape))


def split_static(csi: NDArray) -> tuple[NDArray, NDArray]:
    """Each tone's static vector at unit length, and what moves at right angles to it.

    Movement along it cannot be told from a packet's gain and phase, or from a leak in the null.
    """
    mean = csi.mean(-1)
    static = _unit(mean)
    across = csi - static[..., None] * (static.conj()[:, None] @ csi)
    return static, kernels.csi_ratio(across, np.broadcast_to(_length(mean)[..., None], csi.shape))


def scan(lines: NDArray, static: NDArray, waves: NDArray) -> Floats:
    """The energy of each delay-and-sum beam (eq. 3), as [frequencies, angles].

    Args:
        lines: Spectra of what moves, [frequencies, signs of frequency, tones, antennas].
        static: From `split_static`. A beam loses its part along this, so its gain is restored.
        waves: From `steering`.
    """
    gain = len(waves) * (1 + _LEAST_GAIN) - np.abs(static.conj() @ waves) ** 2
    beams = lines.reshape(-1, len(waves)).astype(np.complex64) @ waves.conj().astype(np.complex64)
    energy = (beams.real**2 + beams.imag**2).reshape(*lines.shape[:-1], -1)
    return (energy.sum(1) / gain).sum(1)


def _length(vectors: NDArray) -> NDArray:
    return np.linalg.norm(vectors, axis=-1, keepdims=True)


def _unit(vectors: NDArray) -> NDArray:
    return vectors * share(1.0, _length(vectors)).astype(vectors.real.dtype)
