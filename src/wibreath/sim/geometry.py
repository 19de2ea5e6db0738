"""Geometry: from positions to paths, and from paths to the channel.

A position is the complex number x + jy here, so that `abs` is a distance.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from wibreath.arrays import Csi, Floats
from wibreath.sim.scene import Point, Scene

# A body returns this share of the amplitude that a mirror in its place would.
BODY_REFLECTION = 0.2

_WALL_MARGIN_M = 2.5
_SHADOW_DEPTH = 0.6
_SHADOW_WIDTH_M = 0.1


class Ray(NamedTuple):
    """One path of the signal. Each field is a number, or has a value for each packet."""

    amplitude: Any
    length_m: Any
    sin_angle: Any


def phasor(phase: NDArray[np.floating]) -> Csi:
    """exp(j phase), several times faster than NumPy's complex exponential."""
    single = phase.astype(np.float32, copy=False)
    result = np.empty(single.shape, np.complex64)
    result.real, result.imag = np.cos(single), np.sin(single)
    return result


def amplitude_of(power_db: Any) -> Any:
    return 10 ** (power_db / 20)


class Geometry:
    """The link and its walls. The static channel has an expected power of 1."""

    def __init__(self, scene: Scene, freq_hz: Floats, antennas: int) -> None:
        self.scene = scene
        self.transmitter, self.receiver = complex(*scene.transmitter_m), complex(*scene.receiver_m)
        ends = np.array([scene.transmitter_m, scene.receiver_m])
        self.corners = (tuple(ends.min(0) - _WALL_MARGIN_M), tuple(ends.max(0) + _WALL_MARGIN_M))
        self.door = complex(*self.corners[1])
        self._multipath_power = amplitude_of(scene.multipath_db) ** 2 if scene.static_paths else 0
        self.direct = Ray(
            (1 + self._multipath_power) ** -0.5, scene.link_m, self._sin_angle(self.transmitter)
        )
        self._carrier_hz = (freq_hz[0] + freq_hz[-1]) / 2
        self._offsets_hz = (freq_hz - self._carrier_hz).astype(np.float32)
        self._antennas = np.arange(antennas)
        self.shape = (antennas, len(freq_hz))

    def random_points(
        self, rng: np.random.Generator, count: int, corners: tuple[Point, Point] | None = None
    ) -> NDArray[np.complex128]:
        one, other = np.array(self.corners if corners is None else corners)
        return (one + rng.random((count, 2)) * (other - one)) @ np.array([1, 1j])

    def reflection(self, point: Any, strength_db: float | None = None, height_m: float = 0) -> Ray:
        """The path by way of a body at `point`."""
        length_m = sum(
            np.hypot(abs(point - end), height_m) for end in (self.transmitter, self.receiver)
        )
        if strength_db is None:
            spreading = (self.direct.length_m / length_m) ** (self.scene.path_loss_exponent / 2)
            amplitude = BODY_REFLECTION * self.direct.amplitude * spreading
        else:
            amplitude = amplitude_of(strength_db)
        return Ray(amplitude, length_m, self._sin_angle(point))

    def shadow(self, point: Any) -> Ray:
        """What a body at `point` takes from the direct path."""
        detour_m = self.reflection(point).length_m - self.direct.length_m
        depth = _SHADOW_DEPTH * np.exp(-np.minimum(detour_m / _SHADOW_WIDTH_M, 30))
        return self.direct._replace(amplitude=-depth * self.direct.amplitude)

    def scatter(self, rng: np.random.Generator, count: int) -> Csi:
        """The channels of `count` fixed reflectors whose powers add up to 1."""
        amplitude, length_m, sin_angle = self.reflection(self.random_points(rng, count))
        amplitude = amplitude * rng.rayleigh(size=count) * phasor(rng.uniform(0, 2 * np.pi, count))
        length_m = length_m + rng.exponential(3.0, count)  # Some bounce more than once.
        return self.response(Ray(amplitude / np.linalg.norm(amplitude), length_m, sin_angle))

    def static_channel(self, rng: np.random.Generator) -> Csi:
        multipath = self.scatter(rng, self.scene.static_paths).sum(0)
        scale = np.float32(self.direct.amplitude * self._multipath_power**0.5)
        return self.response(self.direct)[0] + scale * multipath

    def response(self, path: Ray) -> Csi:
        """A path's channel, [packets, antennas, tones], for a receiver timed to the direct path."""
        amplitude, length_m, sin_angle = (np.reshape(field, (-1, 1)) for field in path)
        delay_s = (length_m - self.direct.length_m) / speed_of_light
        # The carrier turns thousands of times along a path, which needs double precision.
        turns = (self._carrier_hz * delay_s + sin_angle * self._antennas / 2) % 1
        at_antennas = (amplitude * phasor(-2 * np.pi * turns)).astype(np.complex64)
        return at_antennas[:, :, None] * self.delay(delay_s)[:, None, :]

    def delay(self, delay_s: Floats) -> Csi:
        """The phase slope across tones that each of a column of delays gives."""
        return phasor((-2 * np.pi * delay_s).astype(np.float32) * self._offsets_hz)

    def _sin_angle(self, point: Any) -> Any:
        return np.sin(np.angle(point - self.receiver))
