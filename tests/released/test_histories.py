"""The released histories. README.md says what they hold."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from gateway_support import disturbed_hour, query, store, update
from wibreath import WibreathError
from wibreath.nights.history import schema

TABLES = ("readings", "waveforms", "events")


@pytest.fixture
def schema_2(tmp_path):
    return Path(shutil.copy(Path(__file__).with_name("history-v2.db"), tmp_path))


def contents(path):
    return [query(path, f"SELECT * FROM {table}") for table in TABLES]


def test_schema_1_migrates_whole(released_history):
    readings, waveforms, events = contents(released_history)
    assert (len(readings), len(waveforms), len(events)) == (219, 161, 1)
    store(released_history, [], retention_days=0)
    assert query(released_history, "PRAGMA user_version") == [(3,)]
    assert query(released_history, "PRAGMA integrity_check") == [("ok",)]
    assert contents(released_history) == [
        [(*row, None) for row in readings],
        waveforms,
        [(*row, 1) for row in events],
    ]
    store(released_history, [update(1, occupied=True)], retention_days=0)
    assert query(released_history, "SELECT id FROM readings WHERE occupied") == [(220,)]


def test_its_nights_are_the_same_before_and_after_the_migration(released_history, cli):
    before = cli("nights", released_history, "--json").stdout
    kitchen, bedroom = map(json.loads, before.splitlines())
    assert (kitchen["source"], kitchen["pauses"], kitchen["median_bpm"]) == ("Küche 2", 0, 11.9)
    assert (bedroom["pauses"], bedroom["longest_pause_s"]) == (1, 23.8)
    assert (bedroom["occupied_s"], bedroom["pauses_per_hour"]) == (77, None)
    assert cli("nights", released_history, "--json", "--store").stdout == before
    assert query(released_history, "SELECT count(*) FROM nights") == [(2,)]


def test_schema_2_migrates_whole_and_then_takes_a_review(schema_2, cli):
    before = contents(schema_2), query(schema_2, "SELECT * FROM nights")
    assert [len(rows) for rows in (*before[0], before[1])] == [1100, 1026, 1, 2]
    store(schema_2, [], retention_days=0)
    assert query(schema_2, "PRAGMA user_version") == [(3,)]
    assert (contents(schema_2), query(schema_2, "SELECT * FROM nights")) == before
    store(schema_2, disturbed_hour(), retention_days=0)
    found = map(json.loads, cli("nights", schema_2, "--json").stdout.splitlines())
    assert [night["disturbances"] for night in found] == [3, None]


def test_the_stored_nights_of_schema_2_read_as_they_were(schema_2, cli):
    stored = [json.loads(row[0]) for row in query(schema_2, "SELECT summary FROM nights")]
    before = schema_2.read_bytes()
    people = json.loads(cli("nights", schema_2, "--json").stdout)["people"]
    assert [(own["source"], own["night"], own["longest_pause_s"]) for own in people] == [
        ("bedroom", "2026-12-23", 14.3),
        ("bedroom", "2026-12-23", None),
    ]
    for old, now in zip(stored, people, strict=True):
        assert now | old == now
        assert now["disturbances"] is now["disturbances_per_hour"] is now["waking_share"] is None
    listed = cli("nights", schema_2, "--events", "--json")
    assert listed.stdout == "" and "events may be missing" in listed.stderr
    assert len(cli("export", schema_2).stdout.splitlines()) == 1 + 1100
    assert ",bedroom,apnea,14.3,absent,1" in cli("export", schema_2, "--events").stdout
    assert "14 s" in cli("report", schema_2, "-o", "-").stdout
    assert schema_2.read_bytes() == before


def test_the_step_from_schema_2_reads_no_reading(schema_2):
    tables = set()
    with closing(sqlite3.connect(schema_2)) as db:
        db.set_authorizer(lambda _action, name, *_: tables.add(name) or sqlite3.SQLITE_OK)
        schema.migrate(db, schema_2)
    assert "spans" in tables and tables.isdisjoint(TABLES)


def test_a_migration_that_fails_changes_nothing(released_history, monkeypatch):
    before = contents(released_history)
    *earlier, last = schema._STEPS
    monkeypatch.setattr(schema, "_STEPS", (*earlier, f"{last}; SELECT nonsense"))
    with pytest.raises(WibreathError, match="nonsense"):
        store(released_history, [], retention_days=0)
    assert contents(released_history) == before
    assert query(released_history, "PRAGMA user_version") == [(1,)]


def test_reading_schema_1_leaves_it_unchanged(released_history, cli):
    before = released_history.read_bytes()
    assert len(cli("export", released_history).stdout.splitlines()) == 220
    assert ",23.8,breathing,1" in cli("export", released_history, "--events").stdout
    assert "24 s" in cli("report", released_history, "-o", "-").stdout
    assert released_history.read_bytes() == before
