"""What lies between the channel and the numbers that a receiver reports."""

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Csi, Floats
from wibreath.sim.breathing import within
from wibreath.sim.geometry import Geometry, amplitude_of, phasor

_DRIFT_SHAPES = 4
_DRIFT_WAVES = 24
_GAIN_STEP_DB = 2.5
_GAIN_STEP_RIPPLE = 0.02
_GAIN_LEVELS = 16
_LEVEL_ERROR = 0.15
_HEADROOM = 5
_SMOOTH_SHAPES = 4
# While another device is on, the response shifts by up to this share of the noise's amplitude.
_INTERFERENCE_SHIFT = 0.35


class Radio:
    """Lasting faults are drawn once; those of single packets come from each call's generator."""

    def __init__(self, room: Geometry, rng: np.random.Generator) -> None:
        self._room, self._scene = room, room.scene
        self._faults = faults = room.scene.impairments
        antennas, tones = room.shape
        self._band = np.linspace(-1, 1, tones, dtype=np.float32)
        self._antenna_phases = phasor(rng.uniform(0, 2 * np.pi, (antennas, 1)))

        self._drift_shapes = room.scatter(rng, _DRIFT_SHAPES).reshape(_DRIFT_SHAPES, -1)
        slowness = 30 ** rng.random((_DRIFT_SHAPES, _DRIFT_WAVES))
        self._drift_hz = rng.choice([-1, 1], slowness.shape) / (faults.drift_period_s * slowness)
        weights = np.sqrt(slowness / slowness.sum(1, keepdims=True))
        self._drift_weights = (
            faults.drift * weights * phasor(rng.uniform(0, 2 * np.pi, slowness.shape))
        )

        self._steps_s = self._events_s(rng, faults.gain_steps_per_min)
        self._step_terms = rng.standard_normal((len(self._steps_s) + 1, 3)).astype(np.float32)
        starts_s = self._events_s(rng, faults.bursts_per_min)
        # Duration, centre and half-width in the band, and power over the channel's.
        traits = rng.uniform([0.05, -1, 0.1, -15], [1.5, 1, 1, 0], (len(starts_s), 4))
        self._bursts = np.c_[starts_s, traits]

        self._level_errors = rng.uniform(-_LEVEL_ERROR, _LEVEL_ERROR, _GAIN_LEVELS)
        self._gain_hz = 1 / (faults.drift_period_s * slowness[0])
        self._gain_weights = (
            np.sqrt(2) * weights[0] * phasor(rng.uniform(0, 2 * np.pi, _DRIFT_WAVES))
        )
        self._image_phase = phasor(rng.uniform(0, 2 * np.pi, 1))

        self._smooth_shapes = room.scatter(rng, _SMOOTH_SHAPES).reshape(_SMOOTH_SHAPES, -1)
        starts_s = self._events_s(rng, faults.flurries_per_min)
        # Duration, and growth of the noise.
        traits = np.exp(rng.uniform(np.log([0.3, 2]), np.log([8, 10]), (len(starts_s), 2)))
        self._flurries = np.c_[starts_s, traits]
        self._jumps_s = self._events_s(rng, faults.jumps_per_min)
        self._jump_shape, self._interference_shape = (self._bend(rng) for _ in range(2))
        self._duty, self._interference_phase, shift = rng.uniform([0.15, 0, 0.2], [0.6, 1, 1])
        self._interference_shape *= _INTERFERENCE_SHIFT * shift * amplitude_of(-room.scene.snr_db)

    def arrivals_s(self, packets: NDArray[np.int_], last: int, rng: np.random.Generator) -> Floats:
        """When the numbered packets arrive, if they do. The first and last always do, on time."""
        lateness, luck = rng.random((2, len(packets)))
        end = (packets == 0) | (packets == last)
        t = (packets + self._faults.jitter * lateness * ~end) / self._scene.packet_rate_hz
        return t[end | ((luck >= self._faults.loss) & ~within(t, self._faults.outages))]

    def receive(self, t: Floats, channel: Csi, rng: np.random.Generator) -> Csi:
        """Turn the channel into reported values, in place."""
        faults, csi = self._faults, channel
        if faults.drift:
            csi += self._drift(t).reshape(csi.shape)
        noise = _noise(rng, csi.shape, -self._scene.snr_db)
        if faults.interference_period_s:
            on = (t / faults.interference_period_s + self._interference_phase) % 1 < self._duty
            noise[on] *= amplitude_of(faults.interference_db)
            csi[on] *= 1 + self._interference_shape
        csi += noise
        if faults.smooth_noise:
            csi += self._smooth_noise(t, rng).reshape(csi.shape)
        self._add_bursts(t, csi, rng)
        csi[np.searchsorted(self._jumps_s, t) % 2 == 1] *= 1 + faults.jump * self._jump_shape
        if not faults.calibrated:
            csi *= self._antenna_phases
        csi *= self._packet_response(t, rng)[:, None, :]
        if faults.image_db is not None:
            csi += amplitude_of(faults.image_db) * self._image_phase * csi[..., ::-1].conj()
        if faults.bits:
            limit = 2 ** (faults.bits - 1)
            parts = csi.view(np.float32)
            parts *= limit / _HEADROOM / np.hypot(1, amplitude_of(-self._scene.snr_db))
            rounded = np.floor if faults.truncates else np.rint
            np.clip(rounded(parts, out=parts), -limit, limit - 1, out=parts)
            if faults.divides_gain and len(self._steps_s):
                np.trunc(parts / self._lasting_gain(t)[:, None], out=parts)
        return csi

    def _bend(self, rng: np.random.Generator) -> Csi:
        """A smooth change of the response across the band, with an RMS of 1."""
        shape = np.polyval(rng.standard_normal((4, 2)) @ [1, 1j], self._band)
        shape -= shape.mean()
        return (shape / (shape.std() or 1)).astype(np.complex64)

    def _smooth_noise(self, t: Floats, rng: np.random.Generator) -> Csi:
        size = np.full((len(t), 1), self._faults.smooth_noise, np.float32)
        starts_s, durations_s, _ = self._flurries.T
        under_way = (starts_s <= t[-1]) & (starts_s + durations_s > t[0])
        for start_s, duration_s, growth in self._flurries[under_way]:
            size[within(t, [(start_s, duration_s)])] *= growth
        return size * _noise(rng, (len(t), _SMOOTH_SHAPES), 0) @ self._smooth_shapes

    def _lasting_gain(self, t: Floats) -> Floats:
        """[packets, 1]. Firmware can divide out only a gain that moves by whole steps."""
        level = self._step_terms[np.searchsorted(self._steps_s, t), :1]
        return amplitude_of(_GAIN_STEP_DB * (level.round() if self._faults.divides_gain else level))

    def _events_s(self, rng: np.random.Generator, per_min: float) -> Floats:
        duration_s = self._scene.duration_s
        return np.sort(rng.uniform(0, duration_s, rng.poisson(per_min * duration_s / 60)))

    def _drift(self, t: Floats) -> Csi:
        step_s = self._faults.drift_period_s / 40
        knots_s = step_s * np.arange(t[0] // step_s, t[-1] // step_s + 2)
        waves = np.exp(2j * np.pi * knots_s[:, None, None] * self._drift_hz)
        levels = [np.interp(t, knots_s, level) for level in (waves * self._drift_weights).sum(2).T]
        return np.array(levels, np.complex64).T @ self._drift_shapes

    def _add_bursts(self, t: Floats, csi: Csi, rng: np.random.Generator) -> None:
        starts_s, durations_s = self._bursts[:, :2].T
        under_way = (starts_s <= t[-1]) & (starts_s + durations_s > t[0])
        for start_s, duration_s, centre, half_width, power_db in self._bursts[under_way]:
            hit = within(t, [(start_s, duration_s)]) & (rng.random(len(t)) < 0.5)
            covered = abs(self._band - centre) <= half_width
            csi[hit] += covered * _noise(rng, csi[hit].shape, power_db)

    def _packet_response(self, t: Floats, rng: np.random.Generator) -> Csi:
        """Gain, phase and slope, [packets, tones]: the same on every antenna."""
        faults = self._faults
        gain, delay = rng.standard_normal((2, len(t), 1))
        phase = rng.uniform(0, 2 * np.pi, (len(t), 1)) * bool(faults.random_phase)
        response = self._room.delay(1e-9 * faults.delay_jitter_ns * delay)
        response *= amplitude_of(self._gain_db(t, gain)).astype(np.float32) * phasor(phase)
        if len(self._steps_s):
            _, tilt, bow = self._step_terms[np.searchsorted(self._steps_s, t)].T[:, :, None]
            ripple = _GAIN_STEP_RIPPLE * (tilt * self._band + bow * self._band**2)
            response *= self._lasting_gain(t) * (1 + ripple * (not faults.divides_gain))
        return response

    def _gain_db(self, t: Floats, normal: Floats) -> Floats:
        faults = self._faults
        gain_db = faults.gain_jitter_db * normal
        if faults.gain_rung_db:
            level = np.rint(gain_db / faults.gain_rung_db).astype(np.intp)
            gain_db = faults.gain_rung_db * (level + self._level_errors[level % _GAIN_LEVELS])
        if faults.gain_drift_db:
            waves = np.exp(2j * np.pi * t[:, None] * self._gain_hz)
            gain_db += faults.gain_drift_db * (waves @ self._gain_weights).real[:, None]
        return gain_db


def _noise(rng: np.random.Generator, shape: tuple[int, ...], power_db: float) -> Csi:
    parts = rng.standard_normal((*shape, 2), dtype=np.float32)
    parts *= amplitude_of(power_db) / np.sqrt(2)
    return parts.view(np.complex64)[..., 0]
