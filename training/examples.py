"""Labelled feature rows, from simulated rooms and from the MIT-licensed recordings."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import wibreath
from hindsight import Story, story_of
from labels import MOVING, NOBODY, UNKNOWN, UNSURE, at_pace, from_truth
from observed import observe
from scenes import DURATION_S, noise_db, random_flipping_gain, random_lookalike, random_scene
from sleepers import log_uniform, random_person
from splices import departure, lengthened
from wibreath import Capture
from wibreath.kernels.tuning import STREAM_RATE_HZ
from wibreath.methods.auto.finding import Observation
from wibreath.sim import add_chest, simulate
from wibreath.state.evidence import Chances
from wibreath.state.model import FEATURES
from windows import Room, Window, window_of

# People walk out and in at the two ends of each take of an empty room.
_LEAVING_S, _ENTERING_S = 12, 5
WINDOWS_PER_SCENE, WINDOWS_PER_RECORDING = 3, 4
_OVERLAID_STORIES = ["steady", "restless", "pause", "apnea", "apnea", "leaves", "turns"]


@dataclass(frozen=True)
class Recording:
    """`rig` is the source's folder, and `person` a breathing file's name up to its dash."""

    path: Path
    truth: str
    rate_bpm: float
    rig: str
    person: str


@dataclass(frozen=True)
class Examples:
    """One row a second. A label is NaN where unsure. `origin` is None if all is simulated."""

    features: NDArray[np.float32]
    labels: NDArray[np.float32]
    origin: Recording | None


def trainable_recordings(manifest: Path) -> list[Recording]:
    with manifest.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["licence"] == "MIT"]
    recordings = []
    for row in rows:
        path = manifest.parent / row["path"]
        if row["truth"] in ("breathing", "motion", "empty"):
            named = "-" in path.name and row["truth"] == "breathing"
            person = path.name.partition("-")[0] if named else path.parent.name
            rate_bpm = float(row["rate_bpm"] or "nan")
            recordings.append(Recording(path, row["truth"], rate_bpm, path.parent.name, person))
    return recordings


def simulated(seed: int) -> tuple[list[Examples], list[Window]]:
    """One scene, for both looks."""
    max_bpm = 70 if seed % 16 == 0 else 40
    # Some people breathe faster than the band, where half their rate must not be reported.
    rng = np.random.default_rng([1, seed])
    name, scene = random_scene(rng, 70 if seed % 32 == 1 else max_bpm)
    simulation = simulate(scene)
    capture, truth = simulation.capture, simulation.truth
    if seed % (15 if scene.people else 3) == 0:
        capture = _with_hunting_gain(capture, rng)
    if seed % 11 == 0:
        capture = replace(capture, csi=abs(capture.csi))
    t, observations, stretch = observe(capture, max_bpm)
    faint = name in ("clutter", "company", "next door")
    labels = from_truth(t, observations, truth, len(scene.people), not faint)
    if name == "exercise":
        labels = [MOVING] * len(t)
    elif any(person.rate_bpm > max_bpm for person in scene.people):
        labels = [label._replace(sleeper=0, chest=0, visible=0) for label in labels]
    if name == "couple":
        weaker_db = min(person.strength_db or 0 for person in scene.people)
        partner = 1 if weaker_db > noise_db(scene) + 22 else UNSURE
        labels = [label._replace(partner=partner) for label in labels]
    if name in ("clutter", "company"):
        labels = [label._replace(motion=UNSURE) for label in labels]

    windows = []
    if stretch.length_s == DURATION_S:
        story = Story.of_nobody(DURATION_S)
        if scene.people and name != "exercise":
            samples_s = (np.arange(len(stretch.heard)) + 0.5) / STREAM_RATE_HZ
            story = story_of(scene.people[0], truth.waveform(samples_s))
        moving = (truth.state(np.arange(DURATION_S) + 0.5) == "motion") * 1.0
        story = story._replace(moving=story.moving if faint else moving, shared=name == "couple")
        windows = [window_of(Room(stretch), story, rng) for _ in range(WINDOWS_PER_SCENE)]
    return [_examples(observations, labels)], windows


def lookalike(seed: int) -> Examples:
    draw = random_flipping_gain if seed % 4 == 3 else random_lookalike
    simulation = simulate(scene := draw(np.random.default_rng([8, seed])))
    t, observations, _ = observe(simulation.capture)
    return _examples(observations, from_truth(t, observations, simulation.truth, len(scene.people)))


def recorded(recording: Recording, seed: int) -> tuple[list[Examples], list[Window]]:
    rng = np.random.default_rng([2, seed])
    capture, examples, windows = wibreath.read(recording.path), [], []
    if recording.truth == "breathing":
        for variant, speed in variants(capture, rng, 6 if capture.duration_s > 120 else 12):
            rate_bpm, (_, observations, stretch) = recording.rate_bpm * speed, observe(variant)
            labels = [at_pace(observation, rate_bpm) for observation in observations]
            examples.append(_examples(observations, labels, recording))
            # Where the line is hardly ever right, nothing could find the sleeper.
            if np.mean([label.line for label in labels]) > 0.7 and stretch.length_s > 30:
                room = Room(stretch, recording.rig)
                windows += [window_of(room, None, rng) for _ in range(WINDOWS_PER_RECORDING)]
        return examples + _empty(_breathless(capture, rng), recording, rng, 1), windows
    for take in takes(capture, recording.truth):
        rounds = 16 if len(take) > 40 * take.duration_s else 4
        if recording.truth == "empty":
            examples += _empty(take, recording, rng, rounds)
            continue
        for variant, _ in variants(take, rng, rounds):
            observations = observe(lengthened(variant, 100)).observations
            examples.append(_examples(observations, [MOVING] * len(observations), recording))
    return examples, windows


def spliced(recordings: Sequence[Recording], seed: int) -> list[Examples]:
    """A departure on a rig that has recordings of every kind."""
    rng = np.random.default_rng([3, seed])
    kinds = ("breathing", "motion", "empty")
    rigs = sorted(set.intersection(*({r.rig for r in recordings if r.truth == k} for k in kinds)))
    if not rigs:
        return []
    rig = rigs[seed % len(rigs)]
    choices = ([r for r in recordings if (r.rig, r.truth) == (rig, kind)] for kind in kinds)
    parts = [same[rng.integers(len(same))] for same in choices]
    capture, left_s, gone_s = departure(*(wibreath.read(part.path) for part in parts), rng)
    speed = np.exp(rng.uniform(-0.1, 0.6))
    t, observations, _ = observe(replace(capture, t=capture.t / speed))

    def label(now_s: float, observation: Observation) -> Chances:
        if now_s < left_s:
            return at_pace(observation, parts[0].rate_bpm * speed)
        if left_s + 2 < now_s < gone_s:
            return MOVING
        return NOBODY if now_s > gone_s + 4 else UNKNOWN

    return [_examples(observations, list(map(label, t * speed, observations)), parts[0])]


def _examples(
    observations: Sequence[Observation], labels: Sequence[Chances], origin: Recording | None = None
) -> Examples:
    features = np.reshape(
        [observation.features for observation in observations], (-1, len(FEATURES))
    )
    wanted = np.reshape(labels, (-1, len(UNKNOWN))).astype(np.float32)
    column = dict(zip(FEATURES, features.T, strict=True))
    # A line that only the level shows cannot be told from a gain that swings.
    wanted[(column["level_share"] > 0.85) & (column["shape_power"] < 2.5), :2] = 0
    # Only a chest that looks still is asked about a pause.
    wanted[column["still"] < 6, Chances._fields.index("pause")] = UNSURE
    return Examples(features.astype(np.float32), wanted, origin)


def _empty(
    room: Capture, origin: Recording, rng: np.random.Generator, rounds: int
) -> list[Examples]:
    """A real room as it is, and with simulated sleepers."""
    examples = []
    for variant, _ in variants(room, rng, rounds):
        observations = observe(lengthened(variant, 2 * variant.duration_s)).observations
        examples.append(_examples(observations, [NOBODY] * len(observations), origin))
        person = random_person(rng, rng.choice(_OVERLAID_STORIES), DURATION_S, weakest_db=-48)
        capture, truth = add_chest(
            lengthened(variant, DURATION_S), person, seed=int(rng.integers(2**31))
        )
        if not room.csi.imag.any():
            capture = replace(capture, csi=abs(capture.csi))
        t, observations, _ = observe(capture)
        examples.append(_examples(observations, from_truth(t, observations, truth, 1), origin))
    return examples


def takes(capture: Capture, truth: str) -> Iterator[Capture]:
    """The stretches between long gaps."""
    cuts = np.flatnonzero(np.diff(capture.t) > 10) + 1
    for t, csi in zip(np.split(capture.t, cuts), np.split(capture.csi, cuts), strict=True):
        if truth == "empty" and len(cuts):
            kept = (t > t[0] + _LEAVING_S) & (t < t[-1] - _ENTERING_S)
            t, csi = t[kept], csi[kept]
        if len(t) and t[-1] - t[0] > 25:
            yield replace(capture, t=t - t[0], csi=csi, breaks=())


def _with_hunting_gain(capture: Capture, rng: np.random.Generator) -> Capture:
    """A power control that swings to and fro moves the level, but not the channel's shape."""
    swing = np.sin(2 * np.pi * rng.uniform(4, 30) / 60 * capture.t)
    gain = np.exp(10 ** rng.uniform(-2.3, -0.9) * swing).astype(np.float32)
    return replace(capture, csi=capture.csi * gain[:, None, None])


def _with_jumps(capture: Capture, rng: np.random.Generator) -> Capture:
    """Now and then a real receiver's response jumps, often to and fro between two shapes."""
    starts_s = np.sort(rng.uniform(0, capture.duration_s, int(log_uniform(rng, 1, 50))))
    band = np.linspace(-1, 1, capture.csi.shape[2])
    shape = 10 ** rng.uniform(-2.4, -1.2) * np.polyval(rng.standard_normal(4), band)
    levels = np.arange(len(starts_s) + 1) % 2 + rng.normal(0, 0.2, len(starts_s) + 1)
    ramp_s = rng.choice([0.01, rng.uniform(0.5, 4)])
    level = np.diff(levels) @ np.clip((capture.t - starts_s[:, None]) / ramp_s, 0, 1)
    response = (1 + np.outer(level, shape)).astype(np.float32)
    return replace(capture, csi=capture.csi * response[:, None])


def _breathless(capture: Capture, rng: np.random.Generator) -> Capture:
    """The same rig's noise and drift without the breathing, lest the rig itself be the clue."""
    order = np.argsort(capture.t + rng.normal(0, rng.uniform(6, 12), len(capture)))
    middle = abs(capture.t - capture.duration_s / 2) < 50
    return replace(capture, t=capture.t[middle], csi=capture.csi[order][middle], breaks=())


def variants(
    capture: Capture, rng: np.random.Generator, count: int
) -> Iterator[tuple[Capture, float]]:
    """Played at random speeds, so that the paced rates cannot be learnt; thinned; reversed."""
    for number in range(count):
        speed = rng.uniform(0.85, 1.15) if number % 2 else np.exp(rng.uniform(-0.2, 0.55))
        dense = len(capture) > 40 * capture.duration_s
        every = rng.choice([1, 1, 1, 2, 4, 9]) if dense else 1
        t, csi = capture.t[::every] / speed, capture.csi[::every]
        if rng.random() < 0.5:
            t, csi = t[-1] - t[::-1], csi[::-1]
        variant = replace(capture, t=t, csi=csi, breaks=())
        yield _with_jumps(variant, rng) if number % 3 == 2 else variant, speed
