import numpy as np
import pytest

from method_trials import (
    INTEL_5300,
    estimate,
    rate_error,
    rosense_error,
    someone,
    walkers_nearby,
    window_of,
)
from wibreath.methods.published.rosense import RoSense
from wibreath.sim import Scene, simulate


@pytest.mark.parametrize("walkers", [1, 2, 3])
def test_rate_holds_while_others_walk(walkers):
    errors = [rosense_error(seed, walkers_nearby(walkers), packet_rate_hz=50) for seed in range(10)]
    assert np.mean(errors) <= 0.81


def test_is_sure_of_breathing_among_walkers_but_not_of_walkers_alone():
    for seed in range(4):
        for people in ([], [someone(seed, position_m=(0.85, 1))]):
            scene = Scene(60, people, walkers_nearby(2), packet_rate_hz=40, seed=seed, **INTEL_5300)
            assert estimate("rosense", scene)[0].details["_sure"] == bool(people)


def test_one_antenna_uses_ratios_of_tones():
    errors = [rate_error("rosense", seed, antennas=1, snr_db=30) for seed in range(8)]
    assert np.mean(errors) < 0.3


def test_a_selection_stands_until_it_is_due():
    capture = simulate(Scene(60, packet_rate_hz=10, **INTEL_5300)).capture
    method = RoSense(reselect_s=15)
    estimates = [method.estimate(window_of(capture, end_s, 30)) for end_s in range(30, 61, 5)]
    assert [e.details["selected_at_s"] for e in estimates] == [30, 30, 30, 45, 45, 45, 60]


def test_selection_margin_depends_on_the_best_peak():
    sine = np.sin(2 * np.pi * 0.25 * np.arange(600) / 10)
    assert list(RoSense().select(np.outer([0.9, 0.77, 0.73], sine))) == [0, 1]
    assert list(RoSense().select(np.outer([0.45, 0.37, 0.32], sine))) == [0, 1]


def test_opposed_streams_add_up():
    sine = 2**0.5 * np.sin(2 * np.pi * 0.25 * np.arange(600) / 10)
    np.testing.assert_allclose(RoSense().fuse(np.array([sine, -sine, sine]), sine), 3 * sine)


def test_streams_at_twice_the_rate_give_way():
    sines = np.sin(2 * np.pi * np.outer([0.4, 0.4, 0.2, 0.3], np.arange(600) / 10))
    assert list(RoSense().select([[1.4], [1.35], [1.3], [1.3]] * sines)) == [2]


def test_deep_breathing_is_not_doubled():
    for seed in range(12):
        person = someone(seed, depth_mm=20, rate_bpm=12)
        scene = Scene(30, [person], snr_db=35, packet_rate_hz=20, seed=seed, **INTEL_5300)
        assert estimate("rosense", scene)[0].rate_bpm == pytest.approx(12, abs=0.5)
