"""Labelled windows for the review: simulated sleepers, added to the streams of empty rooms.

Adding a chest to streams takes a hundredth of the time that simulating its packets would.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from hindsight import PACED, Story, label, story_of
from scenes import pick
from sleepers import log_uniform, random_person
from wibreath.kernels.auto import find_waves
from wibreath.kernels.reference.auto.series import learn_noise, stands_still
from wibreath.kernels.tuning import SECOND_FEATURES
from wibreath.kernels.tuning import STREAM_RATE_HZ as RATE_HZ
from wibreath.review.stretch import SHORTEST_STRETCH_S, STRETCH_S, Stretch
from wibreath.sim import Person
from wibreath.sim.breathing import Breathing, ease, within

LENGTHS_S = (STRETCH_S,) * 12 + (96, 64, 40, SHORTEST_STRETCH_S)
STORIES = {
    "empty": 32,
    "steady": 13,
    "restless": 6,
    "waking": 8,
    "pause": 8,
    "stops": 3,
    "apnea": 26,
    "leaves": 4,
    "trip": 2,
    "arrives": 2,
    "step": 1,
    "turns": 5,
}
_SHAPES = 8
# A chest's path turns by this for each millimetre of a breath, at 2.4 and at 5 GHz.
_RADIANS_PER_MM = (0.03, 0.15)


class Room(NamedTuple):
    """`rig` is empty for a simulated one."""

    stretch: Stretch
    rig: str = ""


class Window(NamedTuple):
    """What `find_waves` gave, and [seconds, answers]. Half floats let many fit in memory."""

    slopes: NDArray[np.float16]
    of_waves: NDArray[np.float16]
    of_seconds: NDArray[np.float16]
    labels: NDArray[np.float16]
    rig: str


def window_of(room: Room, story: Story | None, rng: np.random.Generator) -> Window:
    """A random part, since the review also meets short recordings. No story is a paced breather."""
    length_s = int(rng.choice([each for each in LENGTHS_S if each <= room.stretch.length_s]))
    first_s = int(rng.integers(room.stretch.length_s - length_s + 1))
    slopes, of_waves, of_seconds = find_waves(*room.stretch.part(first_s, length_s))
    heard = of_seconds[:, list(SECOND_FEATURES).index("heard")]
    labels = label(story.part(first_s, length_s), slopes, heard) if story else [PACED] * length_s
    parts = (slopes.clip(-6e4, 6e4), of_waves, of_seconds, labels)
    return Window(*(np.array(each, np.float16) for each in parts), room.rig)


def mixed(room: Room, rng: np.random.Generator) -> Window:
    """The room with more faults, and with a sleeper or none."""
    first_s = int(rng.integers(room.stretch.length_s - STRETCH_S + 1))
    stage, name = _Stage(room.stretch.part(first_s, STRETCH_S), rng), pick(rng, STORIES)
    for _ in range(1 + (name == "empty" and rng.random() < 0.5)):
        stage.add_faults()
    passing = stage.add_passers_by() if rng.random() < 0.35 else np.zeros(STRETCH_S)
    if rng.random() < 0.35:
        passing = passing[stage.repeat(int(log_uniform(rng, 14, 75)))]
    story = Story.of_nobody(STRETCH_S)
    if name != "empty":
        swing = log_uniform(rng, 2.5, 20) if rng.random() < 0.62 else log_uniform(rng, 10, 150)
        story = stage.add_sleeper(random_person(rng, name, STRETCH_S, -50), swing)
        if rng.random() < 0.06:
            over = log_uniform(rng, 0.1, 2)
            stage.add_sleeper(random_person(rng, "steady", STRETCH_S, -50), over * swing)
            story = story._replace(shared=over > 0.4)
    story = story._replace(moving=np.fmax(story.moving, passing))
    return window_of(Room(stage.stretch, room.rig), story, rng)


class _Stage:
    """Sizes are in deviations of the room's own noise."""

    def __init__(self, room: Stretch, rng: np.random.Generator) -> None:
        self._rng, self._heard, self._tone_noise = rng, room.heard, room.tone_noise.copy()
        self._history = room.history - room.history[:, :1]
        self._whiten = learn_noise(self._history.T[:600].astype(float))[0]
        self._alive = self._history.any(axis=1)
        self._alive[-1] &= not stands_still(self._history[-1])
        self._t = (np.arange(STRETCH_S * RATE_HZ) + 0.5) / RATE_HZ
        self._directions: list[NDArray] = []
        self._values: list[NDArray] = []

    @property
    def stretch(self) -> Stretch:
        history, heard = self._history, self._heard > 0
        if self._values:
            values = self._values
            if not heard.all():
                values = [np.interp(self._t, self._t[heard], each[heard]) for each in values]
            history = history + (np.transpose(self._directions) @ values).astype(np.float32)
        return Stretch(history, self._heard, self._tone_noise)

    def repeat(self, length_s: int) -> NDArray:
        """Plays the first seconds forward and backward, and says which stands at each second.

        A room's noise can repeat itself, and chance then makes lines that last.
        """
        seconds, samples = (
            np.resize(np.r_[: rate * length_s, rate * length_s - 1 : -1 : -1], rate * STRETCH_S)
            for rate in (1, RATE_HZ)
        )
        self._history = np.ascontiguousarray(self.stretch.history[:, samples])
        self._heard, self._tone_noise = self._heard[samples], self._tone_noise[seconds]
        self._directions, self._values = [], []
        return seconds

    def add_faults(self) -> None:
        rng, t = self._rng, self._t
        for _ in range(rng.choice([0, 0, 1, 2, 3])):
            wander = self._wander(log_uniform(rng, 0.2, 30))
            self._add(log_uniform(rng, 0.3, 5) * wander * self._gusts())
        if rng.random() < 0.3:
            flips_s = np.sort(rng.uniform(0, STRETCH_S, int(log_uniform(rng, 3, 110))))
            restless = np.sin(t / rng.uniform(3, 30) + rng.uniform(0, 7)) > rng.uniform(-1.5, 0.7)
            flips_s = flips_s[restless[(flips_s * RATE_HZ).astype(int)]]
            self._add(log_uniform(rng, 2, 15) * self._soft(np.searchsorted(flips_s, t) % 2))
        if rng.random() < 0.07:  # Another device transmits in turns.
            on = (t / log_uniform(rng, 2, 10) + rng.random()) % 1 < rng.uniform(0.15, 0.6)
            self._add(log_uniform(rng, 1, 8) * self._soft(on) * self._gusts())
            self._tone_noise *= 1 + log_uniform(rng, 0.1, 2) * on.reshape(-1, RATE_HZ).mean(axis=1)
        for _ in range(rng.choice([0, 0, 0, 1, 2])):
            jump = ease((t - rng.uniform(0, STRETCH_S)) / log_uniform(rng, 0.05, 4))
            self._add(log_uniform(rng, 3, 100) * jump)
        if self._alive[-1] and rng.random() < 0.06:  # A gain that swings.
            swing = np.sin(2 * np.pi * t * rng.uniform(4, 30) / 60)
            self._directions.append(np.eye(len(self._alive))[-1] / np.linalg.norm(self._whiten[-1]))
            self._values.append(log_uniform(rng, 1, 50) * swing)

    def add_sleeper(self, person: Person, swing: float) -> Story:
        rng, t = self._rng, self._t
        wave = self._as_on_a_real_chest(Breathing(person, STRETCH_S, rng).waveform(t))
        story = story_of(person, wave)
        per_breath = person.depth_mm * log_uniform(rng, *_RADIANS_PER_MM)
        size, phase = swing / per_breath, per_breath * wave
        if rng.random() < 0.3:
            phase += per_breath * log_uniform(rng, 0.05, 0.7) * self._wander(rng.uniform(3, 30))
        for start_s, length_s in (*person.movements, *person.turns):
            phase += rng.normal(0, 4) * ease((t - start_s) / length_s)
        near = np.convolve(np.repeat(story.present, RATE_HZ), np.ones(31) / 31, "same")
        near[:15], near[-15:] = near[15], near[-16]
        # Each turn or trip begins another posture.
        changes = [*person.turns, *((start + span / 2, 1) for start, span in person.trips)]
        reached = [np.ones_like(t), *(ease((t - s) / span_s) for s, span_s in changes), 0]
        for number in range(len(changes) + 1):
            gain = log_uniform(rng, 0.25, 2) if number else 1
            self._add_path(gain * size * near * (reached[number] - reached[number + 1]), phase)
        for span in story.efforts:
            self._add_limbs(span, max(size, 10) * log_uniform(rng, 0.15, 3))
        return story

    def add_passers_by(self) -> NDArray:
        """Someone else moves, near or far. Gives the label `moving`."""
        rng, moving = self._rng, np.zeros(STRETCH_S)
        pace, usual_size = log_uniform(rng, 0.1, 1.5), log_uniform(rng, 3, 60)
        for start_s in rng.uniform(-5, STRETCH_S, rng.choice([1, 2, 3, 5, 8])):
            span, size = (start_s, log_uniform(rng, 1, 25)), usual_size * log_uniform(rng, 0.5, 2)
            self._add_limbs(span, size, pace)
            own = within(np.arange(STRETCH_S) + 0.5, [span])
            moving[own] = np.interp(np.log(size * min(1, 2 * pace)), np.log([4, 16]), [0, 1])
        return moving

    def _as_on_a_real_chest(self, wave: NDArray) -> NDArray:
        """Chest and belly do not move as one, so each link sees a breath in its own shape."""
        rng = self._rng
        if rng.random() < 0.5:
            keep = np.exp(-1 / (RATE_HZ * log_uniform(rng, 0.7, 10)))
            passed = lfilter([1, -1], [1, -keep], wave - wave[0])
            wave = passed * min(2, np.ptp(wave) / (np.ptp(passed) + 1e-9))
        return wave

    def _add_limbs(self, span: tuple[float, float], size: float, pace: float = 1) -> None:
        rng, t = self._rng, self._t
        effort = ease(np.minimum(t - span[0], span[0] + span[1] - t) / min(1, span[1] / 2))
        for _ in range(2):
            speed = pace * log_uniform(rng, 0.1, 2) * self._wander(log_uniform(rng, 0.1, 1))
            # Each sample is a mean over its packets, in which fast turns cancel.
            self._add_path(size / 2 * effort * np.sinc(speed / 7), np.cumsum(speed))
        grown = (effort**2).reshape(-1, RATE_HZ).mean(axis=1) * log_uniform(rng, 1e-4, 1e-2)
        self._tone_noise *= 1 + grown * (pace * size) ** 2

    def _add_path(self, size: NDArray, phase: NDArray) -> None:
        phase = phase + self._rng.uniform(0, 7)
        self._add(size * np.cos(phase))
        self._add(size * np.sin(phase) * self._rng.uniform(0.4, 1))

    def _add(self, values: NDArray) -> None:
        """In a random direction. Echoes are short, so the smoothest shapes move most."""
        rng, count = self._rng, len(self._history)
        order = np.arange(count) % _SHAPES - (np.arange(count) < _SHAPES)
        direction = rng.standard_normal(count) * rng.uniform(0.15, 0.7) ** order * self._alive
        direction[-1] *= log_uniform(rng, 0.3, 3)
        direction /= np.linalg.norm(direction @ self._whiten) + 1e-30
        self._directions.append(direction)
        self._values.append(values)

    def _gusts(self) -> NDArray:
        """A size that comes and goes, or stays as it is."""
        return np.exp(max(0, self._rng.uniform(-0.5, 0.8)) * self._wander(8))

    def _soft(self, steps: NDArray) -> NDArray:
        return uniform_filter1d(steps.astype(float), int(log_uniform(self._rng, 1, 7)))

    def _wander(self, memory_s: float) -> NDArray:
        """Noise of unit variance that forgets in that time, rough or smooth."""
        keep, noise = np.exp(-1 / (RATE_HZ * memory_s)), self._rng.standard_normal(len(self._t))
        for _ in range(self._rng.integers(1, 3)):
            noise = lfilter([1], [1, -keep], noise)
        return noise / noise.std()
