"""What the state model sees of the line: ratios and times that mean the same on any hardware.

They are given as measured. The table in `tuning` says how each is clipped and scaled.
"""

import math

import numpy as np

from wibreath.arrays import Floats
from wibreath.kernels import tuning
from wibreath.kernels.line_tables import SpectrumTables
from wibreath.kernels.reference.auto.components import Components, Mixing
from wibreath.kernels.reference.auto.lines import LineSpectra
from wibreath.kernels.reference.auto.series import energy, filtered, quantile
from wibreath.kernels.tuning import BEND, LEAST_ENERGY, SLOPE_RATE_HZ, STREAM_RATE_HZ


def line_features(
    lines: LineSpectra, spectrum: SpectrumTables, rate_bpm: float
) -> dict[str, float]:
    """How the tracked line compares with its background and its rivals."""
    index, double = spectrum.index(rate_bpm), spectrum.index(2 * rate_bpm)
    others = unrelated(spectrum, rate_bpm)
    rivals = (lines.contrast[:, spectrum.band] * others).max(axis=1)
    power, line = lines.power[1], lines.power[1, index]
    return {
        "contrast_short": around(lines.contrast[0], index),
        "contrast_mid": around(lines.contrast[1], index),
        "contrast_long": around(lines.contrast[2], index),
        "harmonic_contrast": around(lines.contrast[1], double),
        "rival_short": 1 + rivals[0],
        "rival_long": 1 + rivals[2],
        "periodicity_short": lines.periodicity[0, index],
        "periodicity_mid": lines.periodicity[1, index],
        "periodicity_long": lines.periodicity[2, index],
        "line_over_floor": line / power[-tuning.FLOOR_RATES :].mean(),
        "rest_over_line": (power[spectrum.band] * others).mean() / line,
        "slower_over_line": power[: max(1, index - tuning.SLOWER_GAP_RATES)].mean() / line,
        "rate": rate_bpm,
        "double_over_line": around(lines.power[2], double) / around(lines.power[2], index),
    }


def unrelated(spectrum: SpectrumTables, rate_bpm: float) -> np.ndarray:
    """The rates of the band that are neither the line nor its second harmonic."""
    rates_bpm = spectrum.rates_bpm[spectrum.band]
    return np.minimum(abs(rates_bpm - rate_bpm), abs(rates_bpm - 2 * rate_bpm)) > tuning.RELATED_BPM


def around(values: Floats, index: int) -> float:
    return values[max(0, index - 1) : index + 2].max()


def envelope_features(slope: Floats, rate_bpm: float) -> dict[str, float]:
    """Whether the line is still there, and how evenly it has been there. `slope` is its mixture."""
    step, period = tuning.ENVELOPE_STEP_S * SLOPE_RATE_HZ, 60 * SLOPE_RATE_HZ / rate_bpm
    # Over less than a whole breath, the size found would swing with the breath itself.
    block = min(max(step, round(period)), len(slope) - 1)
    totals = np.cumsum(slope * np.exp(-2j * np.pi / period * np.arange(len(slope))))
    phasors = (totals[block:] - totals[:-block])[::-step][: tuning.ENVELOPE_BLOCKS][::-1].tolist()
    sizes = [abs(phasor) + 1e-12 for phasor in phasors]
    usual = quantile(np.array(sizes), tuning.ENVELOPE_QUANTILE)
    later = _average(phasors[-tuning.IN_STEP_BLOCKS :]) / usual
    earlier = _average(phasors[: max(1, len(phasors) - tuning.IN_STEP_BLOCKS)]) / usual
    return {
        **{f"last_{4 * count}s": abs(_average(phasors[-count:])) / usual for count in (1, 2, 3, 4)},
        "in_step": (later * earlier.conjugate()).real,
        "coherence": abs(sum(phasors)) / sum(sizes),
        "evenness": sum(sizes) ** 2 / len(sizes) / math.hypot(*sizes) ** 2,
    }


def level_features(lines: LineSpectra, index: int, mixing: Mixing) -> dict[str, float]:
    """A chest changes the channel's shape too. A gain that swings changes only its level."""
    power = lines.power[-1, index]
    in_level = math.hypot(*lines.parts[-1, :, index] @ mixing.level) ** 2
    return {"level_share": in_level / power, "shape_power": power - in_level}


def motion_features(components: Components, history: Floats, qualities: Floats) -> dict[str, float]:
    """How fast and how smoothly the whole channel is changing. Noise is rough; walking is not."""
    roughness, weights, (jitter, flutter, _) = components.roughness, components.weights, qualities
    change = energy(filtered(history[:, :-1], tuning.CHANGE_TAPS))
    now, lately = tuning.MOTION_NOW_S * STREAM_RATE_HZ, tuning.MOTION_LATELY_S * STREAM_RATE_HZ
    own = components.own_roughness
    own_roughness = own[len(own) % now :].reshape(-1, now).mean(axis=1)
    rough_now, change_now = roughness[-now:].mean(), change[-now:].mean()
    usual_flutter = quantile(flutter, tuning.CALM_QUANTILE)
    usual_own, stirs = quantile(own_roughness, 0.5), tuning.STIR_PEAK_S // tuning.MOTION_NOW_S
    return {
        "roughness_now": rough_now,
        "change_now": change_now,
        "change_lately": change[-lately:].mean(),
        "smoothness_now": change_now / rough_now,
        "roughness_rise": rough_now / quantile(roughness, tuning.CALM_QUANTILE),
        "change_rise": change_now / quantile(change, 0.5),
        "flutter_rise": flutter[-tuning.MOTION_NOW_S :].mean() / usual_flutter,
        "flutter_peak": flutter[-tuning.FLUTTER_PEAK_S :].max() / usual_flutter,
        "flutter_over_jitter": flutter[-1] / (jitter[-1] + LEAST_ENERGY),
        "stir_now": own_roughness[-1] / usual_own,
        "stir_peak": own_roughness[-stirs:].max() / usual_own,
        "kept_now": weights[-tuning.MOTION_NOW_S * SLOPE_RATE_HZ :].mean(),
        "kept_lately": weights[-tuning.KEPT_LATELY_S * SLOPE_RATE_HZ :].mean(),
        "kept_overall": weights.mean(),
    }


def noise_features(history: Floats, qualities: Floats) -> dict[str, float]:
    """At few packets a second, walking is as rough in time as noise. But it is smooth in tone."""
    shapes = min(tuning.MOST_SHAPES, (history.shape[1] - 1) // 2)
    amplitudes = history[-tuning.ROUGHNESS_SPAN_S * STREAM_RATE_HZ :, :shapes]
    rough, noise = energy(filtered(amplitudes, BEND)), quantile(qualities[2], 0.5)
    seen = {
        "roughness_over_noise_now": rough[-tuning.MOTION_NOW_S * STREAM_RATE_HZ :].mean(),
        "roughness_over_noise": quantile(rough, 0.5),
    }
    return {name: x / noise if noise else 1 for name, x in seen.items()}


def mimic_features(mixed: Floats, tone_noise: Floats, rate_bpm: float) -> dict[str, float]:
    """A device that transmits in turns makes the noise swing at its rate, and has sharp edges."""
    noise = tone_noise[-tuning.MIMIC_SPAN_S :]
    swing = np.minimum(noise / (quantile(noise, 0.5) + LEAST_ENERGY), tuning.NOISE_BURST)
    swing -= swing.mean()
    line = swing @ np.exp(2j * np.pi * rate_bpm / 60 * np.arange(len(swing)))
    power = abs(line) ** 2 / len(swing)
    steps = energy(filtered(mixed[-tuning.MIMIC_SPAN_S * STREAM_RATE_HZ :, None], tuning.EDGE_TAPS))
    return {
        "noise_swing": 2 * math.sqrt(power / len(swing)),
        "noise_swing_share": 2 * power / (swing @ swing + tuning.LEAST_NOISE_SWING),
        "edges": np.mean((steps / steps.mean()) ** 2),
    }


def _average(phasors: list[complex]) -> complex:
    return sum(phasors) / len(phasors)
