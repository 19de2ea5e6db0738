"""Learns how a chest shows in the streams, and notices when more than a chest moves.

The chest's signature is the direction, among whitened streams, that has moved most at breathing
rates in the last minutes, less what drift explains. The mixture that gives its waveform follows
the signature and leaves out the drift. Nothing here needs the breathing to be regular.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wibreath.arrays import Floats, Real
from wibreath.kernels import tuning
from wibreath.kernels.reference.auto.breaths import before, follow_breaths
from wibreath.kernels.reference.auto.series import (
    burst_weights,
    energy,
    filtered,
    halved,
    is_due,
    learn_noise,
    main_axes,
    quantile,
    running_mean,
    scaled,
    stands_still,
)
from wibreath.kernels.tuning import CHEST_FEATURES, LEAST_ENERGY, STREAM_RATE_HZ, TINY

_BLOCK = tuning.BLOCK_SAMPLES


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
        blocks = tuning.OTHER_LATELY_BLOCKS + len(tuning.BAND_TAPS) - 1
        recent = _blocks(history[-_BLOCK * blocks :])
        own, other = self._split(filtered(recent @ self._whiten, tuning.BAND_TAPS))
        self._notice_movement(own[-tuning.OTHER_NOW_BLOCKS :], other[-tuning.OTHER_NOW_BLOCKS :])

        wave, now = halved(history @ self._mixture), other[-tuning.OTHER_NOW_BLOCKS :].mean()
        seen, measures, waveform, quiet = follow_breaths(
            wave - wave.mean(),
            halved(heard.astype(float)),
            self._settled // 2,
            self._quiet // 2,
            line_waveform.astype(np.float64),
            line_bpm,
        )
        self._quiet = 2 * quiet if 2 * quiet <= tuning.LONGEST_QUIET_S * STREAM_RATE_HZ else 0
        seen |= self._learnt | {
            "other_rise": now / self._usual_other,
            "other_now": now / self._breath,
            "other_lately": other.mean() / self._breath,
            "other_usual": self._usual_other / self._breath,
        }
        return scaled(CHEST_FEATURES, seen), measures, waveform.astype(np.float32)

    def _learn(self, history: Floats) -> None:
        self._whiten, _ = learn_noise(history[-tuning.NOISE_SPAN_S * STREAM_RATE_HZ :])
        levels = _blocks(history[len(history) % _BLOCK**2 :]) @ self._whiten
        in_band = filtered(levels, tuning.BAND_TAPS)
        weights = self._weigh(running_mean(energy(in_band[:, :-1]), tuning.STRETCH_BLOCKS))
        band, drift = in_band.T * weights @ in_band, _drift_covariance(levels, weights)

        trust = _level_scale(history, band, drift)
        for each in (self._whiten, in_band, band, band.T, drift, drift.T):
            each[:, -1] *= trust

        self._signature, second = main_axes(band - tuning.DRIFT_IN_BAND * drift, 2).T
        power = self._signature @ band @ self._signature + LEAST_ENERGY
        self._learnt = {
            "dominance": power / (second @ band @ second + LEAST_ENERGY),
            "strength": power / tuning.BAND_NOISE,
            "drift_share": self._signature @ drift @ self._signature / power,
        }
        floor = tuning.UNWANTED_NOISE + tuning.UNWANTED_CHEST_SHARE * power
        unwanted = tuning.UNWANTED_DRIFT * drift + floor * np.eye(len(drift))
        mixture = np.linalg.solve(unwanted, self._signature)
        self._mixture = self._whiten @ mixture / np.linalg.norm(mixture)

        own, other = self._split(in_band)
        recent = max(self._settled, tuning.LEAST_USUAL_S * STREAM_RATE_HZ) // _BLOCK
        self._breath = quantile(self._before_quiet(own[-recent:]), tuning.DEPTH_QUANTILE)
        self._usual_other = quantile(other[-recent:], 0.5)
        first = max(0, len(other) - self._settled // _BLOCK)
        self._notice_movement(own[first:], other[first:])

    def _weigh(self, energies: Floats) -> Floats:
        settled = self._settled // _BLOCK
        fresh = 0 if settled < tuning.LEAST_FRESH_BLOCKS else min(settled, len(energies))
        old, since = np.split(energies, [len(energies) - fresh])
        parts = []
        if len(old):
            say = min(tuning.OLD_SAY, tuning.OLD_BLOCKS / len(old))
            parts.append(say * _weigh_stretch(old, old))
        if fresh:
            parts.append(_weigh_stretch(since, self._before_quiet(since)))
        weights = np.concatenate(parts)
        weights[len(self._before_quiet(weights)) :] *= tuning.QUIET_SAY
        return weights / weights.sum()

    def _before_quiet(self, values: Floats) -> Floats:
        return before(values, self._quiet // _BLOCK, tuning.LEAST_BLOCKS_BEFORE_QUIET)

    def _split(self, in_band: Floats) -> tuple[Floats, Floats]:
        """The band's energy along the signature, and across it."""
        own = (in_band @ self._signature) ** 2 + LEAST_ENERGY
        other = np.maximum(energy(in_band) - own, tuning.LEAST_OTHER_SHARE * tuning.BAND_NOISE)
        return running_mean(own, tuning.SPLIT_BLOCKS), running_mean(other, tuning.SPLIT_BLOCKS)

    def _notice_movement(self, own: Floats, other: Floats) -> None:
        in_shapes = max(tuning.LEAST_IN_SHAPES, 1 - self._signature[-1] ** 2)
        like_breath = tuning.MOVED_OVER_BREATH * in_shapes * self._breath
        limit = max(tuning.MOVED_OVER_USUAL * self._usual_other, like_breath)
        moved = (other > limit) | (own > tuning.SIGH_OVER_BREATH * self._breath)
        if moved.any():
            self._settled = min(self._settled, int(moved[::-1].argmax()) * _BLOCK)


def _blocks(samples: Floats) -> Floats:
    return halved(halved(samples))


def _weigh_stretch(energies: Floats, usual: Floats) -> Floats:
    """Stretches of any strength get an equal say, and large movements none."""
    high = quantile(usual, tuning.STRETCH_QUANTILE)
    return np.minimum(1, tuning.STRETCH_LIMIT * high / energies) ** 2 / high


def _drift_covariance(levels: Floats, weights: Floats) -> Floats:
    if len(levels) < _BLOCK * (len(tuning.DRIFT_TAPS) + tuning.LEAST_DRIFT_BLOCKS):
        return np.zeros((levels.shape[1],) * 2)
    drift = filtered(_blocks(levels), tuning.DRIFT_TAPS)
    padded = np.append(np.full(len(tuning.BAND_TAPS) - 1, np.inf), weights)
    least = sliding_window_view(padded, _BLOCK * len(tuning.DRIFT_TAPS))[::_BLOCK].min(axis=1)
    own = burst_weights(energy(drift), 1, 0.5, tuning.DRIFT_BURST) * least
    return drift.T * (own / (own.sum() + TINY)) @ drift


def _level_scale(history: Floats, band: Floats, drift: Floats) -> float:
    """The level counts as far as it moves with the shapes, since a gain can swing by itself.

    It stands still while the gain's steps are unknown, and would then mimic a pause.
    """
    level = history[-tuning.LEVEL_SPAN_S * STREAM_RATE_HZ :, -1]
    if stands_still(level):
        return 0
    shared = (band - tuning.DRIFT_IN_BAND * drift)[-1, :-1]
    return min(1, math.sqrt(tuning.CHEST_LEVEL_SAY * shared @ shared) / (band[-1, -1] + TINY))
