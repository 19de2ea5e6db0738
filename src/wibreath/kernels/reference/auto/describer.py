"""Reduces each packet to a few values that are free of its gain and phase, and averages them."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Complex, Floats, Real
from wibreath.kernels import tuning
from wibreath.kernels.reference.auto.receiver import GainSteps, PhaseRipple
from wibreath.kernels.reference.auto.series import burst_weights, energy, quantile
from wibreath.kernels.tuning import STREAM_RATE_HZ, TINY


class Describer:
    """The streams are the shapes of the amplitudes and of the ratios, and last the level."""

    def __init__(self, antennas: int, tones: int) -> None:
        self._antennas: NDArray[np.intp] | None = None if antennas > 1 else np.array([0])
        self._shape_share = min(tuning.MOST_SHAPES, tones) / tones
        self._last_ratio: NDArray[np.complex128] | None = None
        self._ripple, self._gain_steps = PhaseRipple(), GainSteps()

    def describe(self, t: Floats, csi: Complex, start_s: float, quality: Real) -> tuple[Real, Real]:
        """One second's streams, [streams, bins], and the weight of the packets in each bin.

        `quality` is updated, as far as the packets allow, with three energies:
        jitter: How far successive packets differ.
        flutter: How far packets 50 ms apart do. A walker's Doppler shift is too fast for the
            streams, and shows here.
        tone noise: What noise that is independent from tone to tone adds to a bin's amplitudes.
        """
        values, amplitude = self._reduce(csi)
        trust = _likeness(amplitude) if len(t) > 2 else np.ones(len(t))
        if len(t) > 2 and amplitude.shape[1] >= tuning.LEAST_TONES_FOR_NOISE:
            clean, variance = _cleanness(amplitude)
            trust *= clean
            quality[2] = variance * self._shape_share / max(1, len(t) / STREAM_RATE_HZ)
        if len(shapes := values[trust > tuning.LEAST_TRUST, :-1]) > 1:
            lag = max(1, len(shapes) // tuning.FLUTTER_RATE_HZ)
            quality[:2] = _usual_change(shapes, 1), _usual_change(shapes, lag)
        bins = np.clip((t - start_s) * STREAM_RATE_HZ, 0, STREAM_RATE_HZ - 1).astype(int)
        members = trust * (bins == np.arange(STREAM_RATE_HZ)[:, None])
        weights = members.sum(axis=1)
        # Means of changes from the first packet leave a value that stands still exactly as it is.
        means = values[0] + members @ (values - values[0]) / (weights[:, None] + TINY)
        return means.T.astype(np.float32), weights.astype(np.float32)

    def _reduce(self, packets: Complex) -> tuple[Floats, Floats]:
        """[packets, values], and the amplitudes of all antennas over their means."""
        if self._antennas is None:
            strengths = abs(packets).sum(axis=(0, 2), dtype=np.float64)
            self._antennas = np.argsort(-strengths, kind="stable")[: tuning.MOST_ANTENNAS]
        csi = packets[:, self._antennas].astype(np.complex128)
        amplitude = abs(csi)
        gains = amplitude.mean(axis=2, keepdims=True) + 1e-60
        csi, amplitude, gain = csi / gains, amplitude / gains, gains[:, 0, 0]
        if csi.shape[1] > 1:
            ratio = self._antenna_ratio(csi)
            ratios = [ratio.real, ratio.imag]
        else:
            ratios = [_tone_turns(csi[:, 0])]
        values = np.hstack([*map(_shapes, [amplitude, *ratios]), np.log(gain)[:, None]])
        values = self._ripple.remove(values, carrier_turns(csi[:, 0], gain))
        values[:, -1] = self._gain_steps.remove(values[:, -1])
        return values, amplitude.reshape(len(csi), -1)

    def _antenna_ratio(self, csi: np.ndarray) -> NDArray[np.complex128]:
        """Each antenna against the strongest. A product, since a quotient blows up in a fade."""
        ratio = csi[:, 1:] * csi[:, :1].conj()
        if ratio.shape[2] < tuning.LEAST_TONES_FOR_TURNS:
            return ratio
        first = ratio[:1] if self._last_ratio is None else self._last_ratio
        turn = (ratio * np.concatenate([first, ratio[:-1]]).conj()).sum(axis=2)
        # Some receivers lock each antenna's phase at a random quarter turn for each packet.
        quarters = np.cumsum(np.rint(np.angle(turn) / (np.pi / 2)).astype(np.intp), axis=0)
        ratio *= np.array([1, -1j, -1, 1j])[quarters % 4, None]
        self._last_ratio = ratio[-1:]
        return ratio


def carrier_turns(tones: np.ndarray, gain: Floats) -> Floats:
    """[packets, 4]: the cosine and sine of each packet's phase, and those of twice that phase.

    The first two grow in a faint packet, as the effect of an offset does.
    """
    carrier = tones.sum(axis=1)
    carrier /= abs(carrier) + TINY
    faintness = np.minimum(np.exp(np.log(gain).mean()) / gain, tuning.MOST_FAINTNESS)
    once, twice = carrier * faintness, carrier**2
    return np.stack([once.real, once.imag, twice.real, twice.imag], axis=1)


def _tone_turns(tones: np.ndarray) -> Floats:
    """Each tone against one some way below it, less the turn that timing gives all."""
    lag = tones.shape[1] // tuning.TONE_LAGS_PER_BAND
    ratio = tones[:, lag:] * tones[:, : tones.shape[1] - lag].conj()
    common = ratio.sum(axis=1, keepdims=True)
    return (ratio * common.conj()).imag / (abs(common) + TINY)


def _likeness(amplitude: Floats) -> Floats:
    """Near zero for a packet that resembles neither neighbour."""
    jumps = energy(np.diff(amplitude, axis=0))
    nearest = np.minimum(np.append(jumps, np.inf), np.append(np.inf, jumps))
    return np.minimum(1, tuning.OUTLIER_JUMPS * quantile(jumps, 0.5) / nearest) ** 2


def _cleanness(amplitude: Floats) -> tuple[Floats, float]:
    """Near zero for a packet that interference hit, which is rough across tones as movement is not.

    Also the variance of a tone's noise.
    """
    ripple, clean = np.diff(amplitude, axis=1), np.ones(len(amplitude))
    for _ in range(tuning.CLEANING_ROUNDS):
        roughness = energy(ripple - clean @ ripple / clean.sum())
        clean = burst_weights(roughness, 1, tuning.CLEAN_QUANTILE, tuning.NOISY_PACKET) ** 1.5
    return clean, quantile(roughness, 0.5) / (2 * amplitude.shape[1])


def _usual_change(streams: Floats, lag: int) -> float:
    return quantile(energy(streams[lag:] - streams[:-lag]), 0.5) / 2


def _shapes(values: Floats) -> Floats:
    tones = values.shape[-1]
    return (values.reshape(-1, tones) @ _cosines(tones)).reshape(len(values), -1)


@cache
def _cosines(tones: int) -> Floats:
    """[tones, shapes], scaled so that the squares of the coefficients sum to the mean square."""
    shapes = np.arange(min(tuning.MOST_SHAPES, tones))
    basis = np.cos(np.pi * np.outer(np.arange(tones) + 0.5, shapes) / tones)
    return basis / np.linalg.norm(basis, axis=0) / np.sqrt(tones)
