"""Separates two chests in one link's streams, by independent component analysis.

Each sleeper then gets the streams without the other, and is followed as if alone.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wibreath.arrays import Floats, Real
from wibreath.kernels import tuning
from wibreath.kernels.reference.auto import series
from wibreath.kernels.reference.auto.streams import StreamHistory
from wibreath.kernels.tuning import STREAM_RATE_HZ, TINY

_LAGS = range(tuning.FIRST_LAG, tuning.LAG_STOP, tuning.LAG_STEP)


class _Separated(NamedTuple):
    """`mixture` of the streams gives `wave`, which adds `signature` times itself to them."""

    wave: Floats
    mixture: Floats
    signature: Floats


class Separator:
    def __init__(self) -> None:
        self._looks = 0
        self._known: list[_Separated | None] = [None, None]
        self._spectra = np.zeros((2, tuning.PACE_SAMPLES // 2 + 1))
        self._without_partner: list[Real | None] = [None, None]

    def separate(self, link: StreamHistory, settled_s: float) -> list[Real | None]:
        """What leaves each sleeper's part of the streams, or None for one who does not show."""
        if self._looks % tuning.SEPARATION_RELEARN_S == 0:
            span_s = min(max(settled_s, tuning.LEAST_SEPARATION_S), tuning.MEMORY_S)
            self._learn(link.recent[0].T.astype(np.float64), round(span_s) * STREAM_RATE_HZ)
        self._looks += 1
        return self._without_partner

    def _learn(self, history: Floats, samples: int) -> None:
        whiten, _ = series.learn_noise(history[-tuning.NOISE_SPAN_S * STREAM_RATE_HZ :])
        levels = series.smoothed(series.halved(history[-samples:]), tuning.SEPARATION_SMOOTHING)
        in_band = levels - series.smoothed(levels, tuning.SEPARATION_DRIFT)
        bursts = series.energy(in_band @ whiten[:, :-1])
        in_band *= series.burst_weights(
            bursts, tuning.MOVEMENT_SAMPLES, tuning.MOVEMENT_QUANTILE, tuning.MOVEMENT_LIMIT
        )[:, None]
        # The level is left out unless the gain's steps were known throughout.
        has_level = not series.stands_still(history[-samples:, -1])
        limit = series.level_limit(in_band @ whiten, tuning.SEPARATION_LEVEL_SAY)
        whiten[:, -1] *= limit if has_level else 0

        def likeness(slot: int, new: _Separated | None) -> float:
            """A turn changes how a sleeper shows, but not the usual pace."""
            if not ((known := self._known[slot]) and new):
                return 0
            waves = _cosine(in_band @ known.mixture, new.wave)
            signatures = _cosine(known.signature @ whiten, new.signature @ whiten)
            paces = _cosine(self._spectra[slot], _spectrum(new.wave))
            return waves**2 + signatures**2 + tuning.PACE_SAY * paces

        orders = permutations(_chests(levels, in_band, whiten))
        one, other = max(orders, key=lambda order: sum(map(likeness, (0, 1), order)))
        for slot, (own, partner) in enumerate([(one, other), (other, one)]):
            keep = np.eye(history.shape[1], dtype=np.float32)
            if own:
                self._spectra[slot] += _spectrum(own.wave) - self._spectra[slot] / tuning.PACE_LOOKS
            if partner:
                keep -= np.outer(partner.signature, partner.mixture)
                keep[-1] *= has_level
            self._known[slot], self._without_partner[slot] = own or self._known[slot], own and keep


def _chests(levels: Floats, in_band: Floats, whiten: Floats) -> list[_Separated | None]:
    """The stronger first. The second is None with one sleeper."""
    whitened = in_band @ whiten
    mixtures = whiten @ series.main_axes(whitened.T @ whitened, 2)
    components = in_band @ mixtures
    if _is_one_chest(levels @ mixtures[:, 0], components[:, 1]):
        mixtures = mixtures[:, :1]
    else:
        spreads = components.std(axis=0)
        mixtures = mixtures / spreads @ _rotation(components / spreads)
    waves = in_band @ mixtures
    signatures = np.linalg.lstsq(waves, in_band, rcond=None)[0]
    order = np.argsort(-series.energy(signatures @ whiten))
    return [*(_Separated(waves[:, n], mixtures[:, n], signatures[n]) for n in order), None][:2]


def _is_one_chest(position: Floats, second: Floats) -> bool:
    """A deep breath moves the channel along an arc, and the belly lags the chest. So one sleeper
    has a second component too, but it is the first one bent or delayed."""
    noise = 1 / (2 * tuning.SEPARATION_SMOOTHING)
    if second.var() < tuning.LEAST_PARTNER_POWER * noise:
        return True
    powers = ((position - position.mean()) / (position.std() + TINY))[:, None] ** [1, 2, 3]
    terms = np.hstack([powers, np.gradient(powers[:, :2], axis=0)])
    terms -= series.smoothed(terms, tuning.SEPARATION_DRIFT)
    fitted = terms @ np.linalg.lstsq(terms, second, rcond=None)[0]
    return bool(fitted.var() > tuning.SAME_CHEST_SHARE * (second.var() - noise))


def _rotation(white: Floats) -> Floats:
    """Turns two uncorrelated components into independent ones.

    Independent sources make all these matrices diagonal: cumulants of the third and fourth order,
    as in JADE, which tell breaths by their shape, and covariances at lags, as in SOBI, which tell
    them by their pace. For two sources, the angle that comes nearest has a closed form.
    """
    # A matrix's departure from the diagonal is one complex number, and so is each sample.
    (x, y), z, count = white.T, white @ [1, 1j], len(white)
    fourth = np.array([x * x, y * y, x * y, x * y]) @ z**2 / count - [2, -2, 2j, 2j]
    third = 2 * white.T @ z**2 / count
    lagged = [z[lag:] @ z[:-lag] * tuning.LAG_SAY / count for lag in _LAGS if lag < count]
    unevenness = np.concatenate([fourth, third, lagged])
    angle = np.angle(unevenness @ unevenness) / 4
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def _spectrum(wave: Floats) -> Floats:
    """Each rate's share of the power."""
    size = tuning.PACE_SAMPLES
    frames = sliding_window_view(wave, min(len(wave), size))[:: size // 2]
    power = abs(np.fft.rfft(frames * np.hanning(frames.shape[1]), size)) ** 2
    return power.sum(axis=0) / (power.sum() + TINY)


def _cosine(one: Floats, other: Floats) -> float:
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + TINY))
