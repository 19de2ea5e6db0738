"""Files that version 0.1.0 wrote."""

import json
from pathlib import Path

import pytest

from gateway_support import query, store, update
from wibreath import WibreathError
from wibreath.gateway.config_file import load_config
from wibreath.gateway.history import schema

TABLES = ("readings", "waveforms", "events")


def contents(path):
    return [query(path, f"SELECT * FROM {table}") for table in TABLES]


def test_schema_1_migrates_whole(released_history):
    readings, waveforms, events = contents(released_history)
    assert (len(readings), len(waveforms), len(events)) == (219, 161, 1)
    store(released_history, [], retention_days=0)
    assert query(released_history, "PRAGMA user_version") == [(2,)]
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


def test_every_released_key_loads():
    config = load_config(Path(__file__).parent / "released" / "every-key.toml")
    assert config.sensor_names == {"bedroom", "Küche 2"}


def test_a_migration_that_fails_changes_nothing(released_history, monkeypatch):
    before = contents(released_history)
    first, second = schema._STEPS
    monkeypatch.setattr(schema, "_STEPS", (first, f"{second}; SELECT nonsense"))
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
