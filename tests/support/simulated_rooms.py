"""Simulated rooms: one with a plain sleeper, and some in which a night must count nothing."""

import numpy as np

from real_rooms import follow
from wibreath import Capture
from wibreath.sim import Impairments, Person, Scene, simulate


def plain_sleeper(duration_s, rate_bpm=15, seed=0, packet_rate_hz=30, **person):
    """For tests of something else. With strong echoes, hardly any seed has a blind spot."""
    sleeper = Person(rate_bpm, strength_db=-12, echoes=3, **person)
    radio = {"packet_rate_hz": packet_rate_hz, "snr_db": 35}
    return simulate(Scene(duration_s, [sleeper], seed=seed, **radio))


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
    """An empty room, whose receiver's gain flips every few seconds. The firmware divides it out
    and cuts the values toward zero. That is done here, and not as the models have learnt it."""
    rng = np.random.default_rng(seed)
    faults = Impairments(bits=None, gain_jitter_db=0)
    radio = {"packet_rate_hz": 20, "snr_db": 28, "multipath_db": -3, "impairments": faults}
    room = simulate(Scene(180, [], seed=seed, **radio))
    t, csi = room.capture.t, room.capture.csi
    flips_s = rng.exponential(rng.uniform(1.5, 5), 500).cumsum()
    gain = np.where(np.searchsorted(flips_s, t) % 2, rng.uniform(1.1, 1.6), 1)[:, None, None]
    raw = np.rint(rng.uniform(12, 30) * gain * csi.view(np.float32))
    return follow([Capture(t, np.trunc(raw / gain).astype(np.float32).view(np.complex64))])
