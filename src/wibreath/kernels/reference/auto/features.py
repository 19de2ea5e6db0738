"""What the state model sees of the line: ratios and times that mean the same on any hardware."""

import math

import numpy as np

from wibreath.arrays import Floats
from wibreath.kernels._auto import STREAM_RATE_HZ
from wibreath.kernels._spectrum import SLOPE_RATE_HZ, SpectrumTables
from wibreath.kernels.reference.auto.components import Components, Mixing
from wibreath.kernels.reference.auto.lines import LineSpectra
from wibreath.kernels.reference.auto.series import (
    BEND,
    LEAST_ENERGY,
    energy,
    filtered,
    log_of,
    quantile,
    rise,
)

_BLOCK_S = 4
_BLOCKS = 10


def line_features(
    lines: LineSpectra, spectrum: SpectrumTables, rate_bpm: float
) -> dict[str, float]:
    """How the tracked line compares with its background and its rivals."""
    index, double = spectrum.index(rate_bpm), spectrum.index(2 * rate_bpm)
    others = unrelated(spectrum, rate_bpm)
    rivals = (lines.contrast[:, spectrum.band] * others).max(axis=1)
    power, line = lines.power[1], lines.power[1, index]
    return {
        "contrast_short": log_of(around(lines.contrast[0], index)),
        "contrast_mid": log_of(around(lines.contrast[1], index)),
        "contrast_long": log_of(around(lines.contrast[2], index)),
        "harmonic_contrast": log_of(around(lines.contrast[1], double)),
        "rival_short": log_of(rivals[0] + 1),
        "rival_long": log_of(rivals[2] + 1),
        "periodicity_short": lines.periodicity[0, index],
        "periodicity_mid": lines.periodicity[1, index],
        "periodicity_long": lines.periodicity[2, index],
        "line_over_floor": log_of(line / power[-24:].mean()),
        "rest_over_line": log_of((power[spectrum.band] * others).mean() / line, 1e-3),
        "slower_over_line": log_of(power[: max(1, index - 5)].mean() / line, 1e-3),
        "rate": log_of(rate_bpm),
        "double_over_line": rise(around(lines.power[2], double), around(lines.power[2], index), 4),
    }


def unrelated(spectrum: SpectrumTables, rate_bpm: float) -> np.ndarray:
    """The rates of the band that are neither the line nor its second harmonic."""
    rates_bpm = spectrum.rates_bpm[spectrum.band]
    return np.minimum(abs(rates_bpm - rate_bpm), abs(rates_bpm - 2 * rate_bpm)) > 2.5


def around(values: Floats, index: int) -> float:
    return values[max(0, index - 1) : index + 2].max()


def envelope_features(slope: Floats, rate_bpm: float) -> dict[str, float]:
    """Whether the line is still there, and how evenly it has been there. `slope` is its mixture."""
    step, period = _BLOCK_S * SLOPE_RATE_HZ, 60 * SLOPE_RATE_HZ / rate_bpm
    # Over less than a whole breath, the size found would swing with the breath itself.
    block = min(max(step, round(period)), len(slope) - 1)
    totals = np.cumsum(slope * np.exp(-2j * np.pi / period * np.arange(len(slope))))
    phasors = (totals[block:] - totals[:-block])[::-step][:_BLOCKS][::-1].tolist()
    sizes = [abs(phasor) + 1e-12 for phasor in phasors]
    usual = sorted(sizes)[3 * len(sizes) // 4]
    last = {count: _average(phasors[-count:]) / usual for count in (1, 2, 3, 4)}
    earlier = _average(phasors[: max(1, len(phasors) - 3)]) / usual
    return {
        **{f"last_{_BLOCK_S * count}s": min(abs(phasor), 2) for count, phasor in last.items()},
        "in_step": max(-1, min((last[3] * earlier.conjugate()).real, 1)),
        "coherence": abs(sum(phasors)) / sum(sizes),
        "evenness": sum(sizes) ** 2 / len(sizes) / math.hypot(*sizes) ** 2,
    }


def level_features(lines: LineSpectra, index: int, mixing: Mixing) -> dict[str, float]:
    """A chest changes the channel's shape too. A gain that swings changes only its level."""
    power, in_level = (
        lines.power[-1, index],
        math.hypot(*lines.parts[-1, :, index] @ mixing.level) ** 2,
    )
    return {"level_share": in_level / power, "shape_power": min(log_of(power - in_level, 0.1), 5)}


def motion_features(components: Components, history: Floats, qualities: Floats) -> dict[str, float]:
    """How fast and how smoothly the whole channel is changing. Noise is rough; walking is not."""
    roughness, weights, (jitter, flutter, _) = components.roughness, components.weights, qualities
    change = energy((history[3:, :-1] - history[:-3, :-1]) / math.sqrt(2))
    now, lately = 2 * STREAM_RATE_HZ, 8 * STREAM_RATE_HZ
    own_roughness = (
        components.own_roughness[len(components.own_roughness) % now :]
        .reshape(-1, now)
        .mean(axis=1)
    )
    rough_now, change_now = roughness[-now:].mean(), change[-now:].mean()
    usual_flutter, usual_own = quantile(flutter, 0.25), quantile(own_roughness, 0.5)
    return {
        "roughness_now": log_of(rough_now, 1e-6),
        "change_now": log_of(change_now, 1e-6),
        "change_lately": log_of(change[-lately:].mean(), 1e-6),
        "smoothness_now": rise(change_now, rough_now, 5),
        "roughness_rise": rise(rough_now, quantile(roughness, 0.25), 8),
        "change_rise": rise(change_now, quantile(change, 0.5), 6),
        "flutter_rise": rise(flutter[-2:].mean(), usual_flutter, 5),
        "flutter_peak": rise(flutter[-20:].max(), usual_flutter, 5),
        "flutter_over_jitter": min(log_of(flutter[-1] / (jitter[-1] + LEAST_ENERGY), 0.5), 3),
        "stir_now": rise(own_roughness[-1], usual_own, 6),
        "stir_peak": rise(own_roughness[-8:].max(), usual_own, 6),
        "kept_now": weights[-2 * SLOPE_RATE_HZ :].mean(),
        "kept_lately": weights[-12 * SLOPE_RATE_HZ :].mean(),
        "kept_overall": weights.mean(),
    }


def noise_features(history: Floats, qualities: Floats) -> dict[str, float]:
    """At few packets a second, walking is as rough in time as noise. But it is smooth in tone."""
    amplitudes = history[-20 * STREAM_RATE_HZ :, : min(8, (history.shape[1] - 1) // 2)]
    rough, noise = energy(filtered(amplitudes, BEND)), quantile(qualities[2], 0.5)
    seen = {
        "roughness_over_noise_now": rough[-2 * STREAM_RATE_HZ :].mean(),
        "roughness_over_noise": quantile(rough, 0.5),
    }
    return {name: min(log_of(x / noise, 0.3), 6) if noise else 0 for name, x in seen.items()}


def _average(phasors: list[complex]) -> complex:
    return sum(phasors) / len(phasors)
