"""What `auto` takes out of a cheap receiver's packets, on a simulated one."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from chance import holds_for
from wibreath.kernels.reference.auto.describer import Describer
from wibreath.kernels.reference.auto.receiver import PhaseRipple
from wibreath.sim import Impairments, Person, Scene, simulate

pytestmark = pytest.mark.long

PLAIN = Impairments(drift=0, delay_jitter_ns=0)
EMPTY = Scene(30, [], snr_db=34, multipath_db=3, impairments=PLAIN)


def described(capture):
    """[samples, streams] after the first 10 s, and those samples' times."""
    describer, edges = Describer(1, 52), np.searchsorted(capture.t, np.arange(30))
    seconds = [
        describer.describe(capture.t[first:stop], capture.csi[first:stop], start_s, np.zeros(3))[0]
        for start_s, (first, stop) in enumerate(pairwise(edges))
    ]
    return np.hstack(seconds[10:]).T, np.arange(10.05, 29, 0.1)


def capture_of(scene, seed, **faults):
    return simulate(replace(scene, seed=seed, impairments=replace(PLAIN, **faults))).capture


def test_the_ripple_of_truncation_and_imbalance_is_taken_out(monkeypatch):
    """On average it leaves 1.13 times the noise, and would leave 6.7 times."""

    def noise(**faults):
        captures = (capture_of(EMPTY, seed, **faults) for seed in range(8))
        return np.array([described(each)[0][:, :-1].var(axis=0).sum() for each in captures])

    plain, faults = noise(), {"truncates": True, "image_db": -22}
    assert np.mean(noise(**faults) / plain) < 1.3
    monkeypatch.setattr(PhaseRipple, "remove", lambda _, values, turns: values)
    assert np.mean(noise(**faults) / plain) > 2.5


@holds_for(0.6, seeds=20)
def test_the_level_is_found_under_the_steps_of_gain_control(seed):
    scene = replace(EMPTY, people=[Person(14, strength_db=-16)])
    level, t = described(capture_of(scene, seed, gain_rung_db=1, truncates=True))
    steady = capture_of(scene, seed, gain_jitter_db=0)
    true_level = np.interp(t, steady.t, np.log(abs(steady.csi).mean(axis=(1, 2))))
    assert np.ptp(level[:, -1]) > 0, "the steps were not sharp enough to be used"
    assert np.corrcoef(level[:, -1], true_level)[0, 1] > 0.9


@holds_for(0.95, seeds=8)
def test_the_level_stands_still_under_gains_that_fall_on_no_steps(seed):
    assert np.ptp(described(capture_of(EMPTY, seed))[0][:, -1]) == 0


@holds_for(0.95, seeds=8)
def test_packets_that_interference_hit_are_not_trusted(seed):
    capture, rng = capture_of(EMPTY, seed), np.random.default_rng(seed)
    clean = described(capture)[0].var(axis=0).sum()
    hit = rng.random(len(capture)) < 0.4
    capture.csi[hit] *= 1 + 0.2 * rng.standard_normal(capture.csi[hit].shape, np.float32)
    assert described(capture)[0].var(axis=0).sum() < 3 * clean
