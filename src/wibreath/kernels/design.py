"""Small tables that the kernels share with their twins."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Complex, Floats, Real
from wibreath.kernels._types import Band

MAD_TO_SIGMA = 1.4826
# A `Smoother` keeps window^2 / 2 weights for the ends. The twins of the filters need no such table.
WIDEST_TABLE = 2048
# With more DFT bins than this, the compiled sums outgrow the cache and an FFT is faster.
_MOST_BINS = 2048


def band_bins(samples: int, rate_hz: float, band_hz: Band) -> tuple[int, int]:
    """The first DFT bin in the band and the first above it. The mean is never in a band."""
    low, high = min(band_hz[0] / rate_hz, 1) * samples, min(band_hz[1] / rate_hz, 1) * samples
    stop = min(math.floor(high + 1e-9), samples // 2) + 1
    return min(max(math.ceil(low - 1e-9), 1), stop), stop


def bins_are_few(x: NDArray, stop: int, slack: int = 1) -> bool:
    """Whether the compiled sums of the bins up to `stop` cost less than `slack` FFTs of `x`."""
    floats = x.shape[-1] * x.itemsize // 4
    return stop <= min(slack * max(32, floats // 80), _MOST_BINS)


def sums_fill_lanes(sums: int, samples: int, stop: int) -> bool:
    """Whether the compiled amplitudes of weighted sums, which take one lane each, beat the twin.

    The costs are rough nanoseconds, for eight lanes and bins up to `stop`.
    """
    in_lanes = math.ceil(sums / 8 + 0.5) * (9 * samples + 80 * stop)
    return stop <= _MOST_BINS and in_lanes < 8 * sums * samples + 50_000


class Smoother(NamedTuple):
    """A local fit as weights.

    `taps` gives each output that has a full window around it. Row i of `edge` gives output i from
    the first samples, and the end of the stream mirrors that.
    """

    taps: Real
    edge: Real


def savgol_size(samples: int, window: int, order: int) -> tuple[int, int]:
    """The window and order, shrunk to fit a short stream."""
    window = min(window, (samples - 1) | 1)
    return window, min(order, window - 1)


def savgol_table_pays(samples: int, window: int) -> bool:
    """Whether a `Smoother` beats the twin, which fits each end through a few polynomials."""
    return window <= min(max(256, math.isqrt(150 * samples)), WIDEST_TABLE)


@lru_cache(maxsize=16)
def savgol_basis(window: int, order: int) -> Floats:
    """Orthonormal polynomials over the window, [window, order + 1]."""
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, window), order))[0]


@lru_cache(maxsize=16)
def savgol_weights(window: int, order: int) -> Smoother:
    basis = savgol_basis(window, order)
    fit = (basis[: window // 2 + 1] @ basis.T).astype(np.float32)
    return Smoother(fit[-1], fit[:-1])


def lowess_window(samples: int, span: float) -> int:
    return min(max(int(span * samples + 1e-10), 2), samples)


@lru_cache(maxsize=8)
def lowess_weights(window: int) -> Smoother:
    return Smoother(lowess_taps(window), lowess_edge(window, range(window // 2)))


@lru_cache(maxsize=8)
def lowess_taps(window: int) -> Real:
    return _line_fit(np.arange(-(window // 2), window // 2 + 1)).astype(np.float32)


@lru_cache(maxsize=4)
def lowess_edge(window: int, outputs: range) -> Real:
    rows = [_line_fit(np.arange(window) - output) for output in outputs]
    return np.array(rows, np.float32).reshape(-1, window)


def _line_fit(offsets: NDArray[np.integer]) -> Floats:
    """A straight line under tricube weights, which reach zero at the farthest neighbour."""
    distance = np.abs(offsets) / max(np.abs(offsets).max(), 1)
    weights = 1 - distance**2 * distance
    weights *= weights**2
    weights /= weights.sum()
    centre = weights @ offsets
    spread = weights @ (offsets - centre) ** 2
    return weights * (1 - centre * (offsets - centre) / spread) if spread else weights


def one_pass_pays(streams: int, window: int, width: int, step: int) -> bool:
    """Whether `smooth_packets` gains by joining its filters, whose windows these are, into one.

    The costs are rough nanoseconds for each output. Finding its weights is work for no stream.
    """
    joined = width * (window + 20) + 0.03 * streams * (window + width)
    in_turn = step * streams * (2 + 0.03 * (window + min(width, 150)))
    return max(window, width) <= WIDEST_TABLE and joined < in_turn


class Alignment(NamedTuple):
    """How to find a packet's phase slope: from near tones, which cannot wrap, then from far ones.

    Attributes:
        match: Times a packet, this leaves the packet's own gain, phase and slope.
        offsets: Each tone's place in the band, from -0.5 to 0.5.
        lags: How many tones apart each step compares phases.
        per_radian: The slope, in turns across the band, that one radian at each lag means.
    """

    match: Complex
    offsets: Real
    lags: NDArray[np.int32]
    per_radian: Real


def alignment(template: Complex, freq_hz: Floats) -> Alignment:
    """One template serves many calls, for which this would cost more than their packets."""
    return _alignment(template.tobytes(), freq_hz.tobytes())


@lru_cache(maxsize=8)
def _alignment(template_bytes: bytes, freq_bytes: bytes) -> Alignment:
    freq_hz = np.frombuffer(freq_bytes)
    template = np.frombuffer(template_bytes, np.complex64).reshape(-1, len(freq_hz))
    match = template.astype(np.complex128).conj()
    power = (np.abs(match) ** 2).sum(0)
    offsets = (freq_hz - (freq_hz[0] + freq_hz[-1]) / 2) / (np.ptp(freq_hz) or 1)
    half = max(len(freq_hz) // 2, 1)
    lags = sorted({1, math.isqrt(half), half})

    def per_radian(lag: int) -> float:
        weights = power[lag:] * power[:-lag]
        distance = weights @ (offsets[lag:] - offsets[:-lag])
        return weights.sum() / (2 * np.pi * distance) if distance > 0 else 0

    return Alignment(
        (match / (power.sum() or 1)).astype(np.complex64),
        offsets.astype(np.float32),
        np.array(lags, np.int32),
        np.array([per_radian(lag) for lag in lags], np.float32),
    )
