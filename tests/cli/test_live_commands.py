import io
import json
import os
import time
from types import SimpleNamespace

import numpy as np
import pytest
from rich.console import Console

import live_rig as rig
import wibreath
from wibreath.cli.live_view import Dashboard, plain_line
from wibreath.io.esp32 import wire
from wibreath.live import Hub, Sensor, discovery, feeds, tracks
from wibreath.live.serial_port import SerialSource
from wibreath.reading import Reading, Waveform
from wibreath.update import LinkHealth, Update


@pytest.fixture(autouse=True)
def no_real_ports(monkeypatch):
    monkeypatch.setattr(discovery.list_ports, "comports", list)


@pytest.fixture
def log(tmp_path):
    """A log with a gap of 6 s."""
    rows = rig.rows()
    (tmp_path / "room.csv").write_bytes(b"".join(rows[:200] + rows[500:]))
    return tmp_path / "room.csv"


def examine(cli, tmp_path, packets, *options):
    """`doctor` on a pipe, which it reads to its end."""
    (tmp_path / "packets").write_bytes(b"".join(packets))
    saved = os.dup(0)
    with (tmp_path / "packets").open("rb") as file:
        os.dup2(file.fileno(), 0)
    try:
        return cli("doctor", "-", *options)
    finally:
        os.dup2(saved, 0)
        os.close(saved)


@pytest.mark.parametrize("speed", [0, 30])
def test_a_file_plays_as_analyze_reads_it(cli, log, speed):
    start_s = time.monotonic()
    result = cli("monitor", log, "--json", "--speed", speed, "--hop", 2)
    assert not speed or time.monotonic() - start_s >= 39 / speed
    expected = [reading.to_dict() for reading in wibreath.analyze(wibreath.read(log), hop_s=2)]
    assert rig.unnamed(map(json.loads, result.stdout.splitlines())) == rig.unnamed(expected)
    assert "no_data" in result.stdout


def test_wall_clock_times_start_now_and_keep_the_spacing_of_a_quick_replay(log):
    with Hub([str(log)], speed=40) as hub:
        times = [update.unix_time_s for update in rig.updates(hub)]
    assert times[0] == pytest.approx(time.time(), abs=rig.PATIENCE_S)
    np.testing.assert_allclose(np.diff(times)[-20:], 1, atol=0.01)


@pytest.mark.parametrize(("backlog", "stall_s"), [(500, 0), (10, 1.5), (10, 6)])
def test_neither_a_backlog_nor_a_stall_shifts_the_wall_clock_times(monkeypatch, backlog, stall_s):
    def arrival_s(t):
        """After a stall at 3 s, what was held up comes at four times the pace."""
        return t if t < 3 else max(t, 3 + stall_s + (t - 3) / 4)

    timed = [(arrival_s(t), data) for t, data in rig.timed_frames(14)]
    chunks, clock = rig.chunks(timed), SimpleNamespace(now_s=100.0)
    host = SimpleNamespace(monotonic=lambda: clock.now_s, time=lambda: 1e9 + clock.now_s)
    for module in (feeds, tracks):
        monkeypatch.setattr(module, "time", host)
    source = SimpleNamespace(name="tty", dropped=0, exhausted=False)
    feed = feeds.SensorFeed(source)
    following = tracks.Tracks(feed, [Sensor("tty")], lambda _: wibreath.Monitor(), pytest.fail)
    starts_s = []
    for now_s in np.arange(chunks[backlog].clock_s, 113.9, 0.2):
        clock.now_s = now_s
        due = [chunk for chunk in chunks if chunk.clock_s <= now_s]
        chunks, source.take = chunks[len(due) :], lambda due=due: (rig.packed(due), False)
        starts_s += [u.unix_time_s - u.reading.t for u in following.follow(feed.poll())]
    assert starts_s == pytest.approx([1e9 + 100] * 13, abs=0.1)


def test_piped_output_is_plain_lines(cli, log):
    lines = cli("monitor", log, "--speed", 0).stdout.splitlines()
    assert len(lines) == 40
    assert lines[-1].isascii() and "\x1b" not in lines[-1]
    assert all(word in lines[-1] for word in ("room.csv", "40 s", "breathing", "bpm", "packets/s"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.csv"], "no such file"),
        (["/dev/wibreath-absent"], "no such port"),
        (["."], "a folder"),
        ([__file__], "no CSI"),
        (["udp://127.0.0.1"], "expected udp://HOST:PORT"),
        (["udp://:5005"], "expected udp://HOST:PORT"),
        (["udp://127.0.0.1:99999"], "expected udp://HOST:PORT"),
        (["127.0.0.1:5005"], "a source is"),
        (["udp://127.0.0.1:5005", "--allow", "cot"], "allow: 'cot'"),
        ([__file__, "--rate", "inf"], "must be finite"),
        ([__file__, "--window", "1"], "the window must be"),
    ],
)
def test_a_mistake_gets_one_sentence(cli, arguments, cause):
    result = cli("monitor", *arguments)
    assert result.exit_code == 1
    assert cause in result.output
    assert len(result.output.splitlines()) == 1


def test_a_method_that_needs_more_antennas_names_the_source(cli, log):
    result = cli("monitor", log, "--speed", 0, "--method", "conjugate")
    assert result.exit_code == 1
    assert "room.csv: conjugate needs 2 antennas" in result.output


def test_a_sensor_that_the_method_refuses_does_not_end_the_others(cli, log, tmp_path):
    array = tmp_path / "array.npz"
    cli("simulate", array, "--antennas", 2, "--duration", 5.5)
    result = cli("monitor", log, array, "--speed", 0, "--method", "conjugate", "--json")
    assert result.exit_code == 0
    assert result.stderr.count("room.csv: conjugate needs 2 antennas") == 1
    assert [json.loads(line)["source"] for line in result.stdout.splitlines()] == [str(array)] * 5


def test_a_flag_wins_over_a_sensors_entry_in_the_file(cli, log, tmp_path):
    (tmp_path / "gateway.toml").write_text("[sensors.bed]\nsource = 'room.csv'\nlink = '00:11'")
    options = ("--config", tmp_path / "gateway.toml", "--speed", 0, "--hop", 30)
    assert " bed " in cli("monitor", *options, "--link", "1a:00:00:00:00:00").stdout


def test_a_time_that_is_not_a_number_is_refused(cli, tmp_path):
    result = cli("record", "-", tmp_path / "night.wbr", "--seconds", "nan")
    assert (result.exit_code, "nan is not a number" in result.stderr) == (2, True)


def test_plain_lines_keep_whole_seconds_after_weeks():
    reading = Reading(1_234_567.0, "cot", "auto", "absent", None, 0.9)
    assert " 1234567 s " in plain_line(Update(reading, 0.0))


def test_a_link_that_is_not_in_the_file_is_an_error(cli, log):
    result = cli("monitor", log, "--speed", 0, "--link", "00:11")
    assert result.exit_code == 1
    assert "not among 1a:00:00:00:00:00" in result.output


def test_the_simulator_plays_a_sensor_on_a_pseudo_terminal(tmp_path):
    arguments = ("simulate", "--pty", "--bpm", 12, "--duration", 600, "--speed", 40)
    with rig.Command(tmp_path, *arguments, ready="wibreath monitor") as simulator:
        with rig.Listener(simulator.stdout.strip()) as listener:
            reading = listener.wait_for("breathing", after_t=30)
        assert simulator.end() == 0
    assert reading["rate_bpm"] == pytest.approx(12, abs=1)


def test_the_simulator_plays_a_sensor_over_udp(cli):
    address = rig.free_udp_address()
    with rig.Listener(address) as listener:
        assert cli("simulate", "--udp", address[6:], "--duration", 35, "--speed", 30).exit_code == 0
    assert listener.readings()[33]["state"] == "breathing"


def draw(sensors, width=80, height=24):
    board, t = Dashboard(), np.arange(0, 30, 0.1)
    for name in sensors:
        waveform = Waveform(t, np.sin(2 * np.pi * t / 30))
        reading = Reading(30.0, name, "auto", "breathing", 14.96, 0.9, {}, waveform)
        board.add(Update(reading, 0.0, LinkHealth(99.0, 0.02, -55.0)))
    console = Console(file=io.StringIO(), width=width, height=height)
    console.print(board)
    return console.file.getvalue().splitlines()


def test_the_view_shows_rate_state_waveform_and_health():
    title, status, top, *_, bottom, health, _ = draw(["[red]cot"])
    assert "[red]cot" in title
    assert "breathing  15.0 bpm" in status
    assert "99 packets/s, 2% lost, -55 dBm" in health
    peak, trough = (
        np.mean([at for at, cell in enumerate(row) if "\u2800" < cell <= "\u28ff"])
        for row in (top, bottom)
    )
    assert (peak, trough) == pytest.approx((21, 59), abs=2)


def test_many_sensors_get_a_row_each():
    lines = draw([f"bed {number}" for number in range(20)])
    assert len(lines) <= 24
    assert sum("15.0 bpm" in line for line in lines) == 20


def test_doctor_without_a_source_describes_the_installation(cli):
    (line,) = cli("doctor", "--json").stdout.splitlines()
    facts = json.loads(line)
    assert facts["backend"] == wibreath.kernels.backend()
    assert facts["libraries"]["numpy"] == np.__version__
    assert set(facts["extras"]) == {"gateway", "plot", "formats", "flash", "edf"}
    assert facts["backend"] in cli("doctor").stdout


def test_doctor_finds_nothing_wrong_with_a_good_link(cli, tmp_path):
    report = json.loads(examine(cli, tmp_path, rig.frames(10), "--json").stdout)
    (link,) = report["links"]
    assert link["packet_rate_hz"] == pytest.approx(50, abs=3)
    assert link["loss"] < 0.05
    assert (link["rssi_dbm"], report["format"], report["advice"]) == (-52, "wibreath", [])
    assert link["layout"].startswith("LLTF")
    assert "nothing to change" in examine(cli, tmp_path, rig.rows(10)).stdout


def scaled(frame, gain):
    values = np.clip(np.frombuffer(frame.values, np.int8) * float(gain), -128, 127)
    return frame._replace(values=values.astype(np.int8).tobytes())


@pytest.mark.parametrize(
    ("spoil", "advice"),
    [
        (lambda frames: frames[::2], "packet rate is low"),
        (lambda frames: [f for f in frames if f.sequence % 5], "many packets are lost"),
        (lambda frames: frames[:200] + frames[400:], "packets stall"),
        (lambda frames: frames[:200] + [scaled(f, 0.9) for f in frames], "restarted"),
        (lambda frames: [f._replace(rssi_dbm=-88) for f in frames], "signal is weak"),
        (lambda frames: [f._replace(dropped=50) for f in frames], "board has dropped"),
        (lambda frames: [f._replace(values=frames[0].values) for f in frames], "frozen"),
        (lambda frames: [scaled(frame, 9) for frame in frames], "clipping"),
    ],
)
def test_doctor_says_what_to_change(cli, tmp_path, spoil, advice):
    frames = spoil([frame for _, frame in rig.csi_frames(10)])
    assert advice in examine(cli, tmp_path, map(wire.encode, frames)).stdout


@pytest.mark.parametrize("baud", [115_200, 921_600])
def test_doctor_sees_a_saturated_line(cli, tmp_path, monkeypatch, baud):
    rows = rig.rows(3)
    arrivals_s = np.cumsum([10 * len(row) / 115_200 for row in rows])
    batches = iter([rig.chunks(zip(arrivals_s.tolist(), rows, strict=True))])
    monkeypatch.setattr(SerialSource, "take", lambda _: (rig.packed(next(batches, [])), False))
    with rig.Board(tmp_path / "tty") as board:
        result = cli("doctor", board.address, "--baud", baud, "--seconds", 0.1, "--json")
    report = json.loads(result.stdout)
    assert report["saturation"] == pytest.approx(115_200 / baud, abs=0.02)
    assert any("saturated" in advice for advice in report["advice"]) == (baud == 115_200)


def test_doctor_fails_on_a_source_without_packets(cli, tmp_path):
    with rig.Board(tmp_path / "tty") as board:
        board.send([b"\x80\x00\xf8" * 99])
        result = cli("doctor", board.address, "--seconds", 0.2, "--json")
    assert result.exit_code == 1
    assert "--baud" in json.loads(result.stdout.splitlines()[0])["advice"][0]


@pytest.mark.parametrize(("steps_s", "loss"), [([1, 1, 1, 2], 0.2), ([0.1, 0.2, 1, 3], None)])
def test_doctor_infers_loss_only_from_a_steady_stream(cli, tmp_path, steps_s, loss):
    t = np.cumsum(np.tile(steps_s, 70)) / 100
    np.savez(tmp_path / "room.npz", t=t, csi=rig.room().capture.csi[: len(t)])
    (link,) = json.loads(cli("doctor", tmp_path / "room.npz", "--json").stdout)["links"]
    assert link["loss"] == pytest.approx(loss, abs=0.01)
