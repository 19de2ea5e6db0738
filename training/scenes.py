"""Random simulated rooms for the state model, with the cases that real recordings lack."""

import math
from dataclasses import replace

import numpy as np

from wibreath.sim import Fan, Impairments, Person, Scene, Walker

DURATION_S = 180.0
STORIES = {
    "steady": 0.04,
    "restless": 0.09,
    "sway": 0.07,
    "clutter": 0.03,
    "company": 0.04,
    "pause": 0.03,
    "apnea": 0.15,
    "leaves": 0.07,
    "arrives": 0.04,
    "step": 0.03,
    "turns": 0.06,
    "couple": 0.09,
    "empty": 0.09,
    "next door": 0.04,
    "walking": 0.06,
    "exercise": 0.05,
    "visitor": 0.02,
}


def random_scene(rng: np.random.Generator, max_bpm: float) -> tuple[str, Scene]:
    story = str(rng.choice(list(STORIES), p=list(STORIES.values())))
    radio = _random_radio(rng)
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
        walker = Walker(start_s, start_s + rng.uniform(3, 25), _log_uniform(rng, 0.3, 1.4))
        radio = replace(radio, walkers=[walker])
        if rng.random() < 0.5:
            people[0] = replace(people[0], leaves_s=start_s)
    if story == "clutter":
        faint_db = strength_db - rng.uniform(3, 20)
        walker = Walker(speed_m_s=_log_uniform(rng, 0.05, 1), strength_db=faint_db)
        next_door = _faint_walkers(rng, noise_db(radio))
        radio = replace(radio, walkers=[walker] if rng.random() < 0.6 else next_door)
    if story == "company":
        people[0] = replace(people[0], strength_db=rng.uniform(-20, -6))
        radio = _stirred(radio, rng, 0.005, 0.08)
        start_s = rng.choice([0, rng.uniform(0, 100)])
        walker = Walker(
            start_s, speed_m_s=_log_uniform(rng, 0.1, 1), strength_db=rng.uniform(-36, -16)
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


def noise_db(scene: Scene) -> float:
    """The strength of a chest that is just too weak to follow in this scene."""
    values_per_s = scene.packet_rate_hz * len(scene.freq_hz) * scene.antennas
    return -scene.snr_db - 10 * math.log10(values_per_s) + 12


def random_person(
    rng: np.random.Generator, story: str, duration_s: float, weakest_db: float
) -> Person:
    event_s = rng.uniform(0.2, 0.7) * duration_s
    irregularity = (
        rng.uniform(1, 2) if story == "restless" else rng.uniform(0, 1 + (story == "apnea"))
    )
    rate_bpm = _log_uniform(rng, 5, 40) if rng.random() < 0.4 else rng.uniform(9, 25)
    person = Person(
        rate_bpm=rate_bpm,
        ie_ratio=rng.uniform(0.4, 1.1),
        depth_mm=_log_uniform(rng, 3, 14) * min(1, 20 / rate_bpm) ** 1.5,  # Fast is shallow.
        variability=0.16 * irregularity * rng.random(),
        depth_variability=0.25 * irregularity * rng.random(),
        wander=0.12 * irregularity * rng.random(),
        sighs_per_min=0.6 * irregularity * rng.random(),
        rest_share=max(0, rng.uniform(-0.3, 0.5)),
        tremor=0.16 * irregularity**2 * rng.random() ** 2,
        pause_depth=None if rng.random() < 0.25 else max(0, rng.uniform(-0.1, 0.2)),
        recovery_depth=rng.uniform(0.8, 2.2),
        angle_deg=rng.uniform(15, 80),
        distance_m=rng.uniform(1.5, 5),
        strength_db=min(-6, weakest_db + rng.uniform(12, 52)),
        echoes=int(rng.integers(0, 4)),
    )
    pauses = _recurring_pauses(rng, duration_s)
    turns = [(start_s, rng.uniform(1, 8)) for start_s in rng.uniform(10, duration_s, 2)]
    arousals = [(start_s + length_s, rng.uniform(1, 3)) for start_s, length_s in pauses[1::2]]
    changes: dict[str, dict] = {
        "restless": {"movements": turns[: rng.integers(2)], "pauses": [(event_s, 5)]},
        "pause": {"pauses": [(event_s, rng.choice([rng.uniform(10, 30), 500]))]},
        "apnea": {"pauses": pauses, "movements": arousals * (rng.random() < 0.15)},
        "leaves": {"leaves_s": event_s, "walk_s": rng.uniform(3, 12)},
        "arrives": {"arrives_s": rng.uniform(0, 40), "walk_s": rng.uniform(3, 20)},
        "step": {"rate_steps": [(event_s, _log_uniform(rng, 7, 36))]},
        "turns": {
            str(rng.choice(["turns", "movements"])): sorted(turns),
            "pauses": pauses * (rng.random() < 0.4),
        },
    }
    if story in ("steady", "sway", "restless") and rng.random() < 0.4:
        person = replace(person, turns=[(0, rng.uniform(3, 28))])  # Settling down.
    if story == "apnea":
        person = replace(person, strength_db=min(-6, weakest_db + rng.uniform(18, 45)))
    return replace(person, **changes.get(story, {}))


def _recurring_pauses(rng: np.random.Generator, duration_s: float) -> list[tuple[float, float]]:
    """As in sleep apnea: short runs of breaths between them, perhaps from the very start."""
    pauses, start_s, breathing_s = [], rng.uniform(0, 40), _log_uniform(rng, 7, 30)
    while start_s < duration_s:
        pauses.append((start_s, _log_uniform(rng, 6, 40)))
        start_s += pauses[-1][1] + breathing_s * rng.uniform(0.7, 1.4)
    return pauses


def _random_radio(rng: np.random.Generator) -> Scene:
    antennas = int(rng.choice([1, 1, 1, 1, 2, 3, 3]))
    bandwidth_mhz, tones = [(20, 52), (20, 52), (20, 30), (20, 56), (40, 114), (80, 64)][
        rng.integers(6)
    ]
    quiet = rng.random() < 0.3
    outages = [(start_s, _log_uniform(rng, 1, 8)) for start_s in rng.uniform(0, DURATION_S, 5)]
    return Scene(
        duration_s=DURATION_S,
        people=[],
        antennas=antennas,
        bandwidth_mhz=bandwidth_mhz,
        tones=tones,
        carrier_ghz=rng.choice([2.44, 2.44, 5.5]),
        packet_rate_hz=_log_uniform(rng, 5, 100),
        snr_db=rng.uniform(12, 42),
        multipath_db=rng.uniform(-12, 6),
        impairments=Impairments(
            bits=None if rng.random() < 0.3 else 8,
            delay_jitter_ns=rng.uniform(0, 40),
            loss=rng.uniform(0, 0.2),
            jitter=rng.random(),
            drift=0 if quiet else _log_uniform(rng, 3e-4, 0.02),
            drift_period_s=_log_uniform(rng, 6, 60),
            gain_steps_per_min=0 if quiet else rng.choice([0, 0, 1, 6]),
            bursts_per_min=0 if quiet else rng.choice([0, 0, 2, 12]),
            gain_jitter_db=rng.choice([1, 1, 1, 0.4, 0.1, 0, 0]),
            gain_rung_db=rng.choice([0, 1]),
            gain_drift_db=0 if quiet else rng.choice([0, _log_uniform(rng, 0.01, 1.5)]),
            image_db=rng.uniform(-60, -32),
            truncates=rng.random() < 0.5,
            outages=outages * (rng.random() < 0.12),
        ),
        seed=int(rng.integers(2**31)),
    )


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
        Walker(start_s, end_s, _log_uniform(rng, 0.1, 1.4)) for _ in range(rng.integers(1, 3))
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
    drift, period_s = _log_uniform(rng, least, most), rng.uniform(1, 2)
    faults = replace(radio.impairments, drift=drift, drift_period_s=period_s)
    return replace(radio, impairments=faults)


def _drifting(radio: Scene, rng: np.random.Generator, least: float, most: float) -> Scene:
    drift, period_s = _log_uniform(rng, least, most), _log_uniform(rng, 2, 20)
    faults = replace(radio.impairments, drift=drift, drift_period_s=period_s)
    return replace(radio, impairments=faults)


def _faint_walkers(rng: np.random.Generator, weakest_db: float) -> list[Walker]:
    """An empty room is seldom still: things shift, and people pass beyond its walls."""
    strength_db = min(-32, weakest_db + rng.uniform(12, 30))
    walkers = []
    for start_s in rng.uniform(-10, DURATION_S, rng.integers(4, 20)):
        end_s = start_s + _log_uniform(rng, 1, 15)
        speed_m_s = _log_uniform(rng, 0.01, 0.1)
        walkers.append(Walker(start_s, end_s, speed_m_s, strength_db=strength_db))
    return walkers


def _maybe_fan(rng: np.random.Generator, chance: float) -> list[Fan]:
    if rng.random() >= chance:
        return []
    swing_period_s = rng.uniform(13, 30) if rng.random() < 0.4 else None
    return [Fan(rng.uniform(20, 90), swing_period_s, strength_db=rng.uniform(-42, -26))]


def _log_uniform(rng: np.random.Generator, least: float, most: float) -> float:
    return math.exp(rng.uniform(math.log(least), math.log(most)))


_WITHOUT_SLEEPER = {
    "empty": _empty,
    "next door": _next_door,
    "walking": _walking,
    "exercise": _exercise,
}
