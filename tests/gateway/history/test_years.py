"""What befalls a history sooner or later: wrong clocks, damage, a second gateway, old age."""

import json
import shutil
import time
from contextlib import closing
from pathlib import Path

import pytest

from gateway_support import EPOCH_S, night, query, store, update, wait_until
from wibreath import WibreathError
from wibreath.gateway import Config, HistoryConfig, Outputs
from wibreath.gateway.history.writer import HistoryWriter
from wibreath.live.sensor import Sensor
from wibreath.nights.events import Apnea
from wibreath.nights.sleeps import night_of

DAY_S = 86_400
YEAR_S = 365 * DAY_S


def gateway(db, *names, **settings):
    sensors = tuple(Sensor("udp://127.0.0.1:1", name) for name in names)
    return Outputs(Config(sensors=sensors, history=HistoryConfig(db, **settings)))


def count(db, table="readings"):
    return query(db, f"SELECT count(*) FROM {table}")[0][0]


def nights(cli, db):
    found = map(json.loads, cli("nights", db, "--json").stdout.splitlines())
    return [(each["night"], each["occupied_s"], each["pauses"]) for each in found]


def test_a_start_with_the_clock_far_ahead_erases_and_hides_nothing(db, cli):
    for day in range(3):
        store(db, night(600, [(100, 20)], 60, epoch_s=EPOCH_S + day * DAY_S), retention_days=2.5)
    for _ in range(2):
        store(db, night(600, hop_s=60, epoch_s=EPOCH_S + 90 * YEAR_S), retention_days=2.5)
    assert (count(db), count(db, "events")) == (50, 3)
    assert "Mar 2026" in cli("report", db, "-o", "-").stdout


def test_retention_goes_on_after_a_long_gap(db):
    store(db, night(600, hop_s=60), retention_days=1.5)
    for day in range(3):
        updates = night(600, hop_s=60, epoch_s=EPOCH_S + YEAR_S + day * DAY_S)
        store(db, updates, retention_days=1.5)
    assert query(db, "SELECT min(unix_time_s) FROM readings") == [(EPOCH_S + YEAR_S + DAY_S + 60,)]


@pytest.mark.parametrize("steps_s", [[50 * YEAR_S], [-3 * 3600], [40], [YEAR_S, -YEAR_S]])
def test_rows_written_before_the_clock_was_set_are_corrected(db, cli, set_clock, steps_s):
    earlier_s = EPOCH_S - 5 * DAY_S
    store(db, night(100, epoch_s=earlier_s))
    pauses, epoch_s, done = [(20, 15), (80, 150)], EPOCH_S, 0
    with gateway(db) as outputs:
        for step_s in [*steps_s, 0]:
            last = done + 100 if step_s else 300
            for item in list(night(last, pauses, epoch_s=epoch_s))[done:]:
                outputs.publish(item)
            wait_until(lambda last=last: count(db) == 100 + last)
            set_clock(step_s)
            epoch_s, done = epoch_s + step_s, last
    dates = query(db, "SELECT DISTINCT round(unix_time_s - t) FROM readings ORDER BY id")
    assert dates == [(earlier_s,), (epoch_s,)]
    assert query(db, f"SELECT round(unix_time_s - {epoch_s}), duration_s FROM events") == pauses
    assert nights(cli, db) == [(night_of(earlier_s), 100, 0), (night_of(epoch_s), 300, 2)]


def test_a_gap_in_a_link_or_in_an_embedders_dates_moves_no_row(db, set_clock):
    with gateway(db) as outputs:
        outputs.publish(update(1))
        outputs.publish(update(2, epoch_s=EPOCH_S + 600))
        set_clock(DAY_S)
        outputs.publish(update(3, epoch_s=EPOCH_S + 600))
    assert query(db, f"SELECT unix_time_s - {EPOCH_S} FROM readings") == [(1,), (602,), (603,)]


def test_rows_of_a_clock_that_has_stood_for_weeks_stay_when_it_goes_wrong(db, set_clock):
    with gateway(db) as outputs:
        for day in range(20):
            outputs.publish(update(day * DAY_S))
        set_clock(YEAR_S)
        outputs.publish(update(19 * DAY_S + 1, epoch_s=EPOCH_S + YEAR_S))
    assert query(db, f"SELECT count(*) FROM readings WHERE unix_time_s - t = {EPOCH_S}") == [(20,)]


DAMAGE = {
    "header": lambda data: bytes(200) + data[200:],
    "schema": lambda data: data[:100] + b"\xff" * 3000 + data[3100:],
    "cut short": lambda data: data[: len(data) // 2],
    "last pages": lambda data: data[:-40_960] + b"\xff" * 40_960,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_history_is_set_aside_and_sensing_goes_on(db, damage, caplog):
    store(db, night(1000))
    db.with_name(f"{db.name}-lock").unlink()
    db.write_bytes(damaged := DAMAGE[damage](db.read_bytes()))
    with gateway(db) as outputs:
        outputs.publish(update(2000))
        notice = wait_until(lambda: outputs.status()["history"].get("notice"))
        assert outputs.status()["history"]["ok"]
    (kept,) = db.parent.glob("*.corrupt-*[0-9]")
    assert kept.read_bytes() == damaged
    assert str(kept) in notice and notice in caplog.text
    *rescued, new = query(db, "SELECT t FROM readings ORDER BY id")
    assert new == (2000,) and len(rescued) >= {"cut short": 300, "last pages": 700}.get(
        damage, 1000
    )


@pytest.mark.parametrize("schema", ["1", "2", "3"])
@pytest.mark.parametrize("damage", ["last 8 KB", "header", "magic", "application"])
def test_the_commands_read_and_mend_what_is_left_of_a_history(db, cli, schema, damage):
    if schema == "3":
        store(db, night(600, [(100, 20)]))
    else:
        shutil.copy(Path(__file__).parents[2] / "released" / f"history-v{schema}.db", db)
    db.with_name(f"{db.name}-lock").unlink(missing_ok=True)
    whole, readings, data = nights(cli, db), count(db), db.read_bytes()
    damaged = {
        "last 8 KB": data[:-8192],
        "header": bytes(100) + data[100:],
        "magic": b"x" + data[1:],
        "application": data[:68] + bytes(4) + data[72:],
    }[damage]
    db.write_bytes(damaged)
    assert "the history is damaged" in cli("nights", db).stderr
    assert [(date, pauses) for date, _, pauses in nights(cli, db)] == [(d, p) for d, _, p in whole]
    assert db.read_bytes() == damaged
    assert "is kept as" in cli("nights", db, "--store").stderr
    assert cli("nights", db).stderr == "" and query(db, "PRAGMA integrity_check") == [("ok",)]
    assert count(db) >= readings - 100 * (damage == "last 8 KB")


def test_readings_on_both_sides_of_a_damaged_page_are_rescued(db, cli):
    data = store(db, night(2000)).read_bytes()
    at = data.index(b"autobreathing", len(data) // 2) // 4096 * 4096
    lost = data[at : at + 4096].count(b"autobreathing")
    db.write_bytes(data[:at] + bytes(4096) + data[at + 4096 :])
    exported = cli("export", db, "-o", db.with_name("out.csv"))
    assert "parts may be missing" in exported.stderr
    assert int(exported.stderr.split()[-2]) == pytest.approx(2000 - lost, abs=2)


def test_the_nights_of_a_damaged_history_are_rescued(db, cli):
    store(db, night(1000, [(100, 20)]))
    ((page,),) = query(db, "SELECT rootpage FROM sqlite_master WHERE name = 'readings'")
    ((page_bytes,),) = query(db, "PRAGMA page_size")
    with db.open("r+b") as file:
        file.seek(page_bytes * (page - 1))
        file.write(b"\xff" * page_bytes)
    store(db, night(60, epoch_s=EPOCH_S + DAY_S))
    assert [found[1:] for found in nights(cli, db)] == [(1000, 1), (60, 0)]


def test_a_second_gateway_is_refused_only_for_the_same_sensor(db):
    with gateway(db, "bedroom") as first, gateway(db, "study") as second:
        with pytest.raises(WibreathError, match="already writing the sensor 'bedroom'"):
            gateway(db, "attic", "bedroom").__enter__()
        first.publish(update(1))
        second.publish(update(1, source="study"))
    with gateway(db, "attic", "bedroom"):
        assert count(db) == 2


def test_a_link_that_two_gateways_find_is_written_by_one(db):
    with gateway(db) as first, gateway(db) as second:
        first.publish(update(1))
        wait_until(lambda: count(db))
        second.publish(update(1))
        second.publish(update(1, source="study"))
        assert "another gateway" in wait_until(lambda: second.status()["history"]["error"])
    assert query(db, "SELECT source FROM readings") == [("bedroom",), ("study",)]


def test_a_starting_gateway_leaves_anothers_pause_open(db):
    with closing(HistoryWriter(HistoryConfig(db))) as writer:
        writer.write([Apnea("bedroom", "start", EPOCH_S, 10.0)])
        store(db, [])
        assert query(db, "SELECT ended_by FROM events") == [(None,)]


@pytest.mark.parametrize("began_as", ["schema 1", "a new file"])
def test_expiry_gives_the_space_back(db, released_history, began_as):
    path = released_history if began_as == "schema 1" else db
    start_s = time.time()
    store(path, night(5000, epoch_s=start_s), retention_days=0)
    before = path.stat().st_size
    store(path, night(60, epoch_s=start_s + 20_000), retention_days=0.1)
    assert path.stat().st_size < before / 4
    assert query(path, "PRAGMA auto_vacuum") == [(2,)]
