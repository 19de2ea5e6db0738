"""The tables with which the default method measures spectral lines."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Real
from wibreath.kernels import tuning
from wibreath.kernels.tuning import SLOPE_RATE_HZ

_LINE_FLOATS = 16


class SpectrumTables:
    """A grid of rates that reaches past the band on both sides, to see its background.

    Attributes:
        span_slopes: The lengths of the short, the middle and the long span.
        cosines, sines: [half the long span, rates], from a span's middle outward. They also turn
            slopes back into levels. `band_cosines` and `band_sines` have the band's whole rates.
        neighbours, comb, transition: [rates, rates]. A row of values for each rate, times one of
            these, gives each rate's background, its periodicity, or the next second's belief.
    """

    def __init__(self, band_bpm: tuple[float, float], window_s: float) -> None:
        top_bpm = max(tuning.GRID_LEAST_TOP_BPM, band_bpm[1] + tuning.GRID_MARGIN_BPM)
        rates = np.arange(tuning.GRID_LOWEST_BPM, top_bpm, tuning.GRID_STEP_BPM)
        inside = np.flatnonzero((rates >= band_bpm[0]) & (rates <= band_bpm[1]))
        self.rates_bpm = _table(rates)
        self.band = slice(int(inside[0]), int(inside[-1]) + 1)
        self.span_slopes = tuple(
            round(share * window_s * SLOPE_RATE_HZ) for share in tuning.SPAN_WINDOWS
        )

        radians_per_bpm = 2 * np.pi / 60 / SLOPE_RATE_HZ
        places = np.arange(self.span_slopes[-1] // 2 + 1) + 0.5
        angles = np.outer(places, rates * radians_per_bpm)
        gain = 1 / (np.hypot(rates, tuning.CORNER_BPM) * radians_per_bpm)
        self.cosines, self.sines = _table(gain * np.cos(angles)), _table(gain * np.sin(angles))
        self.band_cosines = _table(self.cosines[:, self.band][:, ::2])
        self.band_sines = _table(self.sines[:, self.band][:, ::2])

        offsets = rates[:, None] - rates
        widths_bpm = tuning.BACKGROUND_WIDTH_BPM + tuning.BACKGROUND_WIDTH_SHARE * rates
        neighbours = np.exp(-0.5 * (offsets / widths_bpm) ** 2)
        for from_line in (offsets, offsets - rates):
            neighbours *= 1 - np.exp(-0.5 * (from_line / tuning.GUARD_BPM) ** 2)
        self.neighbours = _table(neighbours / neighbours.sum(axis=0))
        harmonic = rates[:, None] / rates
        lobe = np.minimum(np.rint(2 * harmonic).astype(np.intp), len(tuning.COMB_LOBES) - 1)
        self.comb = _table(np.cos(2 * np.pi * harmonic) * np.take(tuning.COMB_LOBES, lobe))
        wander = np.exp(-0.5 * (offsets[self.band, self.band] / tuning.WANDER_BPM) ** 2)
        wander /= wander.sum(axis=1, keepdims=True)
        self.transition = _table(
            (1 - tuning.JUMP_CHANCE) * wander + tuning.JUMP_CHANCE / len(wander)
        )

    def index(self, rate_bpm: float) -> int:
        return min(
            round((rate_bpm - tuning.GRID_LOWEST_BPM) / tuning.GRID_STEP_BPM),
            len(self.rates_bpm) - 1,
        )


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
