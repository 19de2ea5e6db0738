"""A gateway that is killed or stopped, and started again."""

import logging
import os
import signal
import sqlite3
import time
from contextlib import closing

import pytest

from live_rig import Command, Listener, free_udp_address, send_udp, wait_for
from wibreath import Reading, analyze
from wibreath.gateway import Config, HistoryConfig, Outputs
from wibreath.live import Sensor, player, resume
from wibreath.monitor import saving
from wibreath.sim import Person, Scene, simulate
from wibreath.update import Restart, Update

ONE = {"rate_bpm": 12, "strength_db": -11, "angle_deg": 30, "distance_m": 2.5, "echoes": 2}
OTHER = Person(18, strength_db=-13, angle_deg=65, distance_m=4, echoes=2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    monkeypatch.setattr(resume, "_SAVE_EVERY_S", 0)
    monkeypatch.setattr(resume, "_MOST_CPU_SHARE", 1)
    return tmp_path / "wibreath-saved"


def night(duration_s, *people, seed=0):
    scene = Scene(duration_s, people, packet_rate_hz=20, snr_db=32, seed=seed)
    timed = list(player.frames(simulate(scene)))
    return lambda first_s, last_s: [data for t, data in timed if first_s <= t < last_s]


def rows(path, query):
    with closing(sqlite3.connect(path)) as db:
        return db.execute(query).fetchall()


def wait_for_a_save(folder):
    now_s = time.time()
    wait_for(lambda: any(path.stat().st_mtime > now_s for path in folder.glob("*.saved")))


@pytest.mark.parametrize(
    ("how", "flags"), [(signal.SIGKILL, []), (signal.SIGTERM, []), (signal.SIGKILL, ["--combine"])]
)
def test_the_command_carries_on_and_counts_each_pause_once(tmp_path, folder, how, flags):
    """The review has told the first pause, the second waits for it, and the third comes soon."""
    frames = night(290, Person(**ONE, pauses=[(60, 16), (150, 16), (202, 16)]))
    address, db = free_udp_address(), tmp_path / "history.db"
    arguments = (tmp_path, "monitor", address, "--json", "--db", db, *flags)
    with Command(*arguments, ready="history:") as first:
        send_udp(address, frames(0, 190))
        wait_for(lambda: '"t": 189.0' in first.stdout)
        wait_for_a_save(folder)
        first.end(how)
    with Command(*arguments, ready="history:") as second:
        send_udp(address, frames(197, 290))
        wait_for(lambda: '"t": 282.0' in second.stdout)
        assert second.end() == 0
    assert "resuming" in second.stderr
    readings = [reading for reading in second.readings() if reading["state"] != "no_data"]
    assert 189 <= readings[0]["t"] <= 195 and all(reading["occupied"] for reading in readings)
    assert readings[0]["rate_bpm"] == pytest.approx(12, abs=1.5)
    assert any(reading["state"] == "apnea" for reading in readings[:25])
    starts = rows(db, "SELECT t FROM spans WHERE kind IN ('pause', 'shallow') ORDER BY t")
    assert [t for (t,) in starts] == pytest.approx([60, 150, 197], abs=5)
    ((in_bed_s, last_s),) = rows(
        db, "SELECT sum(duration_s), max(t + duration_s) FROM spans WHERE kind = 'in_bed'"
    )
    assert last_s - 12 <= in_bed_s <= last_s + 3


def run(address, frames, folder=None, **settings):
    """The updates of a hub that stops as a kill would leave it: with its last save."""
    sensor = Sensor(address, "bed")
    with Listener(sensor, settings=settings, resume_as="gateway") as listener:
        send_udp(address, frames)
        wait_for(lambda: len(listener.updates) >= len(frames) // 21 - 1)
        if folder:
            wait_for_a_save(folder)
    return listener.updates


def shows_both(seed):
    """Whether a monitor that is never stopped follows both sleepers in this room."""
    scene = Scene(110, [Person(**ONE), OTHER], packet_rate_hz=20, snr_db=32, seed=seed)
    late = analyze(simulate(scene).capture, people=2)[60:]
    rates = ([own["rate_bpm"] or 0 for own in reading.details["people"]] for reading in late)
    return all(sorted(both) == pytest.approx([12, 18], abs=1) for both in rates)


@pytest.mark.parametrize("first_seed", [0, 100, 200])
def test_two_sleepers_keep_their_order(folder, first_seed):
    seed = next(filter(shows_both, range(first_seed, first_seed + 10)))
    frames, address = night(110, Person(**ONE), OTHER, seed=seed), free_udp_address()
    before = run(address, frames(0, 80), folder, people=2)[70].reading
    rates = [own["rate_bpm"] for own in before.details["people"]]
    after = run(address, frames(87, 110), people=2)
    for update in (after[0], after[15]):
        found = [own["rate_bpm"] for own in update.reading.details["people"]]
        assert found == pytest.approx(rates, abs=2.5)


def test_after_a_longer_stop_the_bed_stays_occupied_and_the_rate_is_found_anew(folder, monkeypatch):
    frames, address = night(120, Person(**ONE, pauses=[(40, 16)])), free_udp_address()
    run(address, frames(0, 80), folder)
    monkeypatch.setattr(resume, "JOINED_S", 0)
    readings = [update.reading for update in run(address, frames(90, 120))]
    assert (readings[1].state, readings[1].occupied) == ("warming_up", True)
    assert readings[25].state == "breathing"
    told = [span["kind"] for r in readings for span in r.details.get("reviewed", ())]
    assert told.count("pause") == 1


@pytest.mark.parametrize(
    "reason", ["damaged", "minutes old", "another version", "other settings", "clock was set"]
)
def test_a_state_that_cannot_be_used_means_a_cold_start(folder, monkeypatch, caplog, reason):
    frames, address = night(30, Person(**ONE)), free_udp_address()
    run(address, frames(0, 20), folder)
    (path,) = folder.glob("*.saved")
    if reason == "damaged":
        path.write_bytes(path.read_bytes()[:-999])
    elif reason == "minutes old":
        monkeypatch.setattr(resume, "RECENT_S", 0)
    elif reason == "another version":
        monkeypatch.setattr(saving, "_version", lambda: bytes(16))
    elif reason == "clock was set":
        monkeypatch.setattr(time, "time", lambda now=time.time: now() + 100)
    settings = {"min_bpm": 6} if reason == "other settings" else {}
    with caplog.at_level(logging.WARNING):
        first = run(address, frames(22, 30), **settings)[0].reading
    assert (first.t, first.state) == (1, "warming_up")
    (line,) = [message for message in caplog.messages if "starting cold" in message]
    assert reason in line


def test_old_files_are_cleared_away(folder, monkeypatch):
    monkeypatch.setattr(resume, "_CLEAR_AFTER_S", 0)
    folder.mkdir(0o700)
    (old := folder / "old.saved").touch()
    os.utime(old, (0, 0))
    run(free_udp_address(), night(8, Person(**ONE))(0, 8), folder)
    assert not old.exists() and len(list(folder.iterdir())) == 1


def test_a_folder_that_others_can_use_is_left_alone(folder, caplog):
    folder.mkdir()
    folder.chmod(0o777)
    assert run(free_udp_address(), night(8, Person(**ONE))(0, 8))
    assert not list(folder.iterdir())
    assert sum("cannot save" in message for message in caplog.messages) == 1


def test_what_is_told_again_is_stored_once_and_dated_as_it_happened(tmp_path):
    def publish(t, downtime_s, in_bed_s, pause_s):
        spans = [("in_bed", 0, in_bed_s), ("pause", 90 + (downtime_s > 0), pause_s)]
        details = {
            "reviewed": [{"kind": k, "start_s": s, "duration_s": d} for k, s, d in spans],
            "apnea_start_s": 90,
        }
        reading = Reading(t, "bed", "auto", "apnea", None, 0.9, details)
        restarts = (Restart(100, downtime_s - 0.01),) if downtime_s else ()
        with Outputs(Config(history=HistoryConfig(db))) as outputs:
            outputs.publish(Update(reading, zero_s + t + downtime_s, restarts=restarts))

    db, zero_s = tmp_path / "history.db", round(time.time()) - 500
    publish(100, 0, in_bed_s=100, pause_s=10)
    publish(130, 20, in_bed_s=130, pause_s=19)
    spans = rows(db, f"SELECT kind, round(unix_time_s - {zero_s}), duration_s FROM spans")
    assert spans == [("in_bed", 0, 100), ("pause", 90, 20), ("in_bed", 120, 30)]
    assert rows(db, f"SELECT unix_time_s - {zero_s}, duration_s FROM events") == [(90, 40)]
