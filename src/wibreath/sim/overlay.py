"""A simulated chest in a real room."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from wibreath.arrays import Csi
from wibreath.capture import Capture
from wibreath.errors import WibreathError
from wibreath.sim.geometry import Geometry
from wibreath.sim.movers import Chest
from wibreath.sim.scene import Person, Scene
from wibreath.sim.truth import Truth
from wibreath.type_checks import check_range, type_checked

# Keeps a tone in a deep fade, which is mostly noise, from being multiplied without bound.
_FADE_FLOOR = 0.01


class Overlay(NamedTuple):
    capture: Capture
    truth: Truth


@type_checked
def add_chest(capture: Capture, person: Person, *, seed: int = 0) -> Overlay:
    """Add `person` to a recording of an empty room, keeping its noise, drift, gain and timing.

    The person's times count from the first packet. The link is taken to be that of a default
    `Scene`, on a 20 MHz channel at 2.4 GHz if the capture does not give its frequencies. `seed`
    draws their breaths.

    >>> from wibreath.sim import simulate
    >>> empty = simulate(Scene(10, people=[])).capture
    >>> capture, truth = add_chest(empty, Person(rate_bpm=18))
    >>> len(capture) == len(empty), float(truth.rate_bpm(5.0))
    (True, 18.0)
    """
    check_range("seed", seed, 0, math.inf)
    _, antennas, tones = capture.csi.shape
    if capture.duration_s < 1 or tones < 2:
        raise WibreathError("adding a chest needs a capture of at least 1 s and 2 subcarriers")
    scene = Scene(duration_s=capture.duration_s, static_paths=0)
    freq_hz = capture.freq_hz
    if freq_hz is None:
        freq_hz = np.linspace(scene.freq_hz[0], scene.freq_hz[-1], tones)
    room = Geometry(scene, freq_hz, antennas)
    chest = Chest(person, room, np.random.default_rng(seed))
    added = sum(room.response(path) for path in chest.paths(capture.t - capture.t[0]))
    # A packet is the static channel times its own unknown gain and phase, which a factor keeps.
    static = _static_channel(capture.csi)
    csi = capture.csi * (1 + added * static.conj() / (abs(static) ** 2 + _FADE_FLOOR))
    return Overlay(dataclasses.replace(capture, csi=csi), Truth([chest]))


def _static_channel(csi: Csi) -> Csi:
    """The mean channel at a power of 1, without the packets' own phases and slopes."""
    steps = csi[:, 0, 1:] * csi[:, 0, :-1].conj()
    steps *= np.exp(-1j * np.angle(steps.sum(1, keepdims=True)))
    across_tones = np.r_[0, np.cumsum(np.angle(steps.sum(0)))]
    across_antennas = np.angle((csi * csi[:, :1].conj()).sum(0))
    amplitude = abs(csi).mean(0)
    amplitude /= np.sqrt(np.mean(amplitude**2)) or 1
    return (amplitude * np.exp(1j * (across_tones + across_antennas))).astype(np.complex64)
