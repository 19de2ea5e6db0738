"""Written with edfio, and read back with EDFlib, which EDFbrowser is built on."""

from datetime import datetime

import numpy as np
import pyedflib
import pytest

from gateway_support import disturbed_hour, night, store, update


def read(path):
    with pyedflib.EdfReader(str(path)) as file:
        assert file.filetype == pyedflib.FILETYPE_EDFPLUS
        signals = {label: file.readSignal(n) for n, label in enumerate(file.getSignalLabels())}
        notes = [tuple(note) for note in zip(*file.readAnnotations(), strict=True)]
        return file.getStartdatetime(), signals, notes


def test_the_waveform_rate_and_pauses_come_back(db, cli, tmp_path, central_european_time):
    moving = [update(t, "motion") for t in range(101, 111)]
    store(db, [*night(100, [(40, 20.5)]), *moving, *list(night(200))[150:]])
    assert cli("export", db, "-o", tmp_path / "night.edf").exit_code == 0
    start, signals, notes = read(tmp_path / "night.edf")
    assert start == datetime(2026, 3, 1, 23)
    chest, rate_bpm = signals["Resp chest"], signals["Resp rate"]
    assert (len(chest), len(rate_bpm)) == (2000, 200)
    for part in (slice(1, 400), slice(1510, 2000)):
        expected = np.sin(2 * np.pi * np.arange(2000)[part] / 40)
        np.testing.assert_allclose(chest[part], expected, atol=1e-3)
    assert not chest[1010:1490].any()
    np.testing.assert_allclose(rate_bpm[[10, 55, 130, 170]], [15, 0, 0, 15], atol=0.01)
    assert {(40, 20.5, "Apnea"), (100, 10, "Movement"), (100, 50.1, "No signal")} <= set(notes)
    assert (100, 50, "Pauses not visible") in notes


def test_the_annotations_are_the_reviews(db, cli, tmp_path):
    cli("export", store(db, disturbed_hour()), "-o", tmp_path / "night.edf")
    assert [note for note in read(tmp_path / "night.edf")[2] if note[2] != "No signal"] == [
        (601, 20, "Apnea"),
        (1500, 25, "Shallow breathing"),
        (3560, 15, "Shallow breathing"),
    ]


def test_the_released_history_exports_one_sensor_at_a_time(released_history, cli, tmp_path):
    target = tmp_path / "night"
    result = cli("export", released_history, "--edf", "-o", target)
    assert "choose with --sensor from Küche 2, bedroom" in result.output and not target.exists()
    cli("export", released_history, "--edf", "-o", target, "--sensor", "bedroom")
    assert [note[1] for note in read(target)[2] if note[2] == "Apnea"] == [23.8]


@pytest.mark.parametrize(
    ("updates", "message"),
    [([update(1, "absent")], "no waveform"), ([update(1), update(8 * 86_400)], "up to 7 days")],
)
def test_what_edf_cannot_hold_is_refused(db, cli, tmp_path, updates, message):
    result = cli("export", store(db, updates), "-o", tmp_path / "a.edf", "--since", "2026-01-01")
    assert result.exit_code == 1 and message in result.output
