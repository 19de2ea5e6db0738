"""Learns how a chest shows in the streams, and notices when more than a chest moves.

The chest's signature is the direction, among whitened streams, that has moved most at breathing
rates in the last minutes, less what drift explains. The mixture that gives its waveform follows
the signature and leaves out the drift. Nothing here needs the breathing to be regular.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wibreath.arrays import Floats, Real
from wibreath.kernels._auto import CHEST_FEATURES, STREAM_RATE_HZ
from wibreath.kernels.reference.auto.breaths import before, follow_breaths
from wibreath.kernels.reference.auto.series import (
    LEAST_ENERGY,
    TINY,
    burst_weights,
    energy,
    filtered,
    halved,
    is_due,
    learn_noise,
    main_axes,
    quantile,
    rise,
    running_mean,
)

# The mixture is learnt from means of four samples, and the drift from means of sixteen.
_BLOCK = 4
# These are short, so that a jump in the channel does not ring.
_BAND = (-1 / 7,) * 7 + (0.5, 0.5)
_DRIFT = (-1 / 6,) * 6 + (1 / 6,) * 6
_BAND_NOISE = 1 / 8 + 1 / 28
# A random walk has this much power in the band for each unit in the drift.
_DRIFT_IN_BAND = 0.17
# Before a movement, the chest may have shown otherwise. That time counts for at most 12 s.
_OLD_SAY, _OLD_BLOCKS = 0.3, 30
# A pause shows nothing of the chest, but the chest may have come to show elsewhere.
_QUIET_SAY = 0.2
# The level may have this many times the power of the part of the shapes that moves with it.
_LEVEL_SAY = 30
_LONGEST_QUIET = 125 * STREAM_RATE_HZ


class ChestFollower:
    def __init__(self) -> None:
        self._since_learning_s = math.inf
        self._settled = self._quiet = 0  # samples since a movement, and since the last breath

    def follow(
        self, streams: Real, heard: Real, new_samples: int, line_waveform: Real, line_bpm: float
    ) -> tuple[Real, tuple[float, ...], Real]:
        """`CHEST_FEATURES`, the fields of `Breaths`, and a waveform in which breaths spread by 1.

        `streams` is [streams, samples], of which the last `new_samples` are new.
        """
        history = streams.T.astype(np.float64)
        self._settled = min(self._settled + new_samples, len(history))
        self._since_learning_s += 1
        if is_due(self._since_learning_s, self._settled):
            self._learn(history)
            self._since_learning_s = 0
        recent = _blocks(history[-_BLOCK * (25 + len(_BAND) - 1) :])
        own, other = self._split(filtered(recent @ self._whiten, _BAND))
        self._notice_movement(own[-3:], other[-3:])

        wave, now = halved(history @ self._mixture), other[-3:].mean()
        seen, measures, waveform, quiet = follow_breaths(
            wave - wave.mean(),
            halved(heard.astype(float)),
            self._settled // 2,
            self._quiet // 2,
            line_waveform.astype(np.float64),
            line_bpm,
        )
        self._quiet = 2 * quiet if 2 * quiet <= _LONGEST_QUIET else 0
        seen |= self._learnt | {
            "other_rise": rise(now, self._usual_other, 5),
            "other_now": rise(now, self._breath, 4),
            "other_lately": rise(other.mean(), self._breath, 4),
            "other_usual": rise(self._usual_other, self._breath, 4),
        }
        features = np.array([seen[name] for name in CHEST_FEATURES], np.float32)
        return features, measures, waveform.astype(np.float32)

    def _learn(self, history: Floats) -> None:
        self._whiten, _ = learn_noise(history[-60 * STREAM_RATE_HZ :])
        levels = _blocks(history[len(history) % _BLOCK**2 :]) @ self._whiten
        in_band = filtered(levels, _BAND)
        weights = self._weigh(running_mean(energy(in_band[:, :-1]), 5))
        band, drift = in_band.T * weights @ in_band, _drift_covariance(levels, weights)

        trust = _level_scale(history, band, drift)
        for each in (self._whiten, in_band, band, band.T, drift, drift.T):
            each[:, -1] *= trust

        self._signature, second = main_axes(band - _DRIFT_IN_BAND * drift, 2).T
        power = self._signature @ band @ self._signature + LEAST_ENERGY
        self._learnt = {
            "dominance": rise(power, second @ band @ second + LEAST_ENERGY, 5),
            "strength": rise(power, _BAND_NOISE, 7),
            "drift_share": rise(self._signature @ drift @ self._signature, power, 3),
        }
        # Only what is nearly as strong as the chest is worth bending the mixture for.
        unwanted = 0.3 * drift + (0.2 + 0.02 * power) * np.eye(len(drift))
        mixture = np.linalg.solve(unwanted, self._signature)
        self._mixture = self._whiten @ mixture / np.linalg.norm(mixture)

        own, other = self._split(in_band)
        recent = max(self._settled, 15 * STREAM_RATE_HZ) // _BLOCK
        self._breath = quantile(self._before_quiet(own[-recent:]), 0.85)
        self._usual_other = quantile(other[-recent:], 0.5)
        first = max(0, len(other) - self._settled // _BLOCK)
        self._notice_movement(own[first:], other[first:])

    def _weigh(self, energies: Floats) -> Floats:
        fresh = 0 if self._settled // _BLOCK < 8 else min(self._settled // _BLOCK, len(energies))
        old, since = np.split(energies, [len(energies) - fresh])
        parts = []
        if len(old):
            parts.append(min(_OLD_SAY, _OLD_BLOCKS / len(old)) * _weigh_stretch(old, old))
        if fresh:
            parts.append(_weigh_stretch(since, self._before_quiet(since)))
        weights = np.concatenate(parts)
        weights[len(self._before_quiet(weights)) :] *= _QUIET_SAY
        return weights / weights.sum()

    def _before_quiet(self, values: Floats) -> Floats:
        return before(values, self._quiet // _BLOCK, 20)

    def _split(self, in_band: Floats) -> tuple[Floats, Floats]:
        """The band's energy along the signature, and across it."""
        own = (in_band @ self._signature) ** 2 + LEAST_ENERGY
        other = np.maximum(energy(in_band) - own, 0.01 * _BAND_NOISE)
        return running_mean(own, 3), running_mean(other, 3)

    def _notice_movement(self, own: Floats, other: Floats) -> None:
        """A moving body does about as much across the signature as a breath in the shapes, or more
        along it than a sigh."""
        in_shapes = max(0.1, 1 - self._signature[-1] ** 2)
        limit = max(5 * self._usual_other, 0.75 * in_shapes * self._breath)
        moved = (other > limit) | (own > 12 * self._breath)
        if moved.any():
            self._settled = min(self._settled, int(moved[::-1].argmax()) * _BLOCK)


def _blocks(samples: Floats) -> Floats:
    return halved(halved(samples))


def _weigh_stretch(energies: Floats, usual: Floats) -> Floats:
    """Stretches of any strength get an equal say, and large movements none."""
    high = quantile(usual, 0.8)
    return np.minimum(1, 1.3 * high / energies) ** 2 / high


def _drift_covariance(levels: Floats, weights: Floats) -> Floats:
    if len(levels) < _BLOCK * (len(_DRIFT) + 8):
        return np.zeros((levels.shape[1],) * 2)
    drift = filtered(_blocks(levels), _DRIFT)
    padded = np.append(np.full(len(_BAND) - 1, np.inf), weights)
    least = sliding_window_view(padded, _BLOCK * len(_DRIFT))[::_BLOCK].min(axis=1)
    own = burst_weights(energy(drift), 1, 0.5, 4) * least
    return drift.T * (own / (own.sum() + TINY)) @ drift


def _level_scale(history: Floats, band: Floats, drift: Floats) -> float:
    """The level counts as far as it moves with the shapes, since a gain can swing by itself.

    It stands still while the gain's steps are unknown, and would then mimic a pause.
    """
    seconds = sliding_window_view(history[-20 * STREAM_RATE_HZ :, -1], STREAM_RATE_HZ)
    if not np.ptp(seconds, axis=1).all():
        return 0
    shared = (band - _DRIFT_IN_BAND * drift)[-1, :-1]
    return min(1, math.sqrt(_LEVEL_SAY * shared @ shared) / (band[-1, -1] + TINY))
