"""Steps that several methods share on the way from raw packets to clean streams."""

import numpy as np
from numpy.typing import NDArray

from wibreath import kernels
from wibreath.arrays import Complex, Floats, Real
from wibreath.methods.base import Window

# Eight samples a breath even at 70 bpm, for a tenth of the work of the papers' 100 Hz.
RATE_HZ = 10.0
# Relative to a packet's mean amplitude. Fainter values count as zero, so no ratio overflows.
_FAINTEST = 1e-6


class EvenCsi:
    """Averages one link's packets to `RATE_HZ`, and keeps the averages for the next window.

    Raw packets cannot be averaged, as each has its own gain and phase. All antennas share those,
    so removing them changes no ratio between antennas.
    """

    def __init__(self) -> None:
        self._t = np.zeros(0)
        self._means = np.zeros((0, 0, 0), np.complex64)

    def __call__(self, window: Window) -> Complex:
        """The window as [antennas, tones, samples] on `window.grid(RATE_HZ)`."""
        slots = _slots(window.t)
        # The window's edges cut slots short, so neither its first nor the last one's is reused.
        known = _slots(self._t[:-1])
        kept = np.flatnonzero((known > slots[0]) & (known < slots[-1]))
        fresh = ~np.isin(slots, known[kept])
        t, means = _slot_means(window.t[fresh], window.csi[fresh])
        if len(kept):
            order = (t := np.r_[self._t[kept], t]).argsort()
            t, means = t[order], np.concatenate([self._means[kept], means])[order]
        self._t, self._means = t, means

        steady = means * _unwinding(means, np.abs(means).sum(0, keepdims=True))
        even = kernels.resample(t, steady.reshape(len(t), -1).T, window.grid(RATE_HZ))
        even[np.abs(even) < _FAINTEST] = 0
        return even.reshape(*means.shape[1:], -1)


def _slots(t: Floats) -> Floats:
    return np.floor(t * RATE_HZ + 1e-6)


def _slot_means(t: Floats, csi: Complex) -> tuple[NDArray, NDArray]:
    _, starts, counts = np.unique(_slots(t), return_index=True, return_counts=True)
    gain = np.abs(csi).mean((1, 2), dtype=np.float64, keepdims=True)
    csi = (csi * share(1.0, gain)).astype(np.complex64)
    strength = np.repeat(np.add.reduceat(np.abs(csi), starts), counts, axis=0)
    sums = np.add.reduceat(csi * _unwinding(csi, strength), starts)
    return np.add.reduceat(t, starts) / counts, sums / counts[:, None, None].astype(np.float32)


def _unwinding(csi: Complex, strength: NDArray) -> Complex:
    """The turn that makes each tone real on its strongest antenna."""
    reference = np.take_along_axis(csi, strength.argmax(1, keepdims=True), axis=1)
    return kernels.csi_ratio(np.abs(reference), reference)


def strongest_pair(csi: Complex) -> Complex:
    """The two strongest antennas of [antennas, tones, samples], the stronger one last."""
    return csi[np.abs(csi).sum((1, 2)).argsort(kind="stable")[-2:]]


def phase(streams: Complex) -> Real:
    """The angle from each stream's mean, which keeps a small swing clear of the wrap at pi."""
    return np.angle(streams * streams.mean(-1, keepdims=True).conj())


def despike(streams: NDArray, window_s: float, n_sigmas: float = 3.0) -> NDArray:
    """A Hampel filter. With `n_sigmas` at 0 it is a running median."""
    half_window = min(max(round(window_s * RATE_HZ / 2), 1), streams.shape[-1] - 1)
    return kernels.hampel(streams, half_window, n_sigmas)


def smooth(streams: NDArray, window_s: float, order: int, rate_hz: float = RATE_HZ) -> NDArray:
    """A Savitzky-Golay filter, or none where the window holds too few samples to smooth."""
    window = min(round(window_s * rate_hz), streams.shape[-1] - 1) | 1
    if window <= order + 1:
        return streams
    if np.iscomplexobj(streams):
        real, imag = kernels.savgol(np.stack([streams.real, streams.imag]), window, order)
        return real + 1j * imag
    return kernels.savgol(streams, window, order)


def zscore(streams: NDArray) -> NDArray:
    """Zero mean and unit variance. A constant stream becomes zeros."""
    centred = streams - streams.mean(-1, keepdims=True)
    spread = np.sqrt(np.einsum("...i,...i", centred, centred) / streams.shape[-1])[..., None]
    centred /= np.where(spread > 0, spread, 1)
    return centred


def share(part: NDArray | float, whole: NDArray) -> Floats:
    """`part / whole`, and 0 where there is no whole."""
    return np.divide(part, whole, np.zeros(np.broadcast(part, whole).shape), where=whole > 0)
