"""Real chests, simulated radio. No model was trained on these waveforms."""

import numpy as np
import pytest

from real_chests import STRONG, WEAK, Counts, both_hit, score_chests


@pytest.fixture
def chests(recordings):
    if not (folder := recordings.parent / "chests").exists():
        pytest.skip("the real chests are not in ../shared/chests")
    return folder


def by_link(files, amplitude):
    """One weak link in ten is nearly blind, which moves a sum by chance but not a median."""
    each = [score_chests([file], amplitude, seed) for seed, file in enumerate(sorted(files))]
    return each, sum(each, Counts())


@pytest.mark.parametrize(
    ("amplitude", "found", "followed", "usually_followed"),
    [(STRONG, 0.85, 0.85, 0.97), (WEAK, 0.6, 0.6, 0.75)],
)
def test_the_apnea_patient(chests, amplitude, found, followed, usually_followed):
    links, counts = by_link(chests.glob("santa-fe-*.npz"), amplitude)
    assert counts.pauses == 69
    assert counts.found >= found * counts.pauses
    assert counts.false <= 0.1 * counts.flags
    assert counts.followed >= followed * counts.seconds
    assert np.median([own.followed / own.seconds for own in links]) >= usually_followed


@pytest.mark.parametrize(
    ("amplitude", "hit", "usual_hit"), [(STRONG, 0.86, 0.93), (WEAK, 0.8, 0.9)]
)
def test_unpaced_patients(chests, amplitude, hit, usual_hit):
    links, counts = by_link(chests.glob("bidmc-*.npz"), amplitude)
    assert len(links) == 23
    assert counts.hits >= hit * counts.seconds
    assert np.median([own.hits / own.seconds for own in links]) >= usual_hit
    assert counts.flags <= 6  # Two are usual.


def test_two_unpaced_patients_in_one_bed(chests):
    patients = [dict(np.load(file)) for file in sorted(chests.glob("bidmc-*.npz"))]
    shares = [both_hit(patients[n], patients[n + 7], seed=n) for n in range(6)]
    assert np.mean(shares) > 0.7
