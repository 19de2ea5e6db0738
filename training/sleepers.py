"""Random simulated people, as both looks are trained on them."""

import math
from dataclasses import replace

import numpy as np

from wibreath.sim import Person

Span = tuple[float, float]


def log_uniform(rng: np.random.Generator, least: float, most: float) -> float:
    return math.exp(rng.uniform(math.log(least), math.log(most)))


def random_person(
    rng: np.random.Generator, story: str, duration_s: float, weakest_db: float
) -> Person:
    """`weakest_db` is the strength of a chest that is just too weak to follow."""
    event_s = rng.uniform(0.2, 0.7) * duration_s
    irregularity = (
        rng.uniform(1, 2) if story == "restless" else rng.uniform(0, 1 + (story == "apnea"))
    )
    rate_bpm = log_uniform(rng, 5, 40) if rng.random() < 0.3 else rng.uniform(8, 24)
    over_weakest_db = rng.uniform(18, 45) if story == "apnea" else rng.uniform(12, 52)
    person = Person(
        rate_bpm=rate_bpm,
        ie_ratio=rng.uniform(0.3, 1.1),
        depth_mm=log_uniform(rng, 3, 14) * min(1, 20 / rate_bpm) ** 1.5,  # Fast is shallow.
        variability=0.16 * irregularity * rng.random(),
        depth_variability=0.2 * irregularity * rng.random(),
        wander=0.1 * irregularity * rng.random(),
        sighs_per_min=0.6 * irregularity * rng.random(),
        rest_share=max(0, rng.uniform(-0.3, 0.5)),
        tremor=0.1 * irregularity**2 * rng.random() ** 2,
        pause_depth=None if rng.random() < 0.25 else max(0, rng.uniform(-0.1, 0.2)),
        recovery_depth=0.9 + 1.6 * rng.random() ** 2,
        obstruction=max(0, rng.uniform(-0.7, 0.7)),
        angle_deg=rng.uniform(15, 80),
        distance_m=rng.uniform(1.5, 5),
        strength_db=min(-6, weakest_db + over_weakest_db),
        echoes=int(rng.integers(0, 4)),
    )
    spells = _recurring_spells(rng, duration_s)
    turns = sorted((start_s, rng.uniform(1, 8)) for start_s in rng.uniform(0, duration_s, 2))
    arousals = [(start_s + length_s, rng.uniform(1, 3)) for start_s, length_s in spells[1::2]]
    before = _disturbed(rng, [s for s in spells if sum(s) < event_s - 5] * (rng.random() < 0.3))
    waking = (max(0, rng.uniform(-1, 0.7)) * duration_s, rng.uniform(0.3, 2) * duration_s)
    changes: dict[str, dict] = {
        "restless": {"movements": turns[: rng.integers(2)], "pauses": [(event_s, 5)]},
        "waking": {"waking": [waking], "movements": turns[: rng.integers(3)]},
        "pause": _disturbed(rng, [(rng.uniform(0, duration_s), _length_s(rng))]),
        "stops": {"pauses": [(event_s, rng.choice([rng.uniform(40, 110), 500]))]},
        "apnea": {**_disturbed(rng, spells), "movements": arousals * (rng.random() < 0.15)},
        "leaves": {**before, "leaves_s": event_s, "walk_s": rng.uniform(3, 12)},
        "trip": {"trips": [(event_s, rng.uniform(25, 100))], "walk_s": rng.uniform(3, 10)},
        "arrives": {"arrives_s": rng.uniform(0, 0.6 * duration_s), "walk_s": rng.uniform(3, 20)},
        "step": {"rate_steps": [(event_s, log_uniform(rng, 7, 36))]},
        "turns": {
            str(rng.choice(["turns", "movements"])): turns,
            **_disturbed(rng, spells * (rng.random() < 0.3)),
        },
    }
    if story in ("steady", "sway", "restless") and rng.random() < 0.4:
        person = replace(person, turns=[(0, rng.uniform(3, 28))])  # Settling down.
    return replace(person, **changes.get(story, {}))


def _recurring_spells(rng: np.random.Generator, duration_s: float) -> list[Span]:
    """As in sleep apnea: short runs of breaths between them, perhaps from the very start."""
    spells, breathing_s, usual_s = [], log_uniform(rng, 8, 45), _length_s(rng)
    start_s = rng.uniform(0, rng.choice([40, 40, duration_s / 2]))
    while start_s < duration_s:
        spells.append((start_s, 1.05 * math.sqrt(usual_s * _length_s(rng))))
        start_s += spells[-1][1] + breathing_s * rng.uniform(0.6, 1.5)
    return spells


def _length_s(rng: np.random.Generator) -> float:
    return min(max(rng.lognormal(math.log(17), 0.45), 4), 60)


def _disturbed(rng: np.random.Generator, spells: list[Span]) -> dict[str, list]:
    """A sleeper's spells are mostly of one kind."""
    shallow = rng.random(len(spells)) < rng.uniform(-0.7, 1.5)
    return {
        "pauses": [spell for spell, own in zip(spells, shallow, strict=True) if not own],
        "shallows": [
            (*spell, rng.uniform(0.25, 0.78))
            for spell, own in zip(spells, shallow, strict=True)
            if own
        ],
    }
