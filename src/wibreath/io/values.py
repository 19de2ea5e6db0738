"""What the numbers of a packet stand for, judged by physics.

Whatever the room, neighbouring tones have nearly the same amplitude, and so have successive
packets. A wrong reading of the numbers breaks one rule or the other.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Complex, Indices, Mask
from wibreath.errors import WibreathError

CHOICES = IQ, IQ_HALVES, AMPLITUDES, DECIBELS = "iq", "iq-halves", "amplitudes", "decibels"
PHASES_ONLY = "phases only (log the raw CSI or its amplitudes)"

_STEADY = 0.25  # relative change from one packet to the next
_SMOOTH = 0.5  # relative change from one value to the next
_FEWEST_PACKETS = 4
_LOUDEST_DB = 200


class UnreadableError(WibreathError):
    """These rows cannot be understood. The message is the reason under which they are counted."""


class Meaning(NamedTuple):
    kind: str  # IQ, AMPLITUDES or DECIBELS
    cells: Indices | None = None  # the numbers to take, if not all of them in turn
    unsigned: bool = False  # whether signed bytes were written as 0 to 255
    remark: str = ""  # for the user, if this was inferred and is not the usual thing

    def to_pairs(self, values: NDArray[Any]) -> NDArray[Any]:
        """[packets, 2 x tones]. An amplitude is the second of its pair, as a chip's real part."""
        if self.cells is not None:
            values = values.take(self.cells, axis=1)
        if self.unsigned:
            values = np.where(values > 127, values - np.float32(256), values)
        if self.kind == DECIBELS:  # An exact 0 stands for a null tone.
            values = 10 ** (np.minimum(values, np.float32(_LOUDEST_DB)) / 20) * (values != 0)
        if self.kind != IQ:
            values = np.stack([np.zeros_like(values), values], axis=2).reshape(len(values), -1)
        return values


def interpret(sample: NDArray[Any], chosen: str | None = None) -> Meaning:
    """The meaning of real numbers [packets, values], unless the user has `chosen` one."""
    size, low, high = sample.shape[1], sample.min(), sample.max()
    if chosen in (IQ, IQ_HALVES) and size % 2:
        raise UnreadableError(f"an odd number of values, which cannot be {chosen}")
    unsigned = low >= 0 and high < 256 and is_whole(sample)
    if unsigned:  # Small negative numbers have become large, and few lie between.
        unsigned = np.mean(sample >= 192) > 2 * np.mean((sample >= 96) & (sample < 160)) + 0.1
    halves = np.arange(size - size % 2).reshape(2, -1)
    in_halves = Meaning(IQ, halves[::-1].T.ravel(), unsigned)
    if chosen == IQ_HALVES:
        return in_halves
    if chosen:
        return Meaning(chosen, None, unsigned and chosen == IQ)
    judged, series, steady = len(sample) >= _FEWEST_PACKETS, is_series(sample), is_steady(sample)
    if unsigned and not (series and steady):
        return Meaning(IQ, unsigned=True)

    turns = halves.reshape(-1, 2).T
    one_signed = (sample.min(axis=0) >= 0) | (sample.max(axis=0) <= 0)
    for one, other in (turns, turns[::-1], halves, halves[::-1]) * (size % 2 == 0 and size >= 32):
        if one_signed[one].all() and _are_polar(sample[:, one], sample[:, other]):
            kind = DECIBELS if sample[:, one].min() < 0 else AMPLITUDES
            return Meaning(kind, one, remark=f"{kind} beside phases, which are left out")
    from_zero = low >= 0 and 6 < high < 6.29 and judged and _change(sample) > _STEADY / 2
    if (from_zero or (low < 0 and 3 < max(high, -low) < 3.15)) and not is_whole(sample):
        raise UnreadableError(PHASES_ONLY)
    if low >= 0:
        odd = judged and not (series or steady)
        return Meaning(AMPLITUDES, remark="amplitudes, though they look like noise" * odd)
    if judged and size % 2 == 0 and not steady:
        paired = _change(np.hypot(sample[:, 0::2], sample[:, 1::2]))
        magnitude = np.hypot(*sample.T[halves]).T
        # Real parts alone can seem to pair up too, but then the level swings with the phase.
        level = magnitude.mean(axis=1)
        even = np.median(np.abs(np.diff(level))) < _STEADY / 2 * np.median(level)
        if even and _change(magnitude) < min(paired / 2, _STEADY):
            return in_halves._replace(remark="real parts, then imaginary parts")
    if not series and size % 2 == 0:
        return Meaning(IQ)
    negative = np.mean(sample[sample != 0] < 0)
    if (steady or not judged) and not 0.2 < negative < 0.8 and max(high, -low) < _LOUDEST_DB:
        return Meaning(DECIBELS, remark="amplitudes in decibels")
    raise UnreadableError(
        "signed values that are no pairs of I and Q: they may be phases, real parts alone, "
        f"{DECIBELS} or {IQ_HALVES} (choose one of the last two with --values)"
    )


def is_whole(sample: NDArray[Any]) -> bool:
    return bool(np.count_nonzero(sample == sample.round()) > 0.9 * sample.size)


def is_series(sample: NDArray[Any]) -> bool:
    """Whether each value resembles the next, as it does where there is one for each tone."""
    if sample.shape[1] < 3:
        return True
    next_one, next_but_one = (np.abs(sample[:, n:] - sample[:, :-n]).mean() for n in (1, 2))
    return bool(next_one < min(_SMOOTH * np.abs(sample).mean(), 1.5 * next_but_one))


def is_steady(sample: NDArray[Any], in_pairs: bool = False) -> bool:
    """Whether each packet's values, or the magnitudes of their pairs, resemble the last one's."""
    if in_pairs:
        sample = np.hypot(sample[:, :-1:2], sample[:, 1::2])
    return len(sample) >= _FEWEST_PACKETS and sample.size > 0 and _change(sample) < _STEADY


def _change(sample: NDArray[Any]) -> float:
    """From one packet to the next, whatever their gains."""
    relative = sample / np.maximum(np.abs(sample).mean(axis=1, keepdims=True), 1e-20)
    return float(np.sort(np.abs(np.diff(relative, axis=0)).mean(axis=1))[len(sample) // 2 - 1])


def _are_polar(amplitude: NDArray[Any], phase: NDArray[Any]) -> bool:
    if amplitude.min() < 0 < amplitude.max() or not amplitude.any() or not is_steady(amplitude):
        return False
    in_radians = not is_whole(phase) and np.abs(phase).max() < 2.01 * np.pi
    if phase.min() >= 0:  # It might be a weak antenna's amplitude.
        return bool(in_radians and phase.max() > 6 and _change(phase) > 2 * _STEADY)
    return bool(_change(phase) > 2 * _STEADY or (in_radians and np.abs(amplitude).max() > 7))


def measured_tones(csi: Complex) -> Mask:
    """Which tones of [packets, antennas, tones] hold a channel.

    Tools fill the others with zeros, and cards with a constant or a huge number.
    """
    used: Mask = (csi != 0).any(axis=(0, 1))
    if len(csi) < 8 or used.sum() < 16:
        return used
    repeats = (csi[1:] == csi[:-1]).all(axis=1).mean(axis=0)
    if np.mean(repeats[used] < 0.25) >= 0.75:  # Else so coarse or so quiet that any tone repeats.
        used &= repeats < 0.8
    # The guards lie at the edges or, where DC comes first, in the middle.
    size, tones, amplitude = len(used), np.arange(len(used)), np.abs(csi[:32]).max(axis=1)
    guards = np.flatnonzero(used & ((tones + 6) % (size // 2) < 13) & (size in (64, 128, 256)))
    inner = np.delete(tones, [*guards, *tones[~used]])
    level = np.sort(amplitude, axis=0)[len(amplitude) // 2]
    loud = np.sort(level[inner])[int(0.9 * len(inner))] if len(inner) else np.inf
    if len(guards) and len(inner):
        relative = amplitude / (amplitude[:, inner].mean(axis=1, keepdims=True) + 1e-20)
        jitter = np.abs(np.diff(relative, axis=0)).mean(axis=0)
        restless = jitter[guards] > 4 * np.sort(jitter[inner])[int(0.9 * len(inner))] + 0.02
        # From one packet to the next, a real tone turns as the nearest real one does.
        nearest, phase = inner[abs(inner - guards[:, None]).argmin(axis=1)], np.angle(csi[:64, 0])
        turns = np.exp(1j * np.diff(phase[:, guards] - phase[:, nearest], axis=0)).mean(axis=0)
        apart = (abs(turns) < 0.4) & (level[guards] > loud / 3)
        used[guards] = ~(restless | apart | (level[guards] > 3 * loud))
    return np.asarray(used & ~(level > 10 * loud))
