"""Resampling, outlier removal and smoothing."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wibreath import kernels
from wibreath.arrays import Real
from wibreath.errors import WibreathError
from wibreath.kernels import _checks as check
from wibreath.kernels import design
from wibreath.kernels.dispatch import compiled

_WIDEST_HALF_WINDOW = 10_000


def resample(t: ArrayLike, x: ArrayLike, grid: ArrayLike, *, threads: int = 1) -> NDArray:
    """Interpolate real or complex streams linearly from the times `t` to the times `grid`.

    `t` may repeat but not go back. Outside it, the nearest sample holds. `x` may be the transpose
    of [packets, streams], which is the fastest form.

    >>> print(resample([0, 1, 3], [0, 10, 30], [0.5, 2, 4]))
    [ 5. 20. 30.]
    """
    x, threads = check.numbers("x", x), check.thread_count(threads)
    t, grid = _times(t, x, grid)
    if (core := compiled()) is None:
        with np.errstate(all="ignore"):
            return check.finite(kernels.reference.resample(t, x, grid))
    by_packet = x.ndim == 2 and len(x) > 1 and abs(x.strides[0]) < abs(x.strides[1])
    values = check.converted("x", x.T if by_packet else x, check.single_precision(x))
    return core.resample(t, values, grid, by_packet, threads).reshape(*x.shape[:-1], len(grid))


def hampel(x: ArrayLike, half_window: int, n_sigmas: float = 3.0, *, threads: int = 1) -> Real:
    """Replace each sample that is over `n_sigmas` from its window's median by that median.

    Sigma is 1.4826 times the window's median absolute deviation. The ends are mirrored. With
    `n_sigmas` at 0 this is a running median.

    >>> print(hampel([1, 2, 3, 90, 5, 6, 7], half_window=2))
    [1. 2. 3. 5. 5. 6. 7.]
    """
    x, threads = check.streams("x", x, np.float32), check.thread_count(threads)
    half_window = check.integer("half_window", half_window, 0, _WIDEST_HALF_WINDOW)
    n_sigmas = check.number("n_sigmas", n_sigmas, 0, 1e30)
    # The kernel sorts its first window by insertion, which a far shorter stream never repays.
    if (core := compiled()) is None or half_window > 10 * x.shape[-1]:
        return kernels.reference.hampel(check.finite(x), half_window, n_sigmas)
    return core.hampel(x, half_window, n_sigmas * design.MAD_TO_SIGMA, threads)


def savgol(x: ArrayLike, window: int, order: int, *, threads: int = 1) -> Real:
    """Savitzky-Golay smoothing over an odd window, as `scipy.signal.savgol_filter` does it.

    The window shrinks to fit a shorter stream.

    >>> print(savgol([1, 1, 4, 1, 1], window=3, order=0).round(3))
    [2. 2. 2. 2. 2.]
    """
    x, threads = check.streams("x", x, np.float32), check.thread_count(threads)
    window, order = _savgol_size(x.shape[-1], window, order)
    if (core := compiled()) is None or not design.savgol_table_pays(x.shape[-1], window):
        return kernels.reference.savgol(check.finite(x), window, order)
    return core.smooth(x, design.savgol_weights(window, order), threads)


def lowess(x: ArrayLike, span: float, *, threads: int = 1) -> Real:
    """Fit a line around each of the evenly spaced samples, over the share `span` of them.

    This is statsmodels' `lowess(frac=span, it=0)`. It does not resist outliers: see `hampel`.

    >>> print(lowess([1, 1, 1, 1, 5, 1, 1, 1, 1], span=0.6).round(1))
    [1.  1.  1.  2.1 2.7 2.1 1.  1.  1. ]
    """
    x, threads = check.streams("x", x, np.float32), check.thread_count(threads)
    span = check.positive("span", span, most=1)
    window = design.lowess_window(x.shape[-1], span)
    if (core := compiled()) is None or window > design.WIDEST_TABLE:
        return kernels.reference.lowess(check.finite(x), span)
    return core.smooth(x, design.lowess_weights(window), threads)


def smooth_packets(
    t: ArrayLike,
    x: ArrayLike,
    grid: ArrayLike,
    window: int,
    order: int,
    span: float,
    step: int = 1,
    *,
    threads: int = 1,
) -> Real:
    """`lowess(savgol(resample(t, x.T, grid), window, order), span)[:, ::step]`, with less work.

    `x` is real, [packets, streams]. LOWESS leaves little that a coarser grid would miss.

    >>> t = np.array([0, 0.7, 2.1, 3, 4])
    >>> print(smooth_packets(t, np.c_[t + 1, 9 - t], np.arange(5), 3, 1, 0.8, step=2).round(3))
    [[1. 3. 5.]
     [9. 7. 5.]]
    """
    x, threads = check.streams("x", x, np.float32, ndim=2), check.thread_count(threads)
    t, grid = _times(t, x.T, check.streams("grid", grid, np.float64))
    window, order = _savgol_size(len(grid), window, order)
    width = design.lowess_window(len(grid), check.positive("span", span, most=1))
    step = check.integer("step", step, 1, len(grid))
    if (core := compiled()) is None:
        return kernels.reference.smooth_packets(t, check.finite(x), grid, window, order, span, step)
    if not design.one_pass_pays(x.shape[1], window, width, step):
        even = savgol(resample(t, x.T, grid, threads=threads), window, order, threads=threads)
        return np.ascontiguousarray(lowess(even, span, threads=threads)[:, ::step])
    smoothers = design.savgol_weights(window, order), design.lowess_weights(width)
    return core.smooth_packets(t, x, grid, *smoothers, step, threads)


def _times(t: ArrayLike, x: NDArray, grid: ArrayLike) -> tuple[NDArray, NDArray]:
    t, grid = check.streams("t", t, np.float64, ndim=1), check.converted("grid", grid, np.float64)
    if x.shape[-1:] != t.shape or grid.ndim != 1:
        raise WibreathError(
            "expected t [packets], streams of as many packets and grid [points], "
            f"not shapes {t.shape}, {x.shape} and {grid.shape}"
        )
    # Times in order are finite if their ends are. Counting takes a third of the time of `all`.
    good = np.count_nonzero(t[1:] >= t[:-1]) + np.count_nonzero(np.isfinite(grid))
    if good < len(t) - 1 + len(grid) or not (math.isfinite(t[0]) and math.isfinite(t[-1])):
        raise WibreathError("t and grid must be finite, and t must not go back")
    return t, grid


def _savgol_size(samples: int, window: int, order: int) -> tuple[int, int]:
    window = check.integer("window", window, 1)
    if window % 2 == 0:
        raise WibreathError(f"window must be odd, not {window}")
    return design.savgol_size(samples, window, check.integer("order", order, 0, window - 1))
