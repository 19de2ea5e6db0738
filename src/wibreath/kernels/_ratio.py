"""Arithmetic on complex CSI."""

import numpy as np
from numpy.typing import ArrayLike

from wibreath import kernels
from wibreath.arrays import Complex, Real
from wibreath.errors import WibreathError
from wibreath.kernels import _checks as check
from wibreath.kernels.design import alignment
from wibreath.kernels.dispatch import compiled


def csi_ratio(numerator: ArrayLike, denominator: ArrayLike, *, threads: int = 1) -> Complex:
    """Divide sample by sample, giving 0 wherever the quotient would not be finite.

    The two broadcast as in NumPy. Equal shapes (antenna over antenna) and one stream on either
    side (tones over a tone) need no copy.

    >>> csi_ratio([2j, 6, 1], [1j, 2, 0]).tolist()
    [(2+0j), (3+0j), 0j]
    """
    top = check.streams("numerator", numerator, np.complex64)
    bottom = check.streams("denominator", denominator, np.complex64)
    threads = check.thread_count(threads)
    samples = top.shape[-1]
    try:
        shape = np.broadcast(top, bottom).shape
    except ValueError:
        shape = ()
    if not shape or bottom.shape[-1] != samples:
        raise WibreathError(
            f"a numerator of shape {top.shape} does not fit a denominator of shape {bottom.shape}"
        )
    if (core := compiled()) is None:
        return kernels.reference.csi_ratio(top, bottom)
    if top.shape != bottom.shape and samples not in (top.size, bottom.size):
        top, bottom = (np.ascontiguousarray(np.broadcast_to(x, shape)) for x in (top, bottom))
    return core.csi_ratio(top, bottom, threads).reshape(shape)


def amplitude(csi: ArrayLike, *, threads: int = 1) -> Real:
    """Each packet's amplitudes over their RMS, which removes the receiver's gain.

    Unlike the other kernels, this takes and gives [packets, tones]. A packet of zeros stays zeros.

    >>> print(amplitude([[1, 7j], [10, 70j]]).round(3))
    [[0.2 1.4]
     [0.2 1.4]]
    """
    csi, threads = check.streams("csi", csi, np.complex64), check.thread_count(threads)
    if (core := compiled()) is None or csi.shape[-1] == 1:  # One tone would fill one lane.
        return kernels.reference.amplitude(check.finite(csi))
    return core.amplitude(csi, threads)


def align_packets(
    csi: ArrayLike, template: ArrayLike, freq_hz: ArrayLike, *, threads: int = 1
) -> Complex:
    """Give each of [packets, antennas, tones] the gain, phase and timing offset of `template`.

    Such packets can be averaged and interpolated. `template` is one packet, and `freq_hz` places
    the tones, in any unit. A packet of zeros stays zeros.

    >>> template, tones = np.array([[1, 2, 2j, 1]]), np.arange(4)
    >>> packet = 3j * np.exp(0.2j * tones) * template
    >>> np.allclose(align_packets([packet], template, tones), template, atol=1e-4)
    True
    """
    csi, threads = check.streams("csi", csi, np.complex64, ndim=3), check.thread_count(threads)
    template = check.finite(check.converted("template", template, np.complex64))
    freq_hz = check.finite(check.converted("freq_hz", freq_hz, np.float64))
    if template.shape != csi.shape[1:] or freq_hz.shape != csi.shape[2:] or not template.size:
        raise WibreathError(
            "expected csi [packets, antennas, tones], template [antennas, tones] and "
            f"freq_hz [tones], not shapes {csi.shape}, {template.shape} and {freq_hz.shape}"
        )
    if (core := compiled()) is None:
        return kernels.reference.align_packets(check.finite(csi), template, freq_hz)
    return core.align_packets(csi, alignment(template, freq_hz), threads)


def average_packets(csi: ArrayLike, edges: ArrayLike) -> Complex:
    """The mean of [packets, antennas, tones] from each of `edges` up to the next.

    Each packet is first divided by its mean amplitude, and each tone is made real on the antenna
    that is strongest in the run. That changes no ratio between antennas.

    >>> packet = np.array([[3j], [1]])
    >>> print(average_packets([packet, -5j * packet], [0, 2]).round(3).ravel() + 0)
    [1.5+0.j  0. -0.5j]
    """
    csi, edges = check.streams("csi", csi, np.complex64, ndim=3), check.numbers("edges", edges)
    edges = check.indices("edges", edges, (edges.size,), len(csi) + 1)
    if len(edges) < 2 or np.count_nonzero(edges[1:] <= edges[:-1]) or not csi.size:
        raise WibreathError("expected packets with antennas, and two or more edges that rise")
    if (core := compiled()) is None:
        check.finite(csi[edges[0] : edges[-1]])
        return kernels.reference.average_packets(csi, edges)
    return core.average_packets(csi, edges)
