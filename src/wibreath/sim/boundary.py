"""The sensing boundary: how far a breathing abdomen can be sensed (Ma 2023, chapter 3).

The phase of one antenna times the conjugate of another (eq. 3.11) is computed over one breath.
On the boundary, its spectral line is as high as the highest line of the noise (eq. 3.31).
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, signal
from scipy.constants import speed_of_light

from wibreath.arrays import Floats
from wibreath.capture import Capture
from wibreath.errors import WibreathError
from wibreath.sim.geometry import BODY_REFLECTION, amplitude_of
from wibreath.type_checks import check_fields, check_range

Position = tuple[float, float, float]

FARTHEST_M = 100.0

_BAND_HZ = (0.1, 0.4)
_HAMMING_NOISE_BINS = 1.36
_NEAREST_M = 0.1
_BREATH = np.sin(2 * np.pi * np.arange(12) / 12)
_ANGLES = np.linspace(0, np.pi, 61)
_SHARES = np.linspace(0.005, 0.995, 100)
_NOISE_BAND_HZ = (0.1, 1.0)
_NOISE_SPAN_S = (10.0, 300.0)


@dataclass(frozen=True)
class Site:
    """A link and a sleeper. Positions are (x, y, height) in metres.

    Attributes:
        bed_m: The top of the sleeper's abdomen.
        snr_db: Of one tone in one packet, with the radios 1 m apart.
        depth_mm: How far the abdomen rises.
        multipath_db: Power of the walls' reflections over the direct path's.
    """

    transmitter_m: Position = (-2.0, 0.0, 0.5)
    receiver_m: Position = (1.0, 0.0, 0.5)
    bed_m: Position = (0.0, 0.0, 0.8)
    carrier_ghz: float = 5.8
    snr_db: float = 38.0
    packet_rate_hz: float = 100.0
    window_s: float = 30.0
    depth_mm: float = 8.0
    path_loss_exponent: float = 3.0
    multipath_db: float = -6.0

    def __post_init__(self) -> None:
        check_fields(
            self,
            carrier_ghz=(0.5, 10),
            snr_db=(-50, 200),
            packet_rate_hz=(1, 5000),
            window_s=(10, 300),
            depth_mm=(0.1, 30),
            path_loss_exponent=(1, 6),
            multipath_db=(-60, 20),
        )
        for coordinate in (*self.transmitter_m, *self.receiver_m, *self.bed_m):
            check_range("a coordinate in metres", coordinate, -1000, 1000)
        check_range("the distance between the radios", self.link_m, _NEAREST_M, 1000)

    @property
    def link_m(self) -> float:
        return math.dist(self.transmitter_m, self.receiver_m)

    def path_loss_db(self, length_m: Any) -> Any:
        """Beyond that of the first metre."""
        return 10 * self.path_loss_exponent * np.log10(np.maximum(length_m, _NEAREST_M))


def margin_db(site: Site, **moved: ArrayLike) -> Floats:
    """The breathing line over the highest noise line: 0 on the boundary, and positive inside.

    `moved` gives any of the site's positions anew, by name, as arrays of shape [..., 3].
    """
    transmitter, receiver, bed = (
        np.asarray(moved.pop(name, getattr(site, name)))
        for name in ("transmitter_m", "receiver_m", "bed_m")
    )
    if moved:
        raise TypeError(f"a site has no position {next(iter(moved))!r}")
    direct_loss_db = site.path_loss_db(np.linalg.norm(transmitter - receiver, axis=-1))
    abdomen = bed[..., None, :] + np.outer(_BREATH, [0, 0, site.depth_mm / 2000])  # eq. 3.10
    legs_m = [
        np.linalg.norm(abdomen - end[..., None, :], axis=-1) for end in (transmitter, receiver)
    ]
    swing = _abdomen_swing(site, legs_m[0] + legs_m[1], direct_loss_db)  # eq. 3.9
    to_bed, to_transmitter = ((place - receiver) @ [1, 1j, 0] for place in (bed, transmitter))
    angle = abs(np.angle(to_bed * np.conj(to_transmitter)))
    line = swing * np.interp(angle, _ANGLES, _typical_gains(site.multipath_db))
    return 20 * np.log10(np.maximum(line, 1e-30) / _highest_noise_line(site, direct_loss_db))


def posture_share(site: Site, margins_db: ArrayLike) -> Floats:
    """The share of postures in which a link with that margin shows the sleeper: half at 0 dB."""
    return 1 - np.interp(
        np.negative(margins_db), _gain_quantiles_db(site.multipath_db), _SHARES, 1e-3, 1
    )


def moved_away(radio_m: Position, bed_m: Position, across_m: ArrayLike) -> Floats:
    """Where a radio stands at each distance across the floor, keeping its height and bearing."""
    bearing = math.atan2(radio_m[1] - bed_m[1], radio_m[0] - bed_m[0])
    steps_m = np.multiply.outer(across_m, [math.cos(bearing), math.sin(bearing), 0])
    return steps_m + np.array([*bed_m[:2], radio_m[2]])


def usable_distance_m(site: Site, receiver_m: ArrayLike | None = None) -> float | None:
    """The greatest distance from abdomen to transmitter, as that is moved straight away.

    None if even the nearest place is outside the boundary. At most `FARTHEST_M`.
    """
    receiver_m = site.receiver_m if receiver_m is None else receiver_m

    def margin_at(across_m: ArrayLike) -> Floats:
        transmitter_m = moved_away(site.transmitter_m, site.bed_m, across_m)
        return margin_db(site, transmitter_m=transmitter_m, receiver_m=receiver_m)

    tried_m = np.geomspace(_NEAREST_M, FARTHEST_M, 60)
    inside = np.flatnonzero(margin_at(tried_m) >= 0)
    if not len(inside):
        return None
    if inside[-1] == len(tried_m) - 1:
        return FARTHEST_M
    across_m = optimize.brentq(margin_at, tried_m[inside[-1]], tried_m[inside[-1] + 1], xtol=1e-4)
    return math.hypot(across_m, site.transmitter_m[2] - site.bed_m[2])


def measure_snr_db(capture: Capture) -> float:
    """The SNR of one tone in one packet that would give the capture's noise near breathing rates.

    It is the median of the amplitude's spectrum, so a sleeper may be present, but no one may move.
    """
    shortest_s, longest_s = _NOISE_SPAN_S
    count = int(np.searchsorted(capture.t, capture.t[:1] + longest_s)[0]) if len(capture) else 0
    duration_s = capture.t[count - 1] - capture.t[0] if count else 0
    if duration_s < shortest_s or count < 2 * duration_s:
        raise WibreathError(f"measuring noise needs {shortest_s:g} s at 2 packets a second or more")
    rate_hz = count / duration_s
    amplitude = abs(capture.csi[:count, :, :: 1 + capture.csi.shape[2] // 128])
    gain = np.sqrt(np.mean(amplitude**2, axis=(1, 2), keepdims=True))
    freq_hz, density = signal.periodogram(
        amplitude / np.where(gain > 0, gain, 1), rate_hz, "hann", axis=0
    )
    near = (freq_hz >= _NOISE_BAND_HZ[0]) & (freq_hz <= _NOISE_BAND_HZ[1])
    # A periodogram's median is ln 2 of its mean. Amplitude carries half of the noise's power.
    noise = np.median(density[near]) / np.log(2) * rate_hz
    if not noise > 1e-12:
        raise WibreathError("the CSI has no noise to measure: it is frozen, or has only one tone")
    return float(-10 * np.log10(noise))


def _abdomen_swing(site: Site, length_m: Floats, direct_loss_db: Any) -> Any:
    """The part of the abdomen's reflection that swings at the breathing rate (eqs. 3.6 and 3.7)."""
    loss_db = site.path_loss_db(length_m) - direct_loss_db[..., None]
    turns = length_m * site.carrier_ghz * 1e9 / speed_of_light
    reflection = BODY_REFLECTION * amplitude_of(-loss_db) * np.exp(-2j * np.pi * turns)
    return abs(reflection @ _BREATH) / (_BREATH @ _BREATH)


@functools.lru_cache
def _typical_gains(multipath_db: float) -> Floats:
    return np.median(_gains(multipath_db), axis=-1)


@functools.lru_cache
def _gain_quantiles_db(multipath_db: float) -> Floats:
    """Of the gains over their median."""
    ratios = _gains(multipath_db)[1:] / _typical_gains(multipath_db)[1:, None]
    return 20 * np.log10(np.quantile(ratios, _SHARES))


def _gains(multipath_db: float) -> Floats:
    """How much of that swing shows in the product's phase (eq. 3.11), for noise of one level.

    No plan can know the path's length to a centimetre, the way the antennas face, or what the walls
    add at each antenna, so these are spread over them. There is a row for each of `_ANGLES`
    between abdomen and transmitter at the receiver. Near 0 both antennas swing alike, but for the
    walls, and the product cancels most of it.
    """
    # Points spread evenly through six dimensions give a steadier median than random ones.
    path_phase, facing, *walls = np.outer(np.sqrt([2, 3, 5, 7, 11, 13]), np.arange(1, 8192)) % 1
    wall_power = amplitude_of(multipath_db) ** 2
    echoes = np.sqrt(-wall_power * np.log(walls[:2])) * np.exp(2j * np.pi * np.array(walls[2:]))
    first, second = 1 / (1 + echoes)
    lag = np.pi * (np.sin(2 * np.pi * facing + _ANGLES[:, None]) - np.sin(2 * np.pi * facing))
    swing = (np.exp(2j * np.pi * path_phase) * (first - second * np.exp(-1j * lag))).imag
    noise = np.sqrt((abs(first) ** 2 + abs(second) ** 2) / 2 * (1 + wall_power))
    return abs(swing) / noise


def _highest_noise_line(site: Site, direct_loss_db: Any) -> Any:
    noise = amplitude_of(direct_loss_db - site.snr_db) ** 2
    variance = noise + noise**2 / 2  # Each antenna's noise times the other's signal, and noise.
    line_power = 4 * _HAMMING_NOISE_BINS * variance / (site.packet_rate_hz * site.window_s)
    # The breathing line carries noise too. It tops n lines of noise in about half of all windows
    # when its own power is ln(n) times their mean.
    lines = site.window_s * (_BAND_HZ[1] - _BAND_HZ[0])
    return np.sqrt(line_power * np.log(lines))
