"""The tables with which the default method measures spectral lines."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Real

SLOPE_RATE_HZ = 5
_GRID_STEP_BPM = 0.5
_LOWEST_BPM = 2.0
# Slopes are divided by the rate down to here. Below it the tilt that is left offsets drift.
_CORNER_BPM = 8.0
_GUARD_BPM = 2.0
# Weights at 0, 1/2, 1, 3/2, ... times a rate. The half-way lobes count against it, which is what
# tells a fundamental from its own second harmonic, and from drift.
_COMB_LOBES = np.array([0, 0.5, 1, 0.5, 0.7, 0.25, 0.35, 0])
# Each second the rate wanders a little, or now and then jumps anywhere.
_WANDER_BPM = 0.2
_JUMP_CHANCE = 5e-4
_LINE_FLOATS = 16


class SpectrumTables:
    """A grid of rates that reaches past the band on both sides, to see its background.

    Attributes:
        span_slopes: The lengths of 0.6, 1 and 2 windows. The short span follows change, and the
            long one finds weak lines.
        cosines, sines: [half the long span, rates], from a span's middle outward. They also turn
            slopes back into levels. `band_cosines` and `band_sines` have the band's whole rates.
        neighbours, comb, transition: [rates, rates]. A row of values for each rate, times one of
            these, gives each rate's background, its periodicity, or the next second's belief.
    """

    def __init__(self, band_bpm: tuple[float, float], window_s: float) -> None:
        rates = np.arange(_LOWEST_BPM, max(62, band_bpm[1] + 20), _GRID_STEP_BPM)
        inside = np.flatnonzero((rates >= band_bpm[0]) & (rates <= band_bpm[1]))
        self.rates_bpm = _table(rates)
        self.band = slice(int(inside[0]), int(inside[-1]) + 1)
        self.span_slopes = tuple(round(share * window_s * SLOPE_RATE_HZ) for share in (0.6, 1, 2))

        radians_per_bpm = 2 * np.pi / 60 / SLOPE_RATE_HZ
        places = np.arange(self.span_slopes[-1] // 2 + 1) + 0.5
        angles = np.outer(places, rates * radians_per_bpm)
        gain = 1 / (np.hypot(rates, _CORNER_BPM) * radians_per_bpm)
        self.cosines, self.sines = _table(gain * np.cos(angles)), _table(gain * np.sin(angles))
        self.band_cosines = _table(self.cosines[:, self.band][:, ::2])
        self.band_sines = _table(self.sines[:, self.band][:, ::2])

        offsets = rates[:, None] - rates
        # A line and its harmonic must not count as its background, so the neighbourhood has holes.
        neighbours = np.exp(-0.5 * (offsets / (4 + 0.2 * rates)) ** 2)
        for from_line in (offsets, offsets - rates):
            neighbours *= 1 - np.exp(-0.5 * (from_line / _GUARD_BPM) ** 2)
        self.neighbours = _table(neighbours / neighbours.sum(axis=0))
        harmonic = rates[:, None] / rates
        lobe = np.minimum(np.rint(2 * harmonic).astype(np.intp), len(_COMB_LOBES) - 1)
        self.comb = _table(np.cos(2 * np.pi * harmonic) * _COMB_LOBES[lobe])
        wander = np.exp(-0.5 * (offsets[self.band, self.band] / _WANDER_BPM) ** 2)
        wander /= wander.sum(axis=1, keepdims=True)
        self.transition = _table((1 - _JUMP_CHANCE) * wander + _JUMP_CHANCE / len(wander))

    def index(self, rate_bpm: float) -> int:
        return min(round((rate_bpm - _LOWEST_BPM) / _GRID_STEP_BPM), len(self.rates_bpm) - 1)


@lru_cache(maxsize=4)
def spectrum_for(band_bpm: tuple[float, float], window_s: float) -> SpectrumTables:
    """Monitors with the same settings share the tables, which never change."""
    return SpectrumTables(band_bpm, window_s)


def _table(values: NDArray[np.floating]) -> Real:
    """Each row starts on a cache line, and has none of the subnormal floats that slow some CPUs."""
    *rows, columns = values.shape
    stride = -(-columns // _LINE_FLOATS) * _LINE_FLOATS
    room = np.zeros(values.size // columns * stride + _LINE_FLOATS, np.float32)
    first = -room.ctypes.data // room.itemsize % _LINE_FLOATS
    table = room[first : first - _LINE_FLOATS].reshape(*rows, stride)[..., :columns]
    table[...] = np.where(abs(values) < 1e-12, 0, values)
    return table
