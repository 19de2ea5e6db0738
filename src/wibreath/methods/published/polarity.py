"""Tells inhalation from exhalation by amplitudes (RespirFi, section IV-D).

The chest's path puts a ripple cos(theta) on the amplitude across tones. Theta grows both with
frequency and with the path's length, so the ripple travels down the band on exhalation. That holds
only if the chest's path is longer than the main static one, which amplitudes cannot show.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from wibreath.methods.published.streams import centred, detrend

_SAMPLES, _TONES = 150, 200
_SMOOTHING_SHARE = 1 / 128
_LEAST_TONES = 8
# Correlations that a test must reach to be believed.
_SLOPE_FIT, _BEND_FIT, _TRAVEL_FIT, _FADING_TRAVEL_FIT = 0.9, 0.4, 0.3, 0.75
# Amplitudes spread this much when no direct path stands out (0.52 in pure Rayleigh fading).
_FADING_SPREAD = 0.42
_LEAST_SIGN_CHANGES = 3
# Delays before a path, in units of 1 / bandwidth, clear of its own lobe under a Hann window.
_EARLY = (1.5, 16)
_OVERSAMPLING = 4


def inhalation_sign(amplitude: NDArray, groups: NDArray, fused: NDArray) -> tuple[int, bool]:
    """The sign that makes `fused` rise on inhalation, and whether that is more than a guess.

    Args:
        amplitude: [tones by frequency, samples], before z-scoring.
        groups: Each tone's sign in `fused`, or 0.
    """
    # Both axes are smooth, so a coarse picture will do.
    step, pool = max(len(fused) // _SAMPLES, 1), max(len(amplitude) // _TONES, 1)
    stop = len(amplitude) - len(amplitude) % pool
    fused, groups = fused[::step], np.sign(groups[:stop].reshape(-1, pool).sum(1))
    amplitude = amplitude[:stop, ::step].reshape(-1, pool, len(fused)).sum(1).astype(np.float64)
    level = amplitude @ np.full(len(fused), 1 / len(fused))
    used = level > 0
    if np.count_nonzero(used) < _LEAST_TONES or not np.ptp(fused) > 0:
        return 1, False
    amplitude, groups, level = amplitude[used], groups[used], level[used]
    response = _across_tones(amplitude @ centred(fused))

    bend, travel = _bend(amplitude, response)
    fading = level.std() > _FADING_SPREAD * level.mean()
    sign = -1 if bend > 0 else 1
    if abs(bend) >= _BEND_FIT and abs(travel) >= (_FADING_TRAVEL_FIT if fading else _TRAVEL_FIT):
        return sign, True

    # Slopes are the chest's own only if they follow the response over several runs (eq. 6).
    by_slope = slope_sign(level, groups)
    fit = -by_slope * _correlation(np.gradient(_across_tones(level)), response)
    if fit >= _SLOPE_FIT and np.count_nonzero(np.diff(response > 0)) >= _LEAST_SIGN_CHANGES:
        return by_slope, True
    return sign, False


def early_share(packet: NDArray, freq_hz: NDArray) -> float:
    """The share of a packet's power that comes before its strongest path: 0 with a line of sight.

    It is also 0 for amplitudes without phases, of which nothing can be said.
    """
    if len(packet) < _LEAST_TONES or not packet.imag.any():
        return 0.0
    order, tones = freq_hz.argsort(kind="stable"), min(len(packet), 2 * _TONES)
    places = np.linspace(freq_hz[order[0]], freq_hz[order[-1]], tones)
    even = np.interp(places, freq_hz[order], packet[order]) * np.hanning(tones)
    power = np.abs(np.fft.ifft(even, _OVERSAMPLING * tones)) ** 2
    before = power[power.argmax() - np.arange(len(power) // 2)]
    early = before[
        round(_EARLY[0] * _OVERSAMPLING) + 1 : _OVERSAMPLING * min(_EARLY[1], tones // 4)
    ]
    noise = before[len(before) // 2 :].mean()
    return float((early - noise).sum() / (power.sum() or 1))


def slope_sign(level: NDArray, groups: NDArray) -> int:
    """Algorithm 1: where the mean amplitude rises with frequency, tones fall on inhalation."""
    edges = np.r_[0, np.flatnonzero(np.diff(groups)) + 1, len(groups)]
    longest = (np.diff(edges) * np.abs(groups[edges[:-1]])).argmax()
    run = _across_tones(level)[edges[longest] : edges[longest + 1]]
    return -1 if _correlation(np.arange(len(run)), run) * groups[edges[longest]] > 0 else 1


def _bend(amplitude: NDArray, response: NDArray) -> tuple[float, float]:
    """Follow the ripple itself, which static paths and the receiver's filter do not mask.

    `response` is the ripple's sine, so a quarter turn further along the band lies its cosine.
    Plotted against each other in time, the two make an arc that opens upward if `response` is that
    of exhalation. Returns how well the arc shows in time, and how well across tones.
    """
    tones = len(amplitude)
    quadrature = np.fft.irfft(1j * np.fft.rfft(centred(response), 4 * tones))[:tones]
    quadrature = _without(quadrature, response)
    along, across = centred(np.array([response, quadrature]) @ amplitude)
    along, across, square = detrend(np.array([along, across, along**2]))
    square = _without(square, along)
    return (
        _correlation(_without(across, along), square),
        _correlation(_without(_across_tones(amplitude @ square), response), quadrature),
    )


def _across_tones(values: NDArray) -> NDArray:
    return _smoother(len(values)) @ values


@lru_cache(maxsize=4)
def _smoother(tones: int) -> NDArray:
    """A Gaussian filter with mirrored ends, as a matrix. SciPy's would double the start-up time."""
    sigma = max(_SMOOTHING_SHARE * tones, 1)
    half = int(4 * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-half, half + 1) / sigma) ** 2)
    mirrored = np.pad(np.eye(tones), [(half, half), (0, 0)], "symmetric")
    return sliding_window_view(mirrored, len(taps), axis=0) @ taps / taps.sum()


def _without(values: NDArray, part: NDArray) -> NDArray:
    return values - part * (values.dot(part) / (part.dot(part) or 1))


def _correlation(one: NDArray, other: NDArray) -> float:
    pair = centred(np.array([one, other], np.float64))
    (own, shared), (_, others) = pair.dot(pair.T).tolist()
    return shared / math.sqrt(own * others) if own * others > 0 else 0.0
