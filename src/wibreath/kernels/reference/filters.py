"""Resampling, outlier removal and smoothing."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage

from wibreath.arrays import Indices, Real
from wibreath.kernels import design

# `hampel` takes so few streams at a time that their windows stay in the cache.
_CACHED_VALUES = 100_000
# Beyond this many taps, an FFT is faster than a direct sum.
_MOST_DIRECT_TAPS = 11
# The ends of a long LOWESS window take this many rows of weights at a time.
_EDGE_ROWS = 512
# Neighbouring outputs draw on nearly the same packets, so this many share one matrix product.
_JOINED_ROWS = 16


def resample(t: ArrayLike, x: ArrayLike, grid: ArrayLike, *, threads: int = 1) -> NDArray:
    x = np.asarray(x, np.complex64 if np.iscomplexobj(x) else np.float32)
    before, after, share = _brackets(t, grid)
    start, even = x[..., before], x[..., after]
    even -= start
    even *= share
    even += start
    return even


def _brackets(t: ArrayLike, grid: ArrayLike) -> tuple[Indices, Indices, Real]:
    """The packets on either side of each grid point, and how far it lies toward the later one."""
    t, grid = np.asarray(t, np.float64), np.asarray(grid, np.float64)
    after = np.searchsorted(t, grid, side="right")
    before, after = np.maximum(after - 1, 0), np.minimum(after, len(t) - 1)
    gap = t[after] - t[before]
    share = np.divide(grid - t[before], gap, np.zeros_like(gap), where=gap > 0)
    return before, after, share.astype(np.float32)


def hampel(x: ArrayLike, half_window: int, n_sigmas: float = 3.0, *, threads: int = 1) -> Real:
    cleaned = np.array(x, np.float32, order="C")
    samples, size = cleaned.shape[-1], 2 * half_window + 1
    streams, together = cleaned.reshape(-1, samples), max(_CACHED_VALUES // (samples * size), 1)
    for first in range(0, len(streams), together):
        some = streams[first : first + together]
        padded = np.pad(some, [(0, 0), (half_window, half_window)], "reflect")
        # SciPy's running median is far faster on one axis, and the padding keeps streams apart.
        median = ndimage.median_filter(padded.ravel(), size).reshape(padded.shape)
        median = median[:, half_window : half_window + samples]
        if not n_sigmas:
            some[:] = median
            continue
        deviations = np.abs(sliding_window_view(padded, size, axis=1) - median[..., None])
        mad = np.sort(deviations)[..., half_window]
        outlier = np.abs(some - median) > np.float32(n_sigmas * design.MAD_TO_SIGMA) * mad
        some[outlier] = median[outlier]
    return cleaned


def savgol(x: ArrayLike, window: int, order: int, *, threads: int = 1) -> Real:
    x = np.asarray(x, np.float32)
    window, order = design.savgol_size(x.shape[-1], window, order)
    half, basis = window // 2, design.savgol_basis(window, order)
    smooth = _filtered(x, (basis @ basis[half]).astype(np.float32))
    smooth[..., :half] = x[..., :window] @ basis @ basis[:half].T
    smooth[..., ::-1][..., :half] = x[..., -window:] @ basis @ basis[:half:-1].T
    return smooth


def _filtered(x: Real, taps: Real) -> Real:
    """A symmetric filter, whose outputs near the ends are left for the caller to replace."""
    if len(taps) <= _MOST_DIRECT_TAPS:
        return ndimage.correlate1d(x, taps)
    samples, half = x.shape[-1], len(taps) // 2
    size = fft.next_fast_len(samples + half, real=True)
    spectrum = fft.rfft(x, size)
    spectrum *= fft.rfft(taps, size)
    return fft.irfft(spectrum, size, overwrite_x=True)[..., half : half + samples]


def lowess(x: ArrayLike, span: float, *, threads: int = 1) -> Real:
    x = np.asarray(x, np.float32)
    window = design.lowess_window(x.shape[-1], span)
    half, smooth = window // 2, _filtered(x, design.lowess_taps(window))
    for first in range(0, half, _EDGE_ROWS):
        stop = min(first + _EDGE_ROWS, half)
        edge = design.lowess_edge(window, range(first, stop))
        smooth[..., first:stop] = x[..., :window] @ edge.T
        smooth[..., ::-1][..., first:stop] = x[..., ::-1][..., :window].copy() @ edge.T
    return smooth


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
    x, points = np.asarray(x, np.float32), np.size(grid)
    window, order = design.savgol_size(points, window, order)
    width = design.lowess_window(points, span)
    if not design.one_pass_pays(x.shape[1], window, width, step):
        return lowess(savgol(resample(t, x.T, grid), window, order), span)[:, ::step].copy()
    before, after, share = _brackets(t, grid)
    weights = (
        _smoothing_matrix(design.lowess_weights(width), points, step)
        @ _smoothing_matrix(design.savgol_weights(window, order), points, 1)
        @ _matrix(np.c_[1 - share, share], np.c_[before, after], len(x))
    ).tocsr()
    smooth = np.empty((weights.shape[0], x.shape[1]), np.float32)
    for first in range(0, len(smooth), _JOINED_ROWS):
        rows = weights[first : first + _JOINED_ROWS]
        used = slice(rows.indices.min(), rows.indices.max() + 1)
        np.matmul(rows.toarray()[:, used], x[used], out=smooth[first : first + _JOINED_ROWS])
    return smooth.T.copy()


def _smoothing_matrix(smoother: design.Smoother, samples: int, step: int) -> Any:
    """[outputs, samples], for every `step`th output."""
    taps, edge = smoother
    half, at = len(edge), np.arange(0, samples, step)
    from_end = np.minimum(at, samples - 1 - at)
    table = np.vstack([np.pad(edge, [(0, 0), (0, len(taps) - edge.shape[1])]), taps])
    # An output near the end reads its row of the table backward from the last sample.
    columns = np.maximum(at - half, 0)[:, None] + np.arange(len(taps))
    columns[at >= samples - half] = samples - 1 - np.arange(len(taps))
    return _matrix(table[np.minimum(from_end, half)], columns.clip(0, samples - 1), samples)


def _matrix(values: Real, columns: Indices, size: int) -> Any:
    """A sparse matrix with the same number of values in each row."""
    from scipy import sparse  # a slow import

    starts = np.arange(len(values) + 1) * values.shape[1]
    return sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (len(values), size))
