"""Arithmetic on complex CSI."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wibreath.arrays import Complex, Real
from wibreath.kernels.design import alignment


def csi_ratio(numerator: ArrayLike, denominator: ArrayLike, *, threads: int = 1) -> Complex:
    top, bottom = np.asarray(numerator, np.complex64), np.asarray(denominator, np.complex64)
    with np.errstate(all="ignore"):
        # A denominator that serves many numerators is inverted once.
        ratio = top * (1 / bottom) if bottom.size < top.size else top / bottom
        if not np.isfinite(ratio.ravel("K").view(np.float32)).all():
            ratio = top / bottom
            ratio[~np.isfinite(ratio)] = 0
    return ratio


def amplitude(csi: ArrayLike, *, threads: int = 1) -> Real:
    moduli = np.abs(np.asarray(csi, np.complex64))
    # By the largest first, so that the squares fit in a float.
    moduli /= np.maximum(moduli.max(-1, keepdims=True), np.finfo(np.float32).tiny)
    power = np.einsum("...i,...i", moduli, moduli)[..., None] / moduli.shape[-1]
    moduli /= np.sqrt(np.where(power > 0, power, 1))
    return moduli


def align_packets(
    csi: ArrayLike, template: ArrayLike, freq_hz: ArrayLike, *, threads: int = 1
) -> Complex:
    csi = np.asarray(csi, np.complex64)
    match, offsets, lags, per_radian = alignment(
        np.asarray(template, np.complex64), np.asarray(freq_hz, np.float64)
    )
    matched = (csi * match).sum(1)
    level, turn, slope = matched.copy(), np.empty_like(matched), np.zeros(len(csi), np.float32)
    for lag, scale in zip(lags, per_radian, strict=True):
        across = level[:, None, lag:] @ level[:, :-lag, None].conj()
        slope += scale * np.angle(across.ravel())
        phase = np.outer(slope, np.float32(-2 * np.pi) * offsets)
        turn.real, turn.imag = np.cos(phase), np.sin(phase)
        np.multiply(matched, turn, out=level)
    factor = csi_ratio(np.exp(-1j * np.angle(level.sum(1))), np.abs(matched).sum(1))
    turn *= factor[:, None]
    return csi * turn[:, None]


def average_packets(csi: ArrayLike, edges: ArrayLike) -> Complex:
    edges = np.asarray(edges, np.intp)
    csi = np.asarray(csi, np.complex64)[edges[0] : edges[-1]]
    starts, counts, moduli = edges[:-1] - edges[0], np.diff(edges), np.abs(csi)
    gains = moduli.reshape(len(csi), -1) @ np.full(csi[0].size, 1 / csi[0].size, np.float32)
    scales = 1 / np.maximum(gains, np.finfo(np.float32).tiny)[:, None]
    strongest = np.add.reduceat(moduli * scales[:, None], starts).argmax(1).repeat(counts, axis=0)
    references = csi[np.arange(len(csi))[:, None], strongest, np.arange(csi.shape[2])] * scales
    sizes = np.abs(references)
    turns = np.divide(references.conj(), sizes, np.ones_like(references), where=sizes > 1e-15)
    sums: NDArray = np.add.reduceat(csi * (turns * scales)[:, None], starts)
    return sums / counts.astype(np.float32)[:, None, None]
