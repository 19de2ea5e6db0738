"""Simulated rooms in which a night must count nothing, each drawn from its seed."""

import numpy as np

from real_rooms import follow
from wibreath.sim import Impairments, Person, Scene, simulate


def leaving_the_bed(seed):
    """A sleeper of any strength gets up after two minutes, and does not come back."""
    rng = np.random.default_rng(seed)
    sleeper = Person(
        rng.uniform(10, 22),
        variability=0.06,
        depth_variability=0.1,
        strength_db=rng.uniform(-24, -8),
        leaves_s=rng.uniform(110, 150),
    )
    faults = Impairments(gain_steps_per_min=1, bursts_per_min=1)
    scene = Scene(330, [sleeper], packet_rate_hz=25, impairments=faults, seed=seed)
    return follow([simulate(scene).capture])


def with_a_truncated_gain(seed):
    """An empty room, whose receiver's gain steps every few seconds and is divided out again."""
    steps_per_min = np.random.default_rng(seed).uniform(10, 40)
    faults = Impairments(bits=8, gain_steps_per_min=steps_per_min, divides_gain=True)
    return follow(
        [simulate(Scene(180, [], packet_rate_hz=50, impairments=faults, seed=seed)).capture]
    )
