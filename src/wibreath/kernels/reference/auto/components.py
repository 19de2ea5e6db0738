"""Finds the few mixtures of the streams that move most, against noise, at breathing rates.

Slopes are used, not levels: a jump in level is then a blip, which can be weighed down.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d

from wibreath.arrays import Floats
from wibreath.kernels import tuning
from wibreath.kernels.line_tables import SpectrumTables
from wibreath.kernels.reference.auto.lines import fourier
from wibreath.kernels.reference.auto.series import (
    burst_weights,
    calm_weights,
    energy,
    filtered,
    halved,
    learn_noise,
    level_limit,
    main_axes,
    whitening,
)
from wibreath.kernels.tuning import BEND


@dataclass(frozen=True)
class Mixing:
    """What has been learnt of the streams.

    Attributes:
        breathing: [streams, components], which gives each component noise of unit variance.
        steps: The same for the mixtures that jump most, each scaled by how much it usually moves.
        level: The mixture of the components that holds what only the channel's level shows.
    """

    breathing: Floats
    steps: Floats
    level: Floats


@dataclass(frozen=True)
class Components:
    """The history as the spectrum takes it.

    Attributes:
        levels: [samples, components].
        slopes: [samples, components] at `SLOPE_RATE_HZ`, with bursts and jumps weighed down.
        weights: What each sample of `slopes` was multiplied by.
        roughness: The shapes' energy well above breathing rates, for each of their samples.
        own_roughness: The same of the components, in which a faint walker shows far sooner.
    """

    levels: Floats
    slopes: Floats
    weights: Floats
    roughness: Floats
    own_roughness: Floats


def learn_mixing(history: Floats, spectrum: SpectrumTables) -> Mixing:
    whiten, calm = learn_noise(history)
    slopes = _slopes(history) @ whiten * _at_slope_rate(calm)[:, None]
    smooth = _three_sum(slopes)

    limit = level_limit(smooth, tuning.LINE_LEVEL_SAY)
    for each in (whiten, slopes, smooth):
        each[:, -1] *= limit

    step_axes = main_axes(smooth.T @ smooth, tuning.MOST_COMPONENTS)
    weights = np.ones(len(slopes))
    for _ in range(tuning.STEP_ROUNDS):
        step_axes = step_axes @ whitening(smooth @ step_axes, weights**2)
        weights = _step_weights(smooth @ step_axes)

    slopes = _centred(slopes * weights[:, None])
    in_band = np.concatenate(fourier(slopes, spectrum.band_cosines, spectrum.band_sines))
    axes = main_axes(in_band.T @ in_band, tuning.MOST_COMPONENTS)
    # The whitening is a triangle, so its last stream is the level less what the shapes tell of it.
    return Mixing(whiten @ axes, whiten @ step_axes, axes[-1])


def find_components(history: Floats, mixing: Mixing) -> Components:
    roughness = energy(filtered(history[:, :-1], BEND))
    weights = _at_slope_rate(calm_weights(roughness))
    weights *= _step_weights(_three_sum(_slopes(history @ mixing.steps) * weights[:, None]))
    levels = history @ mixing.breathing
    slopes = _centred(_slopes(levels) * weights[:, None])
    return Components(levels, slopes, weights, roughness, energy(filtered(levels, BEND)))


def _slopes(levels: Floats) -> Floats:
    return np.diff(halved(levels), axis=0)


def _at_slope_rate(calm: Floats) -> Floats:
    return calm[1::2] ** 0.75


def _step_weights(slopes: Floats) -> Floats:
    """Below 1 where the room changed far faster than it usually does."""
    return burst_weights(energy(slopes), tuning.STEP_SLOPES, 0.5, tuning.STEP_DISTANCE) ** 0.75


def _three_sum(samples: Floats) -> Floats:
    return correlate1d(samples, [1, 1, 1], axis=0, mode="constant")


def _centred(samples: Floats) -> Floats:
    return samples - samples.mean(axis=0)
