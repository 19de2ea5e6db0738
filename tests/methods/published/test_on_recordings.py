import csv

import numpy as np
import pytest

import wibreath
from method_trials import window_of
from wibreath.methods import published_class


@pytest.fixture(scope="module")
def albany(recordings):
    pytest.importorskip("csiread")
    with (recordings / "manifest.csv").open() as manifest:
        rows = [row for row in csv.DictReader(manifest) if "/albany/" in row["path"]]
    return [(wibreath.read(recordings / row["path"]), float(row["rate_bpm"])) for row in rows]


@pytest.mark.parametrize(
    "name", ["respirfi", "rosense", "beamforming", "conjugate", "antenna-ga", "farsense"]
)
def test_hits_70_percent_of_paced_breathing(name, albany):
    errors = []
    for capture, rate_bpm in albany:
        method = published_class(name)()
        for end_s in range(30, 180, 15):
            errors.append(method.estimate(window_of(capture, end_s, 30)).rate_bpm - rate_bpm)
    assert np.mean(np.abs(errors) <= 1) >= 0.7


def test_beamforming_finds_both_real_people(recordings):
    pytest.importorskip("csiread")
    capture = wibreath.read(recordings / "intel5300/pinjen/two-people.dat")
    readings = wibreath.analyze(capture, "beamforming", max_bpm=50, gate=False, hop_s=10)
    found = [[person["rate_bpm"] for person in r.details["people"]] for r in readings[2:]]
    np.testing.assert_allclose(found, [[10, 41]] * 4, atol=2)
