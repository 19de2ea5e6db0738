"""Packets of one link."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wibreath.errors import WibreathError, argument_errors
from wibreath.type_checks import check_type

TOLERANCE_S = 1e-7  # Times that differ by less are the same, but for rounding.

_Piece = tuple[NDArray[np.float64], NDArray[np.complex64]]


@dataclass(eq=False)
class Capture:
    """Consecutive packets of one link in one layout: a whole file, or a piece of a stream.

    Attributes:
        t: Seconds on the link's own clock, [packets].
        csi: [packets, antennas, subcarriers], in frequency order and without null tones.
        freq_hz: Each subcarrier's absolute frequency, where known.
        source: The link's name.
        breaks: Indices of packets that do not continue the one before (reboot, channel change).
        format: The file format, for a capture that was read whole.
        rejected: Dropped rows by reason, for a capture that was read whole.

    >>> t = np.arange(601) / 10
    >>> capture = Capture(t, np.ones((601, 52)), source="bed")
    >>> capture.csi.shape, capture.duration_s
    ((601, 1, 52), 60.0)
    """

    t: NDArray[np.float64]
    csi: NDArray[np.complex64]
    freq_hz: NDArray[np.float64] | None = None
    source: str = ""
    breaks: tuple[int, ...] = ()
    format: str = ""
    rejected: Mapping[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.t, self.csi = as_packets(self.t, self.csi)
        check_type("source", self.source, str)
        check_type("format", self.format, str)
        # A stream makes many pieces, so the defaults of these two go unchecked.
        if type(self.rejected) is not dict:
            check_type("rejected", self.rejected, Mapping)
        if type(self.breaks) is not tuple or self.breaks:
            self.breaks = tuple(check_type("breaks", self.breaks, Sequence[int]))
        if self.freq_hz is not None:
            with argument_errors("freq_hz must be an array of numbers"):
                self.freq_hz = np.asarray(self.freq_hz, dtype=np.float64)
            if self.freq_hz.shape != self.csi.shape[2:]:
                raise WibreathError(
                    f"freq_hz must have one value for each of {self.csi.shape[2]} subcarriers, "
                    f"not shape {self.freq_hz.shape}"
                )

    def __len__(self) -> int:
        return len(self.t)

    @property
    def duration_s(self) -> float:
        return float(self.t[-1] - self.t[0]) if len(self) else 0.0


def as_packets(t: ArrayLike, csi: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.complex64]]:
    """Give one packet or many the shapes [packets] and [packets, antennas, subcarriers]."""
    times, values = _as_array(t, np.float64), _as_array(csi, np.complex64)
    shapes = times.shape, values.shape
    if times.ndim == 0:
        times, values = times[None], values[None]
    if values.ndim == 2:
        values = values[:, None, :]
    if times.ndim != 1 or values.ndim != 3 or len(values) != len(times) or 0 in values.shape[1:]:
        raise WibreathError(
            "expected t [packets] and csi [packets, (antennas,) subcarriers], "
            f"but t has shape {shapes[0]} and csi {shapes[1]}"
        )
    return times, values


def _as_array(x: ArrayLike, dtype: type[np.generic]) -> NDArray:
    """What needs no conversion is spared the guards, which take longer than the rest."""
    if type(x) is float or (type(x) is np.ndarray and x.dtype == dtype):
        return np.asarray(x, dtype)
    with argument_errors("t and csi must be arrays of numbers"), np.errstate(over="ignore"):
        return np.asarray(x, dtype)


def joined(pieces: Sequence[_Piece]) -> _Piece:
    """Pieces of (times, values) as one. A single piece is not copied."""
    if len(pieces) == 1:
        return pieces[0]
    times, values = zip(*pieces, strict=True)
    return np.concatenate(times), np.concatenate(values)
