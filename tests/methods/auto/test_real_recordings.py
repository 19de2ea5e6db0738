"""Holds the accuracy of the default method on a subset of the public recordings.

The shipped model has seen the ESP32 files, so these guard against regressions and measure nothing.
"""

import json

import numpy as np
import pytest

import wibreath
from wibreath.evaluation import evaluate, read_manifest, score

SUBSETS = {
    "esp32": ("pulse/", "armenta/s3-", "armenta/s11-"),
    "intel": ("wifi-alarm/", "albany/s3-9", "albany/s5-21"),
    "atheros": ("atheros/",),
}


@pytest.mark.parametrize(
    ("group", "model", "least_hit"),
    [
        ("esp32", None, 0.9),
        ("esp32", "rules", 0.82),
        ("intel", None, 0.95),
        ("atheros", None, 0.95),
    ],
)
def test_accuracy_holds(recordings, group, model, least_hit):
    entries = read_manifest(recordings / "manifest.csv")
    subset = [e for e in entries if any(part in e.path.as_posix() for part in SUBSETS[group])]
    study = evaluate(subset, model=model)
    figures = score(study.trials)
    assert not study.problems
    assert figures.hit >= least_hit
    assert figures.wrong <= 0.03
    assert (figures.empty or 0) <= 0.02
    assert (figures.motion or 0) <= 0.05


@pytest.mark.parametrize("name", ["s1-15bpm", "s7-20bpm", "s21-15bpm"])
def test_weak_real_breathing_raises_no_apnea(recordings, name):
    readings = wibreath.analyze(wibreath.read(recordings / f"esp32/armenta/{name}.txt.gz"))
    assert "apnea" not in {reading.state for reading in readings}


def test_a_real_log_gives_its_rate_and_a_real_empty_room_none(cli, recordings):
    def rates(name):
        lines = cli("analyze", recordings / "esp32/pulse" / name, "--json").stdout.splitlines()
        return [rate for line in lines if (rate := json.loads(line)["rate_bpm"])]

    assert np.median(rates("resp_6rpm.csv.gz")) == pytest.approx(6, abs=0.5)
    assert rates("vacio_01.csv.gz") == []


def test_other_rooms(recordings):
    study = evaluate(recordings / "rooms.csv")
    figures = score(study.trials)
    assert not study.problems
    assert figures.empty <= 0.01
    assert figures.motion <= 0.02
    assert figures.still >= 0.65
    assert figures.occupied["empty"] <= 0.1
    assert figures.occupied["motion"] >= 0.85
    assert score([t for t in study.trials if t.entry.truth != "still"]).flags == 0
