"""Real chests, simulated radio. No model was trained on these waveforms."""

import numpy as np
import pytest

from real_chests import STRONG, WEAK, both_hit, score_chests


@pytest.fixture
def chests(recordings):
    if not (folder := recordings.parent / "chests").exists():
        pytest.skip("the real chests are not in ../shared/chests")
    return folder


@pytest.mark.parametrize(
    ("amplitude", "found", "absent", "followed"),
    [(STRONG, 0.9, 0.02, 0.85), (WEAK, 0.6, 0.15, 0.7)],
)
def test_the_apnea_patient(chests, amplitude, found, absent, followed):
    counts = score_chests(chests.glob("santa-fe-*.npz"), amplitude)
    assert counts.pauses == 69
    assert counts.found >= found * counts.pauses
    assert counts.false <= 0.1 * counts.flags
    assert counts.absent <= absent * counts.seconds
    assert counts.followed >= followed * counts.seconds


@pytest.mark.parametrize(("amplitude", "hit"), [(STRONG, 0.9), (WEAK, 0.87)])
def test_unpaced_patients(chests, amplitude, hit):
    counts = score_chests(chests.glob("bidmc-*.npz"), amplitude)
    assert counts.hits >= hit * counts.seconds
    assert counts.flags <= 3


def test_two_unpaced_patients_in_one_bed(chests):
    patients = [dict(np.load(file)) for file in sorted(chests.glob("bidmc-*.npz"))]
    shares = [both_hit(patients[n], patients[n + 7], seed=n) for n in range(6)]
    assert np.mean(shares) > 0.7
