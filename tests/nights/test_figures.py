import csv
import io
import json
import time
from contextlib import closing
from itertools import chain

import pytest

from gateway_support import (
    EPOCH_S,
    NASTY_NAME,
    couple_in_a_room,
    got_up,
    night,
    query,
    store,
    update,
)
from simulated_rooms import plain_sleeper
from wibreath.gateway import HistoryConfig
from wibreath.gateway.history.writer import HistoryWriter
from wibreath.nights.events import Apnea
from wibreath.nights.history.reader import history_of, open_history
from wibreath.nights.history.selection import Selection
from wibreath.nights.sleeps import night_of, night_span
from wibreath.sim import write_npz

pytestmark = pytest.mark.usefixtures("central_european_time")
HOUR_S = 3600


def stretch(first_s, last_s, state="breathing", **fields):
    fields = {"occupied": {"absent": False, "no_data": None}.get(state, True)} | fields
    fields.setdefault("pauses_visible", state == "breathing")
    return [update(t, state, **fields) for t in range(first_s + 30, last_s + 1, 30)]


def summary(*parts):
    with history_of(chain(*parts)) as history:
        (found,) = history.nights(Selection())
    return found


def nights(cli, *args):
    result = cli("nights", *args, "--json")
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_a_whole_night():
    found = summary(
        stretch(-4 * HOUR_S, -4 * HOUR_S + 120, "motion"),  # A visit in the evening
        stretch(-4 * HOUR_S + 120, 0, "absent"),
        night(2 * HOUR_S, [(600, 12), (1800, 41.5), (5000, 20)], 30, rate_bpm=12.0),
        stretch(2 * HOUR_S, 2 * HOUR_S + 600, "absent"),
        stretch(2 * HOUR_S + 600, 2 * HOUR_S + 1080, "motion"),
        stretch(2 * HOUR_S + 1080, 6 * HOUR_S + 1080, rate_bpm=14.0),
        stretch(6 * HOUR_S + 1080, 7 * HOUR_S + 1080, rate_bpm=18.0, pauses_visible=False),
        stretch(7 * HOUR_S + 1080, 12 * HOUR_S, "absent"),
    )
    assert (found.night, found.start_unix_s) == ("2026-03-01", EPOCH_S)
    assert found.end_unix_s == EPOCH_S + 7 * HOUR_S + 1080
    assert (found.occupied_s, found.unknown_s) == (7 * HOUR_S + 600, 0)
    assert (found.low_bpm, found.median_bpm, found.high_bpm) == (12, 14, 18)
    assert (found.movements, found.restless_share, found.rate_share) == (2, 0.023, 0.974)
    assert (found.pauses, found.longest_pause_s) == (3, 41.5)
    assert (found.pauses_visible_s, found.pauses_per_hour) == (6 * HOUR_S, 0.5)
    assert found.warning is None


def test_pauses_an_hour_counts_only_the_time_in_which_they_would_show():
    seen = list(night(HOUR_S, [(100, 20), (900, 20)], 30))
    unseen = list(night(2 * HOUR_S, [(5000, 20)], 30, pauses_visible=False))[len(seen) :]
    found = summary(seen, unseen, got_up(2 * HOUR_S))
    assert (found.pauses, found.pauses_per_hour, found.pauses_visible_share) == (3, 2, 0.5)
    assert found.warning == "Partly judged: a pause would have shown for 50% of the night."


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ([stretch(0, 8 * HOUR_S, pauses_visible=False)], "at no time"),
        ([[update(t) for t in range(30, HOUR_S, 30)]], "at no time"),
        ([stretch(0, 600)], "under 15 min"),
        ([stretch(0, HOUR_S), stretch(HOUR_S, 8 * HOUR_S, pauses_visible=False)], "only 12%"),
        ([stretch(0, HOUR_S), stretch(HOUR_S, 12 * HOUR_S, "no_data")], "only 12%"),
        ([stretch(0, HOUR_S), stretch(9 * HOUR_S, 10 * HOUR_S, "absent")], "only 12%"),
        ([stretch(0, 8 * HOUR_S, "no_data")], "no usable data"),
        ([stretch(0, 8 * HOUR_S, "absent")], "nobody was detected"),
    ],
    ids=["weak", "older", "short", "mostly weak", "sensor died", "gateway off", "dead", "empty"],
)
def test_a_night_that_could_not_be_judged_never_looks_calm(parts, reason):
    found = summary(*parts)
    assert found.pauses_per_hour is None
    assert found.warning.startswith("Not judged") and reason in found.warning


def test_someone_without_a_rate_still_occupies_the_bed():
    found = summary(stretch(0, 600), stretch(600, 1200, "absent", occupied=True))
    assert (found.occupied_s, found.rate_share) == (1200, 0.5)


@pytest.mark.parametrize("hop_s", [1, 7, 300])
def test_stored_nights_equal_those_summed_at_once_however_the_readings_came(db, hop_s):
    updates = list(night(2100, [(100, 30), (1490, 25)], hop_s))
    with closing(HistoryWriter(HistoryConfig(db))) as writer:
        for first in range(0, len(updates), size := max(70 // hop_s, 1)):
            writer.write(updates[first : first + size])
    with open_history(db) as history:
        (stored,) = history.nights(Selection(), stored_only=True)
    whole = summary(updates)
    assert whole.occupied_s == 2100
    # The very first reading of a sensor cannot tell its hop, if it comes alone.
    assert stored.occupied_s == (1801 if hop_s == 300 else 2100)
    assert (stored.end_unix_s, stored.median_bpm) == (whole.end_unix_s, whole.median_bpm)


def test_a_night_in_progress_is_up_to_date(db, cli):
    with closing(HistoryWriter(HistoryConfig(db))) as writer:
        updates = list(night(130))
        writer.write(updates[:100])
        writer.write(updates[100:])
        assert query(db, "SELECT * FROM progress") == [(100,)]
        assert nights(cli, db)[0]["occupied_s"] == 130


def test_a_pause_counts_even_if_the_readings_around_it_were_lost(db, cli):
    with closing(HistoryWriter(HistoryConfig(db))) as writer:
        writer.write(stretch(0, 600))
        writer.write([Apnea("bedroom", "end", EPOCH_S + HOUR_S, 20.0, "breathing")])
        writer.write(stretch(6 * HOUR_S, 7 * HOUR_S))
    assert nights(cli, db)[0]["pauses"] == 1


def test_dates_part_at_local_noon_even_when_summer_time_begins(db, cli):
    start_s, noon_s = night_span("2026-03-28")
    assert noon_s - start_s == 23 * HOUR_S
    assert (night_of(noon_s - 1), night_of(noon_s)) == ("2026-03-28", "2026-03-29")
    store(db, night(1200, [(590, 30)], 10, epoch_s=noon_s - 3 * HOUR_S))
    store(db, night(1200, [], 10, epoch_s=noon_s + 10))
    assert [(n["night"], n["occupied_s"], n["pauses"]) for n in nights(cli, db)] == [
        ("2026-03-28", 1200, 1),
        ("2026-03-29", 1200, 0),
    ]
    assert [n["night"] for n in nights(cli, db, "--night", "2026-03-29")] == ["2026-03-29"]


@pytest.mark.parametrize(
    ("hours", "expected"),
    [(1, ["2026-03-01"]), (25, ["2026-03-01"]), (30, ["2026-03-02"]), (54, [])],
)
def test_last_night_changes_at_four_in_the_morning(db, hours, expected):
    store(db, [*night(600, hop_s=60), *night(600, hop_s=60, epoch_s=EPOCH_S + 86_400)])
    with open_history(db) as history:
        found = history.last_night("bedroom", EPOCH_S + hours * HOUR_S)
    assert [each.night for each in found] == expected


def test_nights_outlive_the_retention(db, cli):
    for day in range(5):
        updates = night(
            HOUR_S, [(60 * n, 15) for n in range(day)], 60, epoch_s=EPOCH_S + day * 86_400
        )
        store(db, updates, retention_days=1.5)
    assert query(db, "SELECT count(*) FROM readings") == [(120,)]
    assert [(n["occupied_s"], n["pauses_per_hour"]) for n in nights(cli, db)] == [
        (HOUR_S, count) for count in range(5)
    ]


def test_the_table_json_and_csv_agree(db, cli):
    store(db, [*night(HOUR_S, [(100, 20)], 10, source="=bed"), *got_up(HOUR_S, source="=bed")])
    store(db, night(HOUR_S, hop_s=10, source="a\nb", pauses_visible=False))
    bed, _ = nights(cli, db)
    assert (bed["start"], bed["pauses_per_hour"]) == ("2026-03-01T22:00:00.000+00:00", 1)
    row, other = csv.DictReader(io.StringIO(cli("nights", db, "--csv").stdout))
    assert (row["source"], row["pauses_per_hour"], other["pauses_per_hour"]) == ("'=bed", "1.0", "")
    lines = [" ".join(line.split()) for line in cli("nights", db).stdout.splitlines()]
    assert lines[1:3] == [
        "2026-03-01 =bed 1 h 0 min 23:00 to 00:00 100% 15.0 (15-15) 0.0% 1 20 s 1.0 100%",
        "2026-03-01 'a\\nb' 1 h 0 min 23:00 to 00:00 100% 15.0 (15-15) 0.0% ? - - 0% not judged",
    ]
    assert "not an apnea-hypopnea index" in lines[-1] and lines[-1] == bed["note"]


def test_two_sleepers_and_a_rooms_links(db, cli):
    (found,) = nights(cli, store(db, couple_in_a_room(1800, 10)))
    assert (found["pauses"], found["links"]) == (0, {"door": 1, NASTY_NAME: 0.5})
    keys = ("person", "occupied_s", "median_bpm", "pauses", "pauses_per_hour")
    assert [[person[key] for key in keys] for person in found["people"]] == [
        [1, 1800, 12, 0, 0],
        [2, 1800, 18, 2, 4],
    ]
    assert query(db, "SELECT person, duration_s FROM events") == [(2, 30), (2, 15)]
    assert len(cli("nights", db, "--csv").stdout.splitlines()) == 3
    for text in (cli("nights", db).stdout, cli("report", db, "-o", "-").stdout):
        assert "bedroom, sleeper 2" in text and "door" in text


@pytest.mark.parametrize(
    ("then", "expected"), [("no_data", [None, None]), ("breathing", [0, None]), ("absent", [0, 4])]
)
def test_a_second_sleeper_who_is_lost_is_not_judged(db, cli, then, expected):
    store(db, couple_in_a_room(1800, 30))
    (found,) = nights(cli, store(db, stretch(1800, 8 * HOUR_S, then)))
    assert [person["pauses_per_hour"] for person in found["people"]] == expected


def test_an_embedders_own_details_are_not_taken_for_sleepers_or_links(db, cli):
    (found,) = nights(cli, store(db, stretch(0, 600, people=2, links=["a"])))
    assert (found["occupied_s"], found["links"]) == (600, {})


def test_last_night_passes_for_a_sensor_that_gives_no_more_readings(db, monkeypatch):
    news, before = [], time.monotonic
    with closing(HistoryWriter(HistoryConfig(db), notify=news.append)) as writer:
        writer.write(stretch(0, 1800))
        monkeypatch.setattr(time, "monotonic", lambda: before() + 31 * HOUR_S)
        writer.write([])
        assert [len(message.nights) for message in news] == [1, 0]


def test_a_second_sleeper_who_is_not_followed_is_mentioned(db, cli):
    store(db, [*stretch(0, 600, second_person=False), *stretch(600, 2400, second_person=True)])
    assert "A second sleeper seemed to be there for 75%" in cli("nights", db).stdout


def test_a_recording_is_one_night(cli, tmp_path):
    write_npz(tmp_path / "room.npz", plain_sleeper(90, 17))
    (found,) = nights(cli, tmp_path / "room.npz")
    assert found["median_bpm"] == pytest.approx(17, abs=0.5) and found["occupied_s"] > 45
    assert (found["night"], found["start"], found["pauses_per_hour"]) == (None, None, None)


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--sensor", "attic"], "no sensor is named 'attic'; it has bedroom"),
        (["--night", "2020-01-01"], "no readings in that time"),
        (["--json", "--csv"], "either --json or --csv"),
    ],
)
def test_a_mistake_gets_one_sentence(db, cli, args, message):
    result = cli("nights", store(db, [update(1)]), *args)
    assert result.exit_code == 1 and message in result.output


def test_a_reading_with_an_absurd_date_holds_up_no_night(db, cli):
    store(db, [update(1, epoch_s=1e15), *night(100)], retention_days=0)
    assert [n["occupied_s"] for n in nights(cli, db)] == [100]


def couple(first_s, last_s, first, second):
    """Readings that follow the second sleeper, as a monitor does once the first is lost."""
    people = [
        {"state": state, "rate_bpm": bpm if seen else None, "pauses_visible": seen}
        for state, bpm in ((first, 12.0), (second, 18.0))
        for seen in [state == "breathing"]
    ]
    followed = people[1] if second == "breathing" else people[0]
    times_s = range(first_s + 30, last_s + 1, 30)
    return [update(t, **followed, occupied=True, people=people) for t in times_s]


@pytest.mark.parametrize("lost", [0, 1])
def test_a_sleeper_who_fades_beside_a_partner_gets_no_calm_night(db, cli, lost):
    later = ["absent" if person == lost else "breathing" for person in (0, 1)]
    store(db, couple(0, HOUR_S, "breathing", "breathing") + couple(HOUR_S, 8 * HOUR_S, *later))
    (found,) = nights(cli, db)
    faded, partner = found["people"][lost], found["people"][1 - lost]
    assert [person["median_bpm"] for person in found["people"]] == [12, 18]
    assert (faded["pauses_visible_s"], faded["pauses_per_hour"]) == (HOUR_S, None)
    assert faded["warning"].startswith("Not judged")
    assert (partner["occupied_s"], partner["warning"]) == (8 * HOUR_S, None)


def test_a_nested_key_does_not_say_that_pauses_are_visible(db, cli):
    readings = night(1800, hop_s=30, pauses_visible=False, own={"pauses_visible": True})
    (found,) = nights(cli, store(db, readings))
    assert (found["occupied_s"], found["pauses_visible_s"]) == (1800, 0)


def test_a_night_of_which_only_a_pause_is_left_is_listed(db, cli):
    with closing(HistoryWriter(HistoryConfig(db))) as writer:
        writer.write([Apnea("bedroom", "end", EPOCH_S, 30.0, "breathing")])
        writer.write(stretch(13 * HOUR_S + 60, 14 * HOUR_S))
    assert [found["pauses"] for found in nights(cli, db)] == [1, 0]


def test_damaged_details_hold_up_no_night(db, cli):
    store(db, couple(0, 600, "breathing", "breathing"))
    query(db, "UPDATE readings SET details = substr(details, 1, 60) WHERE id = 2")
    query(db, "DELETE FROM nights")
    query(db, "UPDATE progress SET summed_id = 0")
    (found,) = nights(cli, db, "--store")
    assert (found["occupied_s"], found["pauses_visible_s"]) == (600, 570)
