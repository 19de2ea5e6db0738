import json
import sqlite3
import subprocess
import sys
import textwrap
from contextlib import closing

import numpy as np
import pytest

from gateway_support import EPOCH_S, SUPPORT, night, pause, query, store, update, wait_until
from wibreath import WibreathError
from wibreath.gateway import Config, HistoryConfig, Outputs
from wibreath.gateway.history.writer import HistoryWriter
from wibreath.gateway.worker import OutputError
from wibreath.nights.events import Apnea
from wibreath.nights.history.reader import open_history
from wibreath.nights.history.selection import Selection


def test_a_row_holds_a_readings_keys_by_name(db):
    item = update(31, occupied=True, ssnr_db=12.5)
    store(db, [item])
    expected = item.reading.to_dict()
    (row,) = query(db, f"SELECT unix_time_s, link_quality, {', '.join(expected)} FROM readings")
    assert (*row[:-2], json.loads(row[-2]), row[-1]) == (EPOCH_S + 31, 0.87, *expected.values())
    assert query(db, "PRAGMA journal_mode") == [("wal",)]
    assert query(db, "PRAGMA user_version") == [(3,)]


def test_readings_come_back_with_their_waveforms_after_a_restart(db):
    items = [update(1, "warming_up"), update(2, occupied=False), update(3, occupied=True)]
    store(db, items[:2])
    store(db, items[2:])
    with open_history(db) as history:
        found = list(history.updates(Selection()))
    assert [item.reading for item in found] == [item.reading for item in items]
    np.testing.assert_allclose(found[2].reading.waveform, items[2].reading.waveform)


def test_each_pause_is_one_row(db):
    store(db, [*pause(0, 15), update(16, "motion"), *pause(30, 42)])
    assert query(db, "SELECT * FROM events") == [
        (EPOCH_S, "bedroom", "apnea", 15, "motion", 1),
        (EPOCH_S + 30, "bedroom", "apnea", 12, "shutdown", 1),
    ]


@pytest.mark.parametrize("hop_s", [1, 20, 120])
def test_each_pause_is_one_row_at_any_hop(db, hop_s):
    pauses = [(30, 12), (50, 25), (100, 45)]
    store(db, night(240, pauses, hop_s))
    assert query(db, f"SELECT unix_time_s - {EPOCH_S}, duration_s FROM events") == pauses


def test_a_pause_left_open_by_a_kill_is_closed_at_the_next_start(db):
    with closing(HistoryWriter(HistoryConfig(db))) as writer:
        writer.write([Apnea("bedroom", "continue", EPOCH_S, 14.0)])
    store(db, [])
    assert query(db, "SELECT duration_s, ended_by FROM events") == [(14, "interrupted")]


@pytest.mark.parametrize(("days", "kept"), [(2, 1), (4, 3), (0, 3)])
def test_retention(db, days, kept):
    store(db, [update(1), *pause(1, 11)])
    store(db, [update(3 * 86_400)], retention_days=days)
    assert len(query(db, "SELECT * FROM readings")) == kept
    assert len(query(db, "SELECT * FROM waveforms")) == (1 if kept == 1 else 2)
    assert len(query(db, "SELECT * FROM events")) == (0 if kept == 1 else 1)


def test_rows_are_committed_while_running(db, monkeypatch):
    monkeypatch.undo()
    with Outputs(Config(history=HistoryConfig(db))) as outputs:
        outputs.publish(update(1))
        assert wait_until(lambda: query(db, "SELECT t FROM readings")) == [(1,)]
    assert HistoryWriter.batch_s < 5


def test_a_locked_database_takes_the_batch_later(db):
    with closing(HistoryWriter(HistoryConfig(db))) as writer:
        with closing(sqlite3.connect(db)) as other:
            other.execute("BEGIN IMMEDIATE")
            with pytest.raises(OutputError, match="locked"):
                writer.write([update(1)])
        writer.write([update(1)])
    assert query(db, "SELECT t FROM readings") == [(1,)]


def test_a_deleted_database_is_made_again(db):
    with closing(HistoryWriter(HistoryConfig(db))) as writer:
        writer.write([update(1)])
        db.unlink()
        writer.write([update(2)])
    assert query(db, "SELECT t FROM readings") == [(2,)]


@pytest.mark.parametrize("room_bytes", [0, 60_000])
def test_a_full_disk_is_reported_and_its_backlog_is_written_later(db, room_bytes):
    script = f"""
        from resource import RLIM_INFINITY, RLIMIT_FSIZE, setrlimit
        from gateway_support import Config, HistoryConfig, Outputs, update, wait_until
        from wibreath.gateway.history.writer import HistoryWriter

        HistoryWriter.batch_s = 0.1
        setrlimit(RLIMIT_FSIZE, ({room_bytes}, RLIM_INFINITY))
        with Outputs(Config(history=HistoryConfig({str(db)!r}))) as outputs:
            for t in range(2000):
                outputs.publish(update(t))
            wait_until(lambda: not outputs.status()["history"]["ok"])
            setrlimit(RLIMIT_FSIZE, (RLIM_INFINITY, RLIM_INFINITY))
    """
    result = subprocess.run(
        [sys.executable, "-B", "-c", textwrap.dedent(script)],
        cwd=SUPPORT,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    assert f"cannot write {db}" in result.stderr and "sensing goes on" in result.stderr
    assert query(db, "SELECT t FROM readings") == [(t,) for t in range(2000)]
    assert query(db, "PRAGMA integrity_check") == [("ok",)]


@pytest.mark.parametrize(
    ("prepare", "message"),
    [
        (lambda db: db.write_text("t,value\n" * 50), "not a (wibreath history )?database"),
        (lambda db: query(db, "CREATE TABLE readings (x)"), "not a wibreath history"),
        (lambda db: query(store(db, []), "PRAGMA user_version = 4"), "schema version 4"),
    ],
)
def test_someone_elses_file_is_refused_and_left_alone(db, cli, prepare, message):
    prepare(db)
    before = db.read_bytes()
    with pytest.raises(WibreathError, match=message):
        store(db, [update(1)])
    assert cli("export", db).exit_code == 1
    assert db.read_bytes() == before


def test_a_missing_folder_is_a_mistake(tmp_path):
    with pytest.raises(WibreathError, match="the folder does not exist"):
        store(tmp_path / "nowhere" / "history.db", [])


@pytest.mark.parametrize("bad", [update(2, own={1, 2}), update(float("nan"), "absent")])
def test_a_reading_that_cannot_be_stored_takes_no_pause_with_it(db, bad):
    event = Apnea("bedroom", "end", EPOCH_S, 30.0, "breathing")
    with closing(HistoryWriter(HistoryConfig(db))) as writer:
        assert "was left out" in writer.write([update(1), bad, event, update(3)])
    assert query(db, "SELECT t FROM readings") == [(1,), (3,)]
    assert query(db, "SELECT duration_s FROM events") == [(30,)]


def test_a_large_batch_keeps_each_waveform_with_its_reading_around_bad_ones(db):
    items = [update(t, "absent" if t % 7 == 0 else "breathing") for t in range(1, 200)]
    bad = [update(float("nan"), "absent"), update(0, own={1, 2})]
    with closing(HistoryWriter(HistoryConfig(db))) as writer:
        assert "was left out" in writer.write([*items[:70], *bad, *items[70:]])
    rows = query(db, "SELECT t, last_t FROM readings LEFT JOIN waveforms ON id = reading_id")
    readings = [item.reading for item in items]
    assert rows == [(own.t, own.waveform and own.waveform.t[-1]) for own in readings]


def test_a_commit_of_one_sensor_adds_under_three_disk_blocks_to_the_log(db):
    log = db.with_name(f"{db.name}-wal")
    with closing(HistoryWriter(HistoryConfig(db))) as writer:
        before = log.stat().st_size
        for t in range(1, 180, 3):
            writer.write([update(t), update(t + 1), update(t + 2)])
        assert 0 < (log.stat().st_size - before) / 60 < 3 * 4096
