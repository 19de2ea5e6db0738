"""Whole simulated nights."""

import numpy as np
import pytest

from wibreath import Monitor
from wibreath.sim import Impairments, Person, Scene, pause_run, simulate
from wibreath.vitals.timeline import Timeline

NIGHT_S = 8 * 3600


def follow(scene):
    simulation, monitor, timeline = simulate(scene), Monitor(), Timeline()
    for piece in simulation.pieces():
        for reading in monitor.push_capture(piece):
            timeline.add(reading)
    return timeline, simulation.truth


def test_a_night_with_turns_a_trip_and_a_hundred_pauses():
    pauses = [p for hour in range(5) for p in pause_run(2000 + 5000 * hour, 20, seed=hour)]
    sleeper = Person(
        14,
        variability=0.1,
        depth_variability=0.15,
        wander=0.08,
        sighs_per_min=0.2,
        rest_share=0.2,
        pauses=pauses,
        pause_depth=0.05,
        recovery_depth=1.5,
        turns=[(1500 + 1800 * n, 5) for n in range(15)],
        trips=[(15000, 600)],
        arrives_s=600,
        leaves_s=NIGHT_S - 900,
        strength_db=-15,
        echoes=2,
    )
    timeline, truth = follow(Scene(NIGHT_S, [sleeper], packet_rate_hz=20))
    assert timeline.occupied.sum() == pytest.approx(truth.occupied(timeline.t).sum(), rel=0.05)
    assert len(timeline.pauses_s) == pytest.approx(100, rel=0.1)
    # The walk out may pass for a pause, as it does in about one room in five.
    for left_s, back_s in ((15000, 15590), (NIGHT_S - 900, NIGHT_S)):
        assert not timeline.occupied[left_s + 300 : back_s].any()
        assert not any(left_s + 30 < start_s < back_s for start_s in timeline.pauses_s)


def test_eight_empty_hours_with_drift_give_no_pause():
    faults = Impairments(drift=0.01, gain_drift_db=0.3, gain_steps_per_min=0.2, bursts_per_min=1)
    timeline, _ = follow(Scene(NIGHT_S, [], packet_rate_hz=20, impairments=faults))
    assert timeline.pauses_s == {}
    assert np.isfinite(timeline.rate_bpm).mean() < 0.002
    assert timeline.occupied.mean() < 0.01
