"""What moves in a room. Each mover gives its paths at any times, so time can be cut anywhere."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Floats, Mask
from wibreath.sim.breathing import Breathing, RecordedBreathing, ease, within
from wibreath.sim.geometry import Geometry, Ray, amplitude_of
from wibreath.sim.scene import Fan, Person, Span, Walker

_STRIDE_HZ = 0.9
_LIMB_SWING_M = 0.25
_LIMB_SHARE = 0.35
_FADE_S = 1.0
_SHIFT_M = 0.03
_FIDGET_M = 0.05
_TURN_M = 0.15
_TURN_DB = 4.0
_EXERCISE_M = 0.15
_EVER_S = 1e9
_FAN_SWING_M = 0.08


class Mover(Protocol):
    def paths(self, t: Floats) -> Iterator[Ray]: ...


class Chest:
    """A breathing person, with their walks to and from the door and their shifts in place."""

    def __init__(self, person: Person, room: Geometry, rng: np.random.Generator) -> None:
        self.person, self._room = person, room
        self._place = room.receiver + person.distance_m * np.exp(1j * np.radians(person.angle_deg))
        if person.position_m is not None:
            self._place = complex(*person.position_m)
        self.path = self._reflection(self._place)
        self._path_travel_m = self._shortening_m()
        self._shifts = _SHIFT_M * rng.standard_normal((len(person.movements), 2)) @ [1, 1j]
        self._fidget_hz = rng.uniform(0.3, 1.5, 2)
        self._echoes = rng.uniform([0.2, 1, -1, 0.3], [0.7, 10, 1, 1], (person.echoes, 4))
        self.breathing = (
            Breathing(person, room.scene.duration_s, rng)
            if person.waveform is None
            else RecordedBreathing(*person.waveform)
        )
        self._turn_shifts = _TURN_M * rng.standard_normal((len(person.turns), 2)) @ [1, 1j]
        self._turn_gains = amplitude_of(rng.uniform(-_TURN_DB, _TURN_DB, len(person.turns)))
        self._outings = [(start_s, start_s + duration_s) for start_s, duration_s in person.trips]
        if person.arrives_s is not None:
            self._outings.append((-_EVER_S, person.arrives_s + person.walk_s))
        if person.leaves_s is not None:
            self._outings.append((person.leaves_s, _EVER_S))
        walk_s = person.walk_s
        walks = [(s, walk_s) for out_s, in_s in self._outings for s in (out_s, in_s - walk_s)]
        self._efforts = [*walks, *person.movements, *person.turns]
        self._absences = [(a + walk_s, b - a - 2 * walk_s) for a, b in self._outings]

    def moving(self, t: Floats) -> Mask:
        return within(t, self._efforts) & self.present(t)

    def present(self, t: Floats) -> Mask:
        return ~within(t, self._absences)

    def paths(self, t: Floats) -> Iterator[Ray]:
        person, room = self.person, self._room
        seen, away = np.ones_like(t), np.zeros_like(t)
        for (out_s, in_s), (gone_s, duration_s) in zip(self._outings, self._absences, strict=True):
            seen *= ease(np.maximum(gone_s - t, t - gone_s - duration_s) / _FADE_S)
            away += ease(np.minimum(t - out_s, in_s - t) / person.walk_s)
        if not seen.any():
            return
        shift, gain = self._posture(t)
        place = self._place + away * (room.door - self._place) + shift
        body = self._reflection(place)
        amplitude, length_m = seen * gain * body.amplitude, body.length_m + person.extra_path_m
        rise_m = self._path_travel_m * self.breathing.waveform(t)
        yield Ray(amplitude, length_m - rise_m, body.sin_angle)
        for share, detour_m, sin_angle, travel in self._echoes:
            # An echo meets the body from another side, so a shift changes its length differently.
            detour_m = detour_m + _turned(t, person.turns, self._turn_shifts.imag) * sin_angle
            yield Ray(share * amplitude, length_m + detour_m - travel * rise_m, sin_angle)
        for span in _overlapping(t, self._efforts):
            if (effort := seen * _fade(t, span)).any():
                # However faint the chest is, limbs in motion reflect as a body does.
                yield from _limbs(room.reflection(place), t, effort)

    def _reflection(self, place: Any, rise_m: float = 0) -> Ray:
        height_m = (self.person.lying_height_m or 0) + rise_m
        return self._room.reflection(place, self.person.strength_db, height_m)

    def _shortening_m(self) -> float:
        """How much a full breath takes off the path."""
        room, depth_m = self._room, self.person.depth_mm / 1000
        if self.person.lying_height_m is not None:
            return self.path.length_m - self._reflection(self._place, depth_m).length_m
        # A seated chest faces the bisector of the two legs of its path.
        legs = np.angle([room.transmitter - self._place, room.receiver - self._place])
        return 2 * abs(np.cos((legs[0] - legs[1]) / 2)) * depth_m

    def _posture(self, t: Floats) -> tuple[Any, Any]:
        """How far the body lies from its first place, and how strongly it reflects there."""
        person = self.person
        shift = _turned(t, person.movements, np.cumsum(self._shifts))
        shift = shift + _turned(t, person.turns, self._turn_shifts)
        for start_s, duration_s in _overlapping(t, [*person.movements, *person.turns]):
            progress = np.clip((t - start_s) / duration_s, 0, 1)
            fidget = np.sin(2 * np.pi * np.outer(t - start_s, self._fidget_hz)) @ [1, 1j]
            shift = shift + _FIDGET_M * np.sin(np.pi * progress) * fidget
        return shift, 1 + _turned(t, person.turns, self._turn_gains - 1)


class Walk:
    """A torso and swinging limbs on a route between random points."""

    def __init__(self, walker: Walker, room: Geometry, rng: np.random.Generator) -> None:
        self._walker, self._room = walker, room
        # Someone who walks from the start is already in full view.
        seen_from_s = walker.start_s or -_FADE_S
        self.span = (seen_from_s, max(walker.end_s - seen_from_s, 1e-9))
        self._gait_s = rng.uniform(0, 1 / _STRIDE_HZ)
        # No leg takes under a second, so this many points last to the end.
        points = int(max(min(walker.end_s, room.scene.duration_s) - walker.start_s, 0)) + 2
        self._route = room.random_points(rng, points, walker.area_m)
        legs_s = np.maximum(abs(np.diff(self._route)) / walker.speed_m_s, 1)
        self._turns_s = walker.start_s + np.r_[0, np.cumsum(legs_s)]

    def paths(self, t: Floats) -> Iterator[Ray]:
        seen = _fade(t, self.span)
        if not seen.any():
            return
        place, stride_hz = np.interp(t, self._turns_s, self._route), _STRIDE_HZ
        if self._walker.repeats_bpm:
            stride_hz = self._walker.repeats_bpm / 60
            place = self._route[0] + _EXERCISE_M * np.sin(2 * np.pi * stride_hz * t)
        torso = self._room.reflection(place, self._walker.strength_db)
        yield torso._replace(amplitude=seen * torso.amplitude)
        yield from _limbs(torso, t + self._gait_s, seen, stride_hz)
        if self._walker.strength_db is None:
            shadow = self._room.shadow(place)
            yield shadow._replace(amplitude=seen * shadow.amplitude)


class Rotor:
    """A fan's housing, which swings if the fan does, and its blades."""

    def __init__(self, fan: Fan, room: Geometry, rng: np.random.Generator) -> None:
        self._fan = fan
        self._path = room.reflection(complex(*fan.position_m))
        self._phase = rng.uniform(0, 2 * np.pi)

    def paths(self, t: Floats) -> Iterator[Ray]:
        fan = self._fan
        swing = np.sin(2 * np.pi * t / (fan.swing_period_s or np.inf) + self._phase)
        blades = np.sin(2 * np.pi * fan.blade_hz * t + self._phase)
        amplitude = amplitude_of(fan.strength_db) * (1 + 0.5 * blades)
        length_m = self._path.length_m + _FAN_SWING_M * swing + 0.02 * blades
        yield Ray(amplitude, length_m, self._path.sin_angle)


def _limbs(torso: Ray, t: Floats, effort: Floats, stride_hz: float = _STRIDE_HZ) -> Iterator[Ray]:
    swing_m = _LIMB_SWING_M * np.sin(2 * np.pi * stride_hz * t)
    amplitude = _LIMB_SHARE * effort * torso.amplitude
    for detour_m in (0.31 + swing_m, 0.83 - swing_m):
        yield Ray(amplitude, torso.length_m + detour_m, torso.sin_angle)


def _turned(t: Floats, spans: Sequence[Span], values: NDArray) -> Any:
    """0 at first, and after each span its value."""
    changes = zip(spans, np.diff(values, prepend=0), strict=True)
    return sum(change * ease((t - start_s) / span_s) for (start_s, span_s), change in changes)


def _overlapping(t: Floats, spans: Sequence[Span]) -> list[Span]:
    return [(start, span) for start, span in spans if start <= t.max() and start + span >= t.min()]


def _fade(t: Floats, span: Span) -> Floats:
    """1 inside the span and 0 outside, with soft edges that lie within it."""
    start_s, duration_s = span
    return ease(np.minimum(t - start_s, start_s + duration_s - t) / min(_FADE_S, duration_s / 2))
