import csv
import socket
from itertools import groupby

import numpy as np
import pytest

import wibreath


def test_the_command_writes_a_recording_and_its_truth(cli, tmp_path):
    flags = ["--bpm", 12, "--step", "20:18", "--pause", "30:10", "--duration", 50, "--seed", 3]
    result = cli("simulate", tmp_path / "night.csv.gz", *flags)
    assert (result.exit_code, result.stdout) == (0, "")
    assert wibreath.read(tmp_path / "night.csv.gz").duration_s == pytest.approx(50)
    with (tmp_path / "night.truth.csv").open() as file:
        truth = {row["t"]: (row["state"], row["rate_bpm"]) for row in csv.DictReader(file)}
    assert truth["10.0"] == ("breathing", "12.00")
    assert truth["35.0"] == ("apnea", "")
    assert truth["50.0"] == ("breathing", "18.00")


def test_arrays_hold_the_truth_without_pickles(cli, tmp_path):
    cli("simulate", tmp_path / "a.npz", "--duration", 2, "--antennas", 3, "--also", "21:-30")
    with np.load(tmp_path / "a.npz", allow_pickle=False) as arrays:
        assert arrays["csi"].shape == (len(arrays["t"]), 3, len(arrays["freq_hz"]))
        assert set(arrays["true_rate_bpm"]) == {15}
        assert set(arrays["true_state"]) == {b"breathing"}


def test_a_sensor_is_played_over_udp(cli):
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(10)
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        assert cli("simulate", "--udp", address, "--duration", 0.5, "--speed", 10).exit_code == 0
        assert max(len(listener.recv(65536)) for _ in range(3)) > 128


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "one of FILE, --pty and --udp"),
        (["a.npz", "--pty"], "one of FILE, --pty and --udp"),
        (["a.wav"], "a.wav: end the name in .npz"),
        (["a.csv", "--antennas", 2], "a.csv: an ESP32 has one antenna"),
        (["a.csv", "--tones", 30], "52 tones at 20 MHz"),
        (["a.csv", "--pause", "10"], "expected START:SECONDS"),
        (["a.csv", "--bpm", "0"], "breathing rate"),
        (["a.csv", "--bpm", "nan"], "rate_bpm must be a number, not nan"),
        (["a.csv", "--truth", "a.csv"], "a file of its own"),
        (["a.npz", "--duration", 86400], "too much for arrays"),
        (["missing/a.npz"], "Error: missing/a.npz: No such file"),
    ],
)
def test_a_mistake_gets_a_message_and_no_file(cli, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    result = cli("simulate", *arguments)
    assert result.exit_code != 0
    assert cause in result.output
    assert not list(tmp_path.iterdir())


def true_states(path):
    with path.open() as file:
        return [state for state, _ in groupby(row["state"] for row in csv.DictReader(file))]


def test_a_night_has_its_turn_its_run_of_pauses_and_its_trip(cli, tmp_path):
    night = ("--irregular", "--turn", "20:4", "--pause-run", "40:2", "--trip", "150:25")
    cli("simulate", tmp_path / "a.npz", "--duration", 200, "--packet-rate", 10, *night)
    states = [state for state in true_states(tmp_path / "a.truth.csv") if state != "breathing"]
    assert states == ["motion", "apnea", "apnea", "motion", "absent", "motion"]


def test_a_recorded_chest_is_measured_at_its_own_rate(cli, tmp_path):
    t = np.arange(600) / 10
    rows = np.c_[t, np.sin(2 * np.pi * 11 / 60 * t)]
    np.savetxt(tmp_path / "chest.csv", rows, "%.4f", ",", header="t,value", comments="")
    cli("simulate", tmp_path / "a.npz", "--chest", tmp_path / "chest.csv", "--packet-rate", 25)
    last = wibreath.analyze(wibreath.read(tmp_path / "a.npz"))[-1]
    assert last.rate_bpm == pytest.approx(11, abs=0.5)
