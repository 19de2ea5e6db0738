"""What `auto` takes out of a cheap receiver's packets, on a simulated one."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from wibreath.kernels.reference.auto.describer import Describer
from wibreath.kernels.reference.auto.receiver import PhaseRipple
from wibreath.sim import Impairments, Person, Scene, simulate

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


def capture_of(scene, **faults):
    return simulate(replace(scene, impairments=replace(PLAIN, **faults))).capture


def test_the_ripple_of_truncation_and_imbalance_is_taken_out(monkeypatch):
    def noise(capture):
        return described(capture)[0][:, :-1].var(axis=0).sum()

    plain, faulty = capture_of(EMPTY), capture_of(EMPTY, truncates=True, image_db=-22)
    assert noise(faulty) < 1.3 * noise(plain)
    monkeypatch.setattr(PhaseRipple, "remove", lambda _, values, turns: values)
    assert noise(faulty) > 3 * noise(plain)


def test_the_level_is_found_under_the_steps_of_gain_control():
    scene = replace(EMPTY, people=[Person(14, strength_db=-16)])
    level, t = described(capture_of(scene, gain_rung_db=1, truncates=True))
    steady = capture_of(scene, gain_jitter_db=0)
    true_level = np.interp(t, steady.t, np.log(abs(steady.csi).mean(axis=(1, 2))))
    assert np.corrcoef(level[:, -1], true_level)[0, 1] > 0.9


def test_the_level_stands_still_under_gains_that_fall_on_no_steps():
    assert np.ptp(described(capture_of(EMPTY))[0][:, -1]) == 0


def test_packets_that_interference_hit_are_not_trusted():
    capture, rng = capture_of(EMPTY), np.random.default_rng(0)
    clean = described(capture)[0].var(axis=0).sum()
    hit = rng.random(len(capture)) < 0.4
    capture.csi[hit] *= 1 + 0.2 * rng.standard_normal(capture.csi[hit].shape, np.float32)
    assert described(capture)[0].var(axis=0).sum() < 3 * clean
