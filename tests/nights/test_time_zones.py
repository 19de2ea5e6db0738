"""A history may be read, or go on, in another time zone than the one that dated its nights."""

import json
import time

import pytest

from gateway_support import EPOCH_S, asleep, query, sleep, store, with_review

DAY_S, SLEEP_S = 86_400, 7 * 3600
PAUSES_S = (600, 12_000, 24_000)
ZONES = ["CET-1", "JST-9", "NZDT-13", "EST5", "PST8", "HST10"]


@pytest.fixture
def set_zone():
    with pytest.MonkeyPatch.context() as patch:
        yield lambda zone: (patch.setenv("TZ", zone), time.tzset())
    time.tzset()


def disturbed_sleep(epoch_s):
    spans = [*asleep(0, SLEEP_S), *(("pause", start_s, start_s + 20) for start_s in PAUSES_S)]
    return list(with_review(sleep(7, [(s, 20) for s in PAUSES_S], epoch_s=epoch_s), spans))


def lines(cli, db, *flags):
    return [json.loads(line) for line in cli("nights", db, "--json", *flags).stdout.splitlines()]


@pytest.mark.parametrize("has_windows", [True, False], ids=["schema 3", "schema 2"])
def test_a_reader_in_another_zone_sees_every_event(db, cli, set_zone, has_windows):
    set_zone("UTC0")
    epoch_s = EPOCH_S + 6.5 * 3600  # Until just before noon.
    store(db, disturbed_sleep(epoch_s))
    if not has_windows:
        keys = "'$.since_unix_s', '$.until_unix_s'"
        query(db, f"UPDATE nights SET summary = json_remove(summary, {keys})")
    last_hour = "--since", "2026-03-02T10:30+00:00", "--until", "2026-03-02T11:30+00:00"
    for zone in ZONES:
        set_zone(zone)
        assert "3 in all" in cli("report", db, "-o", "-").stdout, zone
        assert len(lines(cli, db, "--events", "--night", "2026-03-01")) == 3, zone
        assert len(lines(cli, db, "--events", *last_hour)) == 1, zone


@pytest.mark.parametrize("zone", ZONES)
def test_setting_the_gateways_zone_loses_and_doubles_nothing(db, cli, set_zone, zone):
    set_zone("UTC0")
    store(db, disturbed_sleep(EPOCH_S + 6.5 * 3600))
    set_zone(zone)
    store(db, disturbed_sleep(EPOCH_S + 17 * 3600))
    store(db, disturbed_sleep(EPOCH_S + 2 * DAY_S))
    parts = [part for night in lines(cli, db) for part in (night, *night["naps"])]
    assert sum(part["occupied_s"] for part in parts) == pytest.approx(3 * SLEEP_S, abs=300)
    assert sum(part["pauses"] for part in parts) == 9
    for date in {part["night"] for part in parts}:
        assert cli("report", db, "--night", date, "-o", "-").exit_code == 0
