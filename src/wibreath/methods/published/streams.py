"""Steps that several methods share on the way from raw packets to clean streams."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wibreath import kernels
from wibreath.arrays import Complex, Floats, Indices, Real
from wibreath.methods.base import Window
from wibreath.methods.carry import Carry

# Eight samples a breath even at 70 bpm, for a tenth of the work of the papers' 100 Hz.
RATE_HZ = 10.0
# Relative to a packet's mean amplitude. Fainter values count as zero, so no ratio overflows.
_FAINTEST = 1e-6
# Antennas are compared at about this many moments.
_PROBES = 16
# A grid keeps its rate while that of the packets stays this near to it.
_RATE_SLACK = 0.1


class EvenCsi:
    """Averages one link's packets to `RATE_HZ`, and keeps the averages for the next window.

    Raw packets cannot be averaged, as each has its own gain and phase. All antennas share those,
    so removing them changes no ratio between antennas. Each tone is real on its strongest antenna.
    """

    def __init__(self) -> None:
        self._carry = Carry()
        # For each tone, the antenna on which all its samples are real, or -1 if they differ.
        self._real_on = np.zeros(0, np.intp)

    @property
    def settled_s(self) -> float:
        return self._carry.settled_s

    def __call__(self, window: Window) -> Complex:
        """The window as [antennas, tones, samples] on `window.grid(RATE_HZ)`."""
        grid = window.grid(RATE_HZ)

        def average(first: int) -> Complex:
            start = window.t.searchsorted(_last_whole_slot_s(window, grid[first])) if first else 0
            t, means, real_on = _slot_means(window.t[start:], window.csi[start:])
            self._real_on = np.where(real_on == self._real_on, real_on, -1) if first else real_on
            new = kernels.resample(t, means.reshape(len(t), -1).T, grid[first:])
            new[np.abs(new) < _FAINTEST] = 0
            return new.reshape(*means.shape[1:], -1)

        even = self._carry(grid, _last_whole_slot_s(window, window.end_s), average)
        strongest = _strengths(even).argmax(0)
        if len(tones := (strongest != self._real_on).nonzero()[0]):
            even[:, tones] *= _unwinding(even[strongest[tones], tones])
        self._real_on = strongest
        return even


def _slots(t: Any) -> Any:
    return np.floor(t * RATE_HZ + 1e-6)


def _last_whole_slot_s(window: Window, until_s: float) -> float:
    """When the last slot began that has packets and is over by `until_s`."""
    packet = window.packet_before((_slots(until_s) - 1e-6) / RATE_HZ)
    return float((_slots(window.t[packet]) - 1e-6) / RATE_HZ)


def _slot_means(t: Floats, csi: Complex) -> tuple[Floats, Complex, Indices]:
    """Each slot's mean time and mean packet, and the antenna on which each tone is made real."""
    slots = _slots(t)
    edges = np.concatenate([[True], slots[1:] != slots[:-1], [True]]).nonzero()[0]
    # An antenna can fade within a window, so each slot is averaged on its own strongest.
    means = kernels.average_packets(csi, edges)
    real_on = np.abs(means).sum(0).argmax(0)
    means *= _unwinding(means[:, real_on, np.arange(len(real_on))])[:, None]
    return np.add.reduceat(t, edges[:-1]) / (edges[1:] - edges[:-1]), means, real_on


def _unwinding(reference: Complex) -> Complex:
    """The turn that makes `reference` real. Where that is zero, the other antennas are kept."""
    reference = reference + np.float32(1e-30)
    return reference.conj() * (1 / np.abs(reference))


def _strengths(csi: Complex) -> Real:
    return np.abs(csi[..., :: max(csi.shape[-1] // _PROBES, 1)]).sum(-1)


def strongest_pair(csi: Complex) -> Complex:
    """The two strongest antennas of [antennas, tones, samples], the stronger one last."""
    return csi[_strengths(csi).sum(1).argsort(kind="stable")[-2:]]


def grid_rate_hz(window: Window, last_hz: int, least_hz: int, most_hz: int) -> int:
    """About the packets' rate. A lost packet does not change it, as that would void every carry."""
    rate_hz = min(max(round(window.packet_rate_hz), least_hz), most_hz)
    return last_hz if abs(rate_hz - last_hz) <= _RATE_SLACK * last_hz else rate_hz


def despike(streams: NDArray, window_s: float, n_sigmas: float = 3.0) -> NDArray:
    """A Hampel filter. With `n_sigmas` at 0 it is a running median."""
    half_window = min(max(round(window_s * RATE_HZ / 2), 1), streams.shape[-1] - 1)
    return kernels.hampel(streams, half_window, n_sigmas)


def smooth(streams: NDArray, window_s: float, order: int, rate_hz: float = RATE_HZ) -> NDArray:
    """A Savitzky-Golay filter, or none where the window holds too few samples to smooth."""
    window = min(round(window_s * rate_hz), streams.shape[-1] - 1) | 1
    return kernels.savgol(streams, window, order) if window > order + 1 else streams


def detrend(streams: NDArray) -> NDArray:
    """Real streams without their straight lines."""
    line = _straight_lines(streams.shape[-1])
    return streams - streams @ line.T @ line


@lru_cache(maxsize=4)
def _straight_lines(samples: int) -> Real:
    lines = np.array([np.ones(samples), np.linspace(-1, 1, samples)])
    return (lines / np.linalg.norm(lines, axis=1, keepdims=True)).astype(np.float32)


def centred(streams: NDArray) -> NDArray:
    """Without their means. `ndarray.mean` alone takes longer than this for a short stream."""
    return streams - np.add.reduce(streams, -1, keepdims=True) / streams.shape[-1]


def share(part: NDArray | float, whole: NDArray) -> Floats:
    """`part / whole`, and 0 where there is no whole."""
    return np.divide(part, whole, np.zeros(np.broadcast(part, whole).shape), where=whole > 0)
