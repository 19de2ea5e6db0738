"""The placement meter, in simulated rooms."""

import functools
import json
import os
import pty
import select
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import esp32_logs as logs
import live_rig as rig
from chance import holds_for
from wibreath import Capture, Reading
from wibreath.live import placement
from wibreath.live.placement import PlacementMeter
from wibreath.sim import Person, Scene, simulate

NEAR = Person(strength_db=-15, variability=0.1)


@functools.cache
def room(seconds, person=NEAR, receiver_m=(0.0, 0.0), seed=0):
    people = [person] if person else []
    scene = Scene(seconds, people, receiver_m=receiver_m, packet_rate_hz=30, seed=seed)
    return simulate(scene).capture


def chain(*parts):
    starts = np.cumsum([0, *(round(part.duration_s) for part in parts)])
    t = np.concatenate([part.t + start for part, start in zip(parts, starts, strict=False)])
    return Capture(t, np.concatenate([part.csi for part in parts]))


def carried(seconds, seed=0):
    """The receiver is somewhere else each second."""
    return [room(1, None, (0.03 * step, 0.2), seed) for step in range(seconds)]


def measure(capture):
    return {shown.t: shown for shown in PlacementMeter().push(capture)}


@pytest.fixture
def method(monkeypatch):
    """Stands in for the monitor: `method.say(age_s)` gives the state and the details."""

    class Scripted:
        started = 0

        def __init__(self):
            Scripted.started += 1
            self.age_s = 0

        def push(self, t, csi):
            self.age_s += 1
            state, details = Scripted.say(self.age_s) if self.age_s >= 15 else ("warming_up", {})
            return [Reading(self.age_s, "", "auto", state, None, 0.0, details)]

    monkeypatch.setattr(placement, "Monitor", Scripted)
    return Scripted


def chest(depth_db, visible=None):
    visible = depth_db >= 12 if visible is None else visible
    return "breathing", {"ssnr_db": 11.0, "depth_db": depth_db, "pauses_visible": visible}


@holds_for(0.8, seeds=8)
def test_the_default_method_says_whether_pauses_are_visible(seed):
    near, empty = (measure(room(40, person, seed=seed))[39] for person in (NEAR, None))
    assert near.verdict in ("fair", "good") and near.pauses_visible and near.depth_db >= 12
    assert not empty.pauses_visible


@pytest.mark.parametrize("carried_s", [0, 4])
@holds_for(0.8, seeds=8)
def test_a_chest_that_a_move_loses_is_gone_within_20_s(carried_s, seed):
    moved = room(30, None, (0.05, 0.08), seed)
    shown = measure(chain(room(40, seed=seed), *carried(carried_s, seed), moved))
    assert shown[39].rate_bpm == pytest.approx(15, abs=2)
    assert shown[46 + carried_s].verdict == "settling"
    assert {shown[t].verdict for t in range(61 + carried_s, 70)} == {"no_chest"}


@holds_for(0.8, seeds=8)
def test_a_chest_that_a_move_finds_shows_as_if_the_board_had_always_been_there(seed):
    def first_s(*parts):
        shown = measure(chain(*parts))
        return min((t for t in shown if shown[t].ssnr_db is not None), default=np.inf)

    seen = room(40, seed=seed)
    found_s = first_s(room(30, None, (0.05, 0.08), seed), *carried(3, seed), seen) - 33
    assert found_s <= first_s(seen) + 2
    assert found_s <= 22


def test_an_empty_room_shows_no_chest():
    shown = measure(room(40, None)).values()
    assert {(each.ssnr_db, each.depth_db, each.pauses_visible) for each in shown} == {(None,) * 3}


@pytest.mark.parametrize(
    "person",
    [Person(rate_bpm=6, depth_mm=12, strength_db=-8), replace(NEAR, pauses=((25, 20),))],
    ids=["deep and slow", "held"],
)
def test_breathing_is_not_taken_for_a_move(method, person):
    method.say = lambda _: chest(20)
    measure(room(60, person))
    assert method.started == 1


@pytest.mark.parametrize(
    ("reading", "verdict", "advice"),
    [
        (chest(20), "good", "fix the boards"),
        (chest(14), "fair", "for more margin"),
        (chest(20, visible=False), "weak", "lie still a little longer"),
        (chest(9), "weak", "5 to 10 cm"),
        (chest(2), "weak", "along one side of the bed"),
        (("breathing", {"ssnr_db": 30.0}), "weak", "5 to 10 cm"),
        (("absent", {"ssnr_db": 10.0}), "no_chest", "along one side of the bed"),
        (("motion", chest(20)[1]), "moving", "lie still"),
        (("no_data", {}), "no_data", "too few usable packets"),
    ],
)
def test_each_finding_has_its_advice(method, reading, verdict, advice):
    method.say = lambda _: reading
    shown = measure(room(40))
    assert (shown[14].verdict, shown[20].verdict) == ("settling", verdict)
    assert advice in shown[20].advice
    assert bool(shown[20].pauses_visible) == (verdict in ("good", "fair"))


@holds_for(0.8, seeds=8)
def test_a_better_earlier_place_is_recalled(method, seed):
    method.started, method.say = 0, lambda _: chest(16 if method.started == 1 else 9)
    last = measure(chain(room(40, seed=seed), room(30, None, (0.05, 0.08), seed)))[69]
    assert (last.depth_db, last.best_db) == (9, 16)
    assert "go back" in last.advice


def test_movement_starts_the_meter_again_and_is_named_if_it_never_ends(method):
    method.say = lambda age_s: ("motion", {}) if age_s == 15 else chest(20)
    shown = measure(room(70))
    assert {each.verdict for each in shown.values()} == {"settling", "moving"}
    assert "keeps moving" in shown[69].advice and "keeps moving" not in shown[30].advice


@pytest.mark.parametrize("cause", ["gap", "break", "layout"])
def test_an_interrupted_link_starts_the_meter_again(method, cause):
    method.say = lambda _: chest(20)
    meter, first = PlacementMeter(), room(40)
    assert meter.push(first)[-1].verdict == "good"
    csi = first.csi[..., : -1 if cause == "layout" else None]
    second = Capture(first.t + 40 + 3 * (cause == "gap"), csi, breaks=(0,) * (cause == "break"))
    assert meter.push(second)[0].verdict == "settling"


def test_neither_batches_nor_useless_packets_upset_it():
    whole, meter = room(40), PlacementMeter()
    csi = whole.csi.copy()
    csi[100], csi[200:250] = np.nan, 0
    parts = (Capture(whole.t[at : at + 7], csi[at : at + 7]) for at in range(0, len(whole), 7))
    shown = [each for part in parts for each in meter.push(part)]
    assert shown == PlacementMeter().push(Capture(whole.t, csi))
    assert shown[-1].rate_bpm == pytest.approx(15, abs=2)


def test_doctor_prints_a_line_a_second(cli, tmp_path, method):
    method.say = lambda _: chest(9)
    (tmp_path / "log").write_bytes(b"".join(rig.frames(20)))
    shown = map(
        json.loads, cli("doctor", tmp_path / "log", "--place", "--json").stdout.splitlines()
    )
    assert [each["t"] for each in shown][:19] == list(range(1, 20))
    last = cli("doctor", tmp_path / "log", "--place").stdout.splitlines()[-1]
    assert "chest 9 dB" in last and "pauses NOT visible" in last and "5 to 10 cm" in last


def test_doctor_fails_without_packets(cli, tmp_path):
    with rig.Board(tmp_path / "tty") as board:
        result = cli("doctor", board.address, "--place", "--seconds", 0.1)
    assert result.exit_code == 1 and "nothing has arrived" in result.output


def test_in_a_terminal_it_is_live_and_enter_starts_it_again(tmp_path):
    master, slave = pty.openpty()
    frames = rig.frames(40)

    def wait_for(text):
        screen = b""
        while text not in screen:
            assert select.select([master], [], [], rig.PATIENCE_S)[0], screen
            screen += os.read(master, 4096)

    program = "import os; os.login_tty(0); from wibreath.cli import main; main()"
    with rig.Board(tmp_path / "tty") as board:
        arguments = [sys.executable, "-c", program, "doctor", board.address, "--place"]
        environment = os.environ | {"TERM": "xterm"}
        with subprocess.Popen(arguments, stdin=slave, stdout=slave, env=environment) as doctor:
            try:
                wait_for(b"Waiting for packets")
                board.send(frames[:-200])
                wait_for(b"bpm")
                wait_for(b"the packets have stopped")
                os.write(master, b"\n")
                board.send(frames[-200:])
                wait_for(b"settling")
            finally:
                doctor.send_signal(signal.SIGINT)
        assert doctor.returncode == 0
    os.close(master)
    os.close(slave)


@pytest.mark.parametrize("options", [(), ("--place",)])
def test_doctor_takes_a_link_by_its_receiver_as_monitor_does(cli, tmp_path, options):
    frames = logs.frames(logs.block(logs.channel(200)))
    rows = ({"node": "bed", "mac": f.mac, "t": f.stamp_us / 1e6, "csi": f.values} for f in frames)
    (path := tmp_path / "log.jsonl").write_bytes(logs.text(map(json.dumps, rows)))
    assert cli("doctor", path, "--link", "bed", *options).exit_code == 0
    assert cli("doctor", path, "--link", "cot", *options).exit_code == 1
