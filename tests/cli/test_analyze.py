import json
import os
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import wibreath
from chance import holds_for
from gateway_support import night, update
from wibreath.cli.summary import Summary
from wibreath.present.plots.analysis import draw
from wibreath.sim import Person, Scene, simulate, write_esp32_log
from wibreath.vitals.timeline import Timeline


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "room.csv"
    write_esp32_log(path, simulate(Scene(45, [Person(15, strength_db=-15)], packet_rate_hz=30)))
    return path


def summary_rate(text):
    return float(re.search(r"rate +([\d.]+) bpm \(median", text)[1])


def test_json_is_the_librarys_readings_and_nothing_else(cli, log):
    result = cli("analyze", log, "--json")
    expected = [reading.to_dict() for reading in wibreath.analyze(wibreath.read(log))]
    assert [json.loads(line) for line in result.stdout.splitlines()] == expected
    assert summary_rate(result.stderr) == pytest.approx(15, abs=0.3)


def test_standard_input(cli, log):
    result = cli("analyze", "-", stdin=log.read_bytes())
    assert summary_rate(result.stdout) == pytest.approx(15, abs=0.3)


def test_plot_and_waveform(cli, log, tmp_path):
    plot, waveform = tmp_path / "out.png", tmp_path / "out.csv"
    assert cli("analyze", log, "--plot", plot, "--waveform", waveform).exit_code == 0
    assert plot.read_bytes().startswith(b"\x89PNG")
    table = np.genfromtxt(waveform, delimiter=",", names=True)
    peak = np.abs(np.fft.rfft(table["value"], 6000)).argmax()
    assert table.dtype.names == ("t", "value")
    assert peak / 10 == pytest.approx(15, abs=0.3)


def test_a_bad_file_is_named_and_the_others_are_still_analysed(cli, log, tmp_path):
    (tmp_path / "notes.txt").write_text("shopping list\n")
    result = cli("analyze", tmp_path / "missing.csv", tmp_path / "notes.txt", log, "--json")
    assert result.exit_code == 1
    assert "missing.csv: No such file" in result.stderr
    assert "notes.txt: " in result.stderr
    assert json.loads(result.stdout.splitlines()[-1])["source"].startswith(str(log))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--method", "farsense"], "room.csv: farsense needs 2 antennas.*auto, sa-wisense"),
        (["--plot", "out.doc"], "such as .png"),
        (["--plot", "out.pgf"], "such as .png"),
        (["--waveform", "nowhere/out.csv"], "does not exist"),
        (["--window", "2"], "the window must be from"),
    ],
)
def test_mistakes_get_one_sentence(cli, log, flags, message):
    result = cli("analyze", log, *flags)
    assert (result.exit_code, result.stdout) == (1, "")
    assert re.fullmatch(f"Error: .*{message}.*\n", result.stderr)


def test_a_name_that_is_not_utf_8_is_shown_and_drawn(cli, tmp_path):
    odd = tmp_path / "caf\udce9 $x^$.npz"
    np.savez(odd, t=np.arange(99) / 30, csi=np.random.default_rng(0).random((99, 30)) + 0j)
    result = cli("analyze", odd, "--plot", tmp_path / "out.svg")
    assert result.exit_code == 0
    assert "caf\\udce9 $x^$.npz: 99 packets" in result.stdout


def test_the_summary_does_not_hold_the_waveform():
    summary = Summary()
    for t in range(1, 1500):
        summary.add(update(t).reading)
        if t == 130:  # By now the imports are done.
            tracemalloc.start()
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held_bytes < 120 * 1500  # The waveform alone is 160 bytes a second.
    assert "depth variability 0.00" in list(summary.lines())[-1]


def test_hours_of_waveform_are_drawn_as_an_outline_that_keeps_its_gaps():
    timeline = Timeline(keep_waveform=True)
    for t in [*range(1, 2000), *range(4000, 6000)]:
        timeline.add(update(t).reading)
    (outline,) = draw(timeline, "night").axes[2].collections
    before, after = (path.get_extents() for path in outline.get_paths())
    assert (before.x1, after.x0) == pytest.approx((2000, 4000), abs=6)
    assert (before.y0, before.y1) == pytest.approx((-1, 1), abs=0.01)


def test_frozen_packets_are_not_called_an_empty_room():
    summary = Summary()
    summary.add(update(1, "no_data").reading)
    assert "too few, or frozen" in next(summary.lines())


def test_the_recording_is_never_overwritten(cli, log):
    before = log.read_bytes()
    assert "the recording itself" in cli("analyze", log, "--waveform", log).stderr
    assert log.read_bytes() == before


@holds_for(0.6, seeds=14)
def test_demo_says_that_it_is_simulated_and_matches_its_truth(cli, seed):
    text = cli("demo", "--seed", seed).stdout
    assert "Simulated, true rate 14.0 bpm" in text
    assert re.search(r"pauses +(17|18|19|20) s at (59|60|61) s\n", text)
    assert summary_rate(text) == pytest.approx(14, abs=0.3)


def test_a_path_that_cannot_be_opened_does_not_cost_the_other_files(cli, tmp_path):
    good = tmp_path / "room.npz"
    cli("simulate", good, "--duration", 3.5)
    result = cli("analyze", good / "inside", good, "--json")
    assert result.exit_code == 1
    assert "inside: Not a directory" in result.output
    assert result.stdout.count('"warming_up"') == 3


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    room = simulate(Scene(2, packet_rate_hz=25)).capture
    rows = [
        f'{t},{node},"{np.abs(csi[0]).round(2).tolist()}"'
        for t, csi in zip(room.t, room.csi, strict=True)
        for node in ("卧室", "书房")
    ]
    (tmp_path / "room.csv").write_text("\n".join(["time_s,node,amplitude", *rows]), "utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "ascii:surrogateescape"}
    command = [sys.executable, "-m", "wibreath", "analyze", tmp_path / "room.csv"]
    assert rb"[\u4e66\u623f]" in subprocess.check_output(command, env=environment)


def test_a_command_starts_no_blas_threads(log):
    script = f"""
import threadpoolctl, wibreath.cli
wibreath.cli.main(["analyze", {str(log)!r}], standalone_mode=False)
pools = threadpoolctl.threadpool_info()
assert all(pool["num_threads"] == 1 for pool in pools if pool["internal_api"] == "openblas")"""
    environment = {k: v for k, v in os.environ.items() if k != "OPENBLAS_NUM_THREADS"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


def test_a_pause_is_shaded_from_its_start_and_not_from_its_detection():
    timeline = Timeline()
    for item in night(90, [(30, 25)]):
        timeline.add(item.reading)
    (shade,) = (
        bars for bars in draw(timeline, "").axes[1].collections if bars.get_label() == "apnea"
    )
    assert shade.get_paths()[0].get_extents().intervalx.tolist() == [30, 55]
