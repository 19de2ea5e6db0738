import re
from pathlib import Path

import pytest

from gateway_support import EPOCH_S, night, pause, query, store, update
from simulated_rooms import plain_sleeper
from wibreath.nights.sleeps import night_of
from wibreath.sim import write_npz


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def night_of_400_s():
    """300 s of breathing, 20 s of pause, 30 s of motion in two spells, and 50 s unrecorded."""
    return [
        *map(update, range(1, 101)),
        *pause(91, 120),
        *(update(t, "motion") for t in range(121, 141)),
        *map(update, range(141, 201)),
        *(update(t, "motion", epoch_s=EPOCH_S + 250) for t in range(1, 11)),
        *(update(t, rate_bpm=18.0, epoch_s=EPOCH_S + 250) for t in range(11, 151)),
    ]


def words(path):
    return " ".join(re.sub(r"<[^>]*>", " ", Path(path).read_text()).split())


def report_of(cli, updates):
    assert cli("report", store("night.db", updates)).exit_code == 0
    return words("night.html")


def test_inhalation_is_timed_only_where_its_direction_is_known(cli):
    text = report_of(cli, (update(t, polarity="known") for t in range(1, 61)))
    assert "Inhale over exhale time 1.00" in text


def test_an_infants_quick_breaths_are_not_counted_in_pairs(cli):
    text = report_of(cli, (update(t, rate_bpm=55.0) for t in range(1, 41)))
    assert float(re.search(r"longer phase (\S+)", text)[1]) > 0.8


def test_missing_rows_do_not_count_as_measured_whatever_the_hop(cli):
    text = report_of(cli, (update(t) for t in [*range(5, 51, 5), *range(155, 201, 5)]))
    assert "Not recorded 1 min 40 s 50.0%" in text


def test_pauses_are_those_of_the_events_table_even_where_runs_overlap(cli):
    store("night.db", night(120, [(40, 30)]))
    store("night.db", night(100, epoch_s=EPOCH_S + 10.5))
    query("night.db", "UPDATE events SET ended_by = 'motion'")
    text = report_of(cli, [])
    assert "Pauses 1? could not be judged, the longest 30 s" in text and "30 s then motion" in text
    assert "In bed 2 min " in text


def test_a_night_that_could_not_be_judged_does_not_look_calm(cli):
    text = report_of(cli, night(1200, hop_s=10, pauses_visible=False))
    assert "Not judged: at no time" in text and "Pauses ? " in text
    assert "none seen" not in text.lower()


def test_a_night_is_still_reported_after_its_readings_have_expired(cli):
    store("night.db", [*night(1200, [(300, 20)], 10), update(86_400)], retention_days=0.5)
    assert query("night.db", "SELECT count(*) FROM readings") == [(1,)]
    cli("report", "night.db", "--night", night_of(EPOCH_S))
    assert "Pauses 1 3.0 an hour, the longest 20 s" in words("night.html")


def test_report_of_a_history(cli, central_european_time):
    result = cli("report", store("night.db", night_of_400_s()))
    assert (result.exit_code, result.stdout) == (0, "night.html\n")
    text = words("night.html")
    for fact in [
        "Sun 1 Mar 2026, 23:00 to 23:06 CET",
        "Breaths a minute 15.0 mostly 15.0 to 18.0, known for 86%",
        "In bed 5 min 50 s 23:00 to 23:06",
        "Pauses 1? could not be judged, the longest 29 s",
        "Moving 8.6% in 2 spells",
        "Inhale over exhale time \N{EN DASH} Shorter over longer phase 1.00",
        "Not recorded 50 s 12.5%",
        "23:01:31 29 s then motion",
        "not an apnea-hypopnea index",
    ]:
        assert fact in text
    assert "://" not in Path("night.html").read_text()


@pytest.mark.parametrize("state", ["breathing", "warming_up", "no_data", "apnea"])
def test_a_single_reading_makes_a_report(cli, state):
    assert cli("report", store("night.db", [update(1, state)])).exit_code == 0
    assert ("known for 100%" in words("night.html")) == (state == "breathing")
    assert not re.search(r"\bnan\b", words("night.html"))


def test_the_last_night_is_the_default_and_another_can_be_chosen(cli, central_european_time):
    store("night.db", [update(1, rate_bpm=11.0), update(3 * 86_400, rate_bpm=22.0)])
    cli("report", "night.db")
    assert "Breaths a minute 22.0" in words("night.html")
    cli("report", "night.db", "--night", "2026-03-01")
    assert "Breaths a minute 11.0" in words("night.html")


def test_report_of_a_recording(cli):
    write_npz(Path("room.npz"), plain_sleeper(90, 17))
    assert cli("report", "room.npz", "-o", "out.html").exit_code == 0
    text = words("out.html")
    assert float(re.search(r"Breaths a minute ([\d.]+) mostly", text)[1]) == pytest.approx(
        17, abs=0.5
    )
    assert "Times count from the start" in text


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["missing.db"], "missing.db: No such file"),
        (["empty.db"], "empty.db: the history has no readings yet"),
        (["night.db", "--night", "2020-01-01"], "no readings in that time"),
        (["night.db", "--sensor", "attic"], "no sensor is named 'attic'; it has bedroom"),
        (["night.db", "--since", "yesterday"], "expected a time like"),
        (["night.db", "--hop", "2"], "cannot be analysed again"),
        (["night.db", "-o", "empty.db"], "would destroy the data"),
        (["night.db", "-o", "nowhere/a.html"], "nowhere/a.html: No such file"),
        (["night.db", "--night", "0001-01-01"], "cannot be in the year 1"),
        (["notes.txt"], "notes.html exists and is not a report"),
        (["notes.txt", "-o", "a.html"], "notes.txt"),
    ],
)
def test_a_mistake_gets_one_sentence_and_writes_nothing(cli, args, message):
    store("empty.db", [])
    store("night.db", [update(1)])
    Path("notes.txt").write_text("Nothing to see.\n")
    Path("notes.html").write_text("Mine.")
    result = cli("report", *args)
    assert result.exit_code != 0 and message in result.output
    assert [(path.name, path.read_text()) for path in Path().glob("*html*")] == [
        ("notes.html", "Mine.")
    ]
