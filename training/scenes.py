"""Random simulated rooms for the state model, with the cases that real recordings lack."""

import math
from dataclasses import replace

import numpy as np

from sleepers import log_uniform, random_person
from wibreath.sim import Fan, Impairments, Scene, Walker

DURATION_S = 180
# How often each is told, relative to the others.
STORIES = {
    "steady": 4,
    "restless": 8,
    "waking": 3,
    "sway": 7,
    "clutter": 3,
    "company": 4,
    "pause": 2,
    "stops": 3,
    "apnea": 15,
    "leaves": 7,
    "trip": 2,
    "arrives": 3,
    "step": 3,
    "turns": 6,
    "couple": 9,
    "empty": 17,
    "next door": 5,
    "walking": 6,
    "exercise": 5,
    "visitor": 2,
}


def pick(rng: np.random.Generator, weights: dict[str, int]) -> str:
    return str(rng.choice(list(weights), p=np.divide([*weights.values()], sum(weights.values()))))


def random_scene(rng: np.random.Generator, max_bpm: float) -> tuple[str, Scene]:
    story = pick(rng, STORIES)
    radio = _random_radio(rng, 0.3 if story == "empty" else 0.08)
    if story in _WITHOUT_SLEEPER:
        return story, _WITHOUT_SLEEPER[story](radio, rng)
    people = [random_person(rng, story, DURATION_S, noise_db(radio))]
    if max_bpm > 40:
        people[0] = replace(
            people[0], rate_bpm=rng.uniform(30, max_bpm), depth_mm=rng.uniform(2, 5)
        )
    strength_db = people[0].strength_db or 0
    if story == "sway":
        # Someone near the link moves all of the channel, and not only by breathing.
        sway = 10 ** (strength_db / 20)
        radio = _drifting(radio, rng, 0.05 * sway, 1.2 * sway)
    if story in ("clutter", "company"):
        # Among people who move, a fast line is far more likely their exercise than a sleeper.
        people[0] = replace(people[0], rate_bpm=rng.uniform(7, 24))
    if story == "visitor":
        start_s = rng.uniform(30, 110)
        walker = Walker(start_s, start_s + rng.uniform(3, 25), log_uniform(rng, 0.3, 1.4))
        radio = replace(radio, walkers=[walker])
        if rng.random() < 0.5:
            people[0] = replace(people[0], leaves_s=start_s)
    if story == "clutter":
        faint_db = strength_db - rng.uniform(3, 20)
        walker = Walker(speed_m_s=log_uniform(rng, 0.05, 1), strength_db=faint_db)
        next_door = _faint_walkers(rng, noise_db(radio))
        radio = replace(radio, walkers=[walker] if rng.random() < 0.6 else next_door)
    if story == "company":
        people[0] = replace(people[0], strength_db=rng.uniform(-20, -6))
        radio = _stirred(radio, rng, 0.005, 0.08)
        start_s = rng.choice([0, rng.uniform(0, 100)])
        walker = Walker(
            start_s, speed_m_s=log_uniform(rng, 0.1, 1), strength_db=rng.uniform(-36, -16)
        )
        radio = replace(radio, walkers=[walker])
    if story == "couple":
        partner = random_person(rng, rng.choice(["steady", "apnea"]), DURATION_S, 0)
        partner = replace(partner, strength_db=min(-6, strength_db + rng.uniform(-7, 7)))
        if rng.random() < 0.5:  # So placed that the two show alike.
            place = {"angle_deg": people[0].angle_deg, "distance_m": people[0].distance_m}
            people[0], partner = replace(people[0], echoes=0), replace(partner, echoes=0, **place)
        people.append(partner)
    return story, replace(radio, people=people, fans=_maybe_fan(rng, 0.05))


def random_lookalike(rng: np.random.Generator) -> Scene:
    """A true sleeper of a kind that a receiver's faults resemble, or the faults would win.

    Faint runs of pauses look like a level that flips, and steady breaths like a periodic device.
    """
    radio = _random_radio(rng, 0)
    if rng.random() < 0.3:
        person = random_person(rng, "steady", DURATION_S, noise_db(radio))
        breaths = {"rate_bpm": rng.triangular(5, 40, 40), "depth_mm": log_uniform(rng, 3, 9)}
        return replace(radio, people=[replace(person, **breaths)])
    person = random_person(rng, "apnea", DURATION_S, noise_db(radio) - 4)
    pauses = sorted([*person.pauses, *(spell[:2] for spell in person.shallows)])
    faults = radio.impairments
    if rng.random() < 0.6:  # With a steady gain, the level shows a faint chest best.
        faults = replace(faults, gain_jitter_db=0, gain_drift_db=0, gain_steps_per_min=0)
    return replace(radio, people=[replace(person, pauses=pauses, shallows=())], impairments=faults)


def random_flipping_gain(rng: np.random.Generator) -> Scene:
    """A gain that firmware divides out and truncates, on a receiver that is otherwise steady."""
    radio = replace(_random_radio(rng, 0), snr_db=rng.uniform(20, 36))
    faults = Impairments(
        bits=int(rng.integers(7, 9)),
        gain_jitter_db=rng.choice([0, 0, 0.1]),
        gain_steps_per_min=log_uniform(rng, 12, 90),
        divides_gain=True,
    )
    people = [random_person(rng, "steady", DURATION_S, noise_db(radio) + 10)]
    return replace(radio, people=people * (rng.random() < 0.2), impairments=faults)


def random_room(rng: np.random.Generator) -> Scene:
    """An empty one. Most have one antenna, as an ESP32 does."""
    radio = _random_radio(rng, 0.12)
    radio = replace(radio, antennas=radio.antennas if rng.random() < 0.3 else 1)
    kind = pick(rng, {"plain": 5, "empty": 4, "next door": 1})
    return radio if kind == "plain" else _WITHOUT_SLEEPER[kind](radio, rng)


def noise_db(scene: Scene) -> float:
    """The strength of a chest that is just too weak to follow in this scene."""
    values_per_s = scene.packet_rate_hz * len(scene.freq_hz) * scene.antennas
    return -scene.snr_db - 10 * math.log10(values_per_s) + 12


def _random_radio(rng: np.random.Generator, mimic_chance: float) -> Scene:
    """`mimic_chance` is that of each of the faults that can pass for breathing."""
    antennas = int(rng.choice([1, 1, 1, 1, 2, 3, 3]))
    bandwidth_mhz, tones = [(20, 52), (20, 52), (20, 30), (20, 56), (40, 114), (80, 64)][
        rng.integers(6)
    ]
    quiet = rng.random() < 0.3
    outages = [(start_s, log_uniform(rng, 1, 8)) for start_s in rng.uniform(0, DURATION_S, 5)]
    radio = Scene(
        duration_s=DURATION_S,
        people=[],
        antennas=antennas,
        bandwidth_mhz=bandwidth_mhz,
        tones=tones,
        carrier_ghz=rng.choice([2.44, 2.44, 5.5]),
        packet_rate_hz=log_uniform(rng, 4, 100),
        snr_db=rng.uniform(12, 42),
        multipath_db=rng.uniform(-12, 6),
        impairments=Impairments(
            bits=None if rng.random() < 0.3 else 8,
            delay_jitter_ns=rng.uniform(0, 40),
            loss=rng.uniform(0, 0.2),
            jitter=rng.random(),
            drift=0 if quiet else log_uniform(rng, 3e-4, 0.02),
            drift_period_s=log_uniform(rng, 6, 60),
            gain_steps_per_min=0 if quiet else rng.choice([0, 0, 1, 6]),
            bursts_per_min=0 if quiet else rng.choice([0, 0, 2, 12]),
            gain_jitter_db=rng.choice([1, 1, 1, 0.4, 0.1, 0, 0]),
            gain_rung_db=rng.choice([0, 1]),
            gain_drift_db=0 if quiet else rng.choice([0, log_uniform(rng, 0.01, 1.5)]),
            image_db=rng.uniform(-60, -32),
            truncates=rng.random() < 0.5,
            outages=outages * (rng.random() < 0.12),
        ),
        seed=int(rng.integers(2**31)),
    )
    return replace(radio, impairments=_as_on_real_boards(radio, rng, mimic_chance))


def _as_on_real_boards(radio: Scene, rng: np.random.Generator, mimic_chance: float) -> Impairments:
    faults, noise = radio.impairments, 10 ** (-radio.snr_db / 20)
    if rng.random() < 0.6:
        flurries_per_min = rng.choice([0, log_uniform(rng, 0.5, 8)])
        smooth_noise = noise * log_uniform(rng, 0.05, 0.6)
        faults = replace(faults, smooth_noise=smooth_noise, flurries_per_min=flurries_per_min)
    if rng.random() < 0.12 + mimic_chance / 2:
        jump = log_uniform(rng, 0.002, 0.04)
        faults = replace(faults, jumps_per_min=log_uniform(rng, 0.4, 30), jump=jump)
    if rng.random() < mimic_chance:
        period_s, rise_db = log_uniform(rng, 1.8, 11), log_uniform(rng, 0.7, 6)
        faults = replace(faults, interference_period_s=period_s, interference_db=rise_db)
    if rng.random() < mimic_chance * 0.7:
        steps_per_min, bits = log_uniform(rng, 8, 60), int(rng.integers(7, 9))
        faults = replace(faults, gain_steps_per_min=steps_per_min, bits=bits, divides_gain=True)
    return faults


def _empty(radio: Scene, rng: np.random.Generator) -> Scene:
    if rng.random() < 0.5:
        radio = _drifting(radio, rng, 3e-3, 0.1)
    return replace(radio, fans=_maybe_fan(rng, 0.3))


def _next_door(radio: Scene, rng: np.random.Generator) -> Scene:
    return replace(radio, walkers=_faint_walkers(rng, noise_db(radio)))


def _walking(radio: Scene, rng: np.random.Generator) -> Scene:
    start_s, end_s = (
        rng.choice([0, 0, 0, 50]),
        rng.choice([math.inf, math.inf, rng.uniform(60, 140)]),
    )
    walkers = [
        Walker(start_s, end_s, log_uniform(rng, 0.1, 1.4)) for _ in range(rng.integers(1, 3))
    ]
    if end_s == math.inf and not start_s and rng.random() < 0.7:
        radio = _stirred(radio, rng, 0.02, 0.2)
    return replace(radio, walkers=walkers, snr_db=max(radio.snr_db, 22))


def _exercise(radio: Scene, rng: np.random.Generator) -> Scene:
    """With the whole body, or with a part that moves far more than any chest does."""
    radio = replace(radio, snr_db=max(radio.snr_db, 22))
    if rng.random() < 0.4:
        return replace(radio, walkers=[Walker(repeats_bpm=rng.uniform(10, 70))])
    arms = replace(
        random_person(rng, "steady", DURATION_S, 0),
        rate_bpm=rng.uniform(22, 45),
        depth_mm=rng.uniform(25, 100),
        strength_db=rng.uniform(-20, -6),
        echoes=int(rng.integers(2, 7)),
    )
    body = Walker(speed_m_s=0.05, strength_db=(arms.strength_db or 0) - rng.uniform(0, 20))
    return replace(radio, people=[arms], walkers=[body])


def _stirred(radio: Scene, rng: np.random.Generator, least: float, most: float) -> Scene:
    """A real body is many reflectors, and most of them move slowly."""
    drift, period_s = log_uniform(rng, least, most), rng.uniform(1, 2)
    faults = replace(radio.impairments, drift=drift, drift_period_s=period_s)
    return replace(radio, impairments=faults)


def _drifting(radio: Scene, rng: np.random.Generator, least: float, most: float) -> Scene:
    drift, period_s = log_uniform(rng, least, most), log_uniform(rng, 2, 20)
    faults = replace(radio.impairments, drift=drift, drift_period_s=period_s)
    return replace(radio, impairments=faults)


def _faint_walkers(rng: np.random.Generator, weakest_db: float) -> list[Walker]:
    """An empty room is seldom still: things shift, and people pass beyond its walls."""
    strength_db = min(-32, weakest_db + rng.uniform(12, 30))
    walkers = []
    for start_s in rng.uniform(-10, DURATION_S, rng.integers(4, 20)):
        end_s = start_s + log_uniform(rng, 1, 15)
        speed_m_s = log_uniform(rng, 0.01, 0.1)
        walkers.append(Walker(start_s, end_s, speed_m_s, strength_db=strength_db))
    return walkers


def _maybe_fan(rng: np.random.Generator, chance: float) -> list[Fan]:
    if rng.random() >= chance:
        return []
    swing_period_s = rng.uniform(13, 30) if rng.random() < 0.4 else None
    return [Fan(rng.uniform(20, 90), swing_period_s, strength_db=rng.uniform(-42, -26))]


_WITHOUT_SLEEPER = {
    "empty": _empty,
    "next door": _next_door,
    "walking": _walking,
    "exercise": _exercise,
}
