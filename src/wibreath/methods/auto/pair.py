"""Separates two chests in one link's streams, by independent component analysis.

Each sleeper then gets the streams without the other, and is followed as if alone.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from wibreath.kernels._auto import STREAM_RATE_HZ
from wibreath.kernels._types import Real
from wibreath.kernels.reference.auto import series
from wibreath.kernels.reference.auto.series import Floats

_RELEARN_S = 4
_SPANS_S = (30, 150)
# A deep breath moves the channel along an arc, so each chest can take two components.
_COMPONENTS = 4
_ROUNDS = 12
# In samples at half the streams' rate.
_SMOOTHING, _DRIFT, _FRAME, _FRAME_STEP = 3, 51, 64, 16
_BINS = slice(1, 11)
_MOST_LEVEL = 10
# A second source is someone else if it stands this far over the noise, and if the first one's
# waveform explains less than this share of it.
_LEAST_POWER = 3.0
_SAME_CHEST_SHARE = 0.6


class _Source(NamedTuple):
    """`mixture` of the streams gives `wave`, which adds `signature` times itself to them."""

    power: float
    wave: Floats
    mixture: Floats
    signature: Floats


class Pair:
    def __init__(self) -> None:
        self._looks = 0
        self._known: list[_Source | None] = [None, None]
        self._without_partner: list[Real | None] = [None, None]

    def split(self, history: Real, settled_s: float) -> list[Real | None]:
        """Each sleeper's streams, or None for one who does not show. Call it once a second."""
        if self._looks % _RELEARN_S == 0:
            span_s = min(max(settled_s, _SPANS_S[0]), _SPANS_S[1])
            self._learn(history.T.astype(np.float64), round(span_s) * STREAM_RATE_HZ)
        self._looks += 1
        # Less the newest sample, the products keep their precision.
        changes = history - history[:, -1:]
        return [None if keep is None else keep @ changes for keep in self._without_partner]

    def _learn(self, history: Floats, samples: int) -> None:
        whiten, _ = series.learn_noise(history[-60 * STREAM_RATE_HZ :])
        levels = series.halved(history[-samples:])
        in_band = _smoothed(levels, _SMOOTHING) - _smoothed(levels, _DRIFT)
        *in_shapes, in_level = series.energy((in_band @ whiten).T)
        whiten[:, -1] *= min(1, np.sqrt(_MOST_LEVEL * max(in_shapes) / in_level))
        groups = _by_chest(_sources(in_band, whiten))

        def likeness(known: _Source | None, group: list[_Source]) -> float:
            if not (known and group):
                return 0
            waves = _cosine(in_band @ known.mixture, group[0].wave)
            return waves**2 + _cosine(known.signature @ whiten, group[0].signature @ whiten) ** 2

        one, other = max(permutations(groups), key=lambda o: sum(map(likeness, self._known, o)))
        for slot, (own, partner) in enumerate([(one, other), (other, one)]):
            self._known[slot] = own[0] if own else self._known[slot]
            removed = sum(np.outer(source.signature, source.mixture) for source in partner)
            keep = np.eye(history.shape[1]) - removed
            self._without_partner[slot] = keep.astype(np.float32) if own else None


def _sources(in_band: Floats, whiten: Floats) -> list[_Source]:
    """Strongest first. Powers are in units of the noise."""
    whitened = in_band @ whiten
    weights = series.burst_weights(series.energy(whitened), 11, 0.9, 2)
    whitened *= weights[:, None]
    axes = series.main_axes(whitened.T @ whitened, _COMPONENTS)
    components = whitened @ axes
    spreads = components.std(axis=0) + 1e-9
    unmixing = _unmixing(components / spreads) / spreads
    waves = components @ unmixing.T
    signatures = axes @ np.linalg.pinv(unmixing)
    powers = waves.var(axis=0) * series.energy(signatures.T) * 2 * _SMOOTHING
    mixtures = whiten @ axes @ unmixing.T
    in_streams = np.linalg.lstsq(waves, in_band * weights[:, None], rcond=None)[0]
    sources = map(_Source, powers, waves.T, mixtures.T, in_streams)
    return sorted(sources, key=lambda source: -source.power)


def _unmixing(components: Floats) -> Floats:
    """Rows that each give a source, by Ono's auxiliary-function updates.

    Two sleepers seldom share a rate and a moment, so a source is sparse in time and frequency.
    """
    count = components.shape[1]
    frames = sliding_window_view(components[::-1], min(_FRAME, len(components)), axis=0)
    frames = frames[::_FRAME_STEP] * np.hanning(frames.shape[-1])
    cells = np.fft.rfft(frames, _FRAME)[..., _BINS].transpose(1, 0, 2).reshape(count, -1)
    cells /= np.sqrt(np.mean(abs(cells) ** 2)) + 1e-12
    products = (cells[:, None] * cells.conj()).real
    unmixing, ridge = np.eye(count), 1e-6 * np.eye(count)
    for _ in range(_ROUNDS):
        weights = 1 / (abs(unmixing @ cells) ** 2 + 0.05) / cells.shape[1]
        for row, weighted in enumerate((products @ weights.T).transpose(2, 0, 1) + ridge):
            direction = np.linalg.inv(unmixing @ weighted)[:, row]
            unmixing[row] = direction / np.sqrt(direction @ weighted @ direction)
    return unmixing


def _by_chest(sources: list[_Source]) -> list[list[_Source]]:
    """Two groups, each led by a chest's main source. The second is empty with one sleeper."""
    groups: list[list[_Source]] = [sources[:1], []]
    for source in sources[1:]:
        for group in groups:
            if _explained(source, group[0]) > _SAME_CHEST_SHARE if group else source.power > _LEAST_POWER:
                group.append(source)
                break
    return groups


def _explained(source: _Source, chest: _Source) -> float:
    """The share of a source, its noise aside, that is a chest's waveform bent or delayed."""
    powers = chest.wave[:, None] ** [1, 2, 3]
    terms = np.hstack([powers, np.gradient(powers[:, :2], axis=0)])
    terms -= _smoothed(terms, _DRIFT)
    fitted = terms @ np.linalg.lstsq(terms, source.wave, rcond=None)[0]
    return fitted.var() / (source.wave.var() * max(1 - 1 / source.power, 0.1) + series.TINY)


def _smoothed(samples: Floats, count: int) -> Floats:
    return uniform_filter1d(samples, count, axis=0)


def _cosine(one: Floats, other: Floats) -> float:
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + series.TINY))
