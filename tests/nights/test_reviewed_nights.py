"""Nights count what the review found."""

import csv
import io
import json
import math
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from gateway_support import (
    EPOCH_S,
    asleep,
    couple_in_a_room,
    disturbed_hour,
    got_up,
    night,
    query,
    store,
    update,
    wait_until,
    with_review,
)
from wibreath.gateway import Config, HistoryConfig, Outputs
from wibreath.gateway.history.writer import HistoryWriter
from wibreath.gateway.messages import must_arrive
from wibreath.nights.answer import advice, answer
from wibreath.nights.history.reader import history_of, open_history
from wibreath.nights.history.selection import Selection
from wibreath.nights.night import Usual
from wibreath.nights.reviews import reviews
from wibreath.nights.sleeps import night_of, night_span

pytestmark = pytest.mark.usefixtures("central_european_time")
HOUR_S, DAY_S = 3600, 86_400


def nights_of(updates):
    with history_of(updates) as history:
        return history.nights(Selection())


def stored_nights(db):
    with open_history(db) as history:
        return history.nights(Selection(), stored_only=True)


def events(cli, db, *flags):
    lines = cli("nights", db, "--events", "--json", *flags).stdout.splitlines()
    return [json.loads(line) for line in lines]


def test_the_review_overrules_the_live_readings():
    spans = [
        *[("away", 0, 600), ("in_bed", 600, 7800), ("away", 7800, 9000)],
        *[("restless", 600, 1320), ("visible", 1320, 7800), ("pause", 2000, 2031)],
        *[("movement", 1000, 1045), ("movement", 5000, 5027)],
        *[("shallow", start_s, start_s + 50) for start_s in range(3000, 7000, 500)],
    ]
    live = night(9000, [(2001, 25), (4200, 15), (7800, 100)], 10, pauses_visible=False)
    (found,) = nights_of(with_review(live, spans))
    assert (found.occupied_s, found.vacant_s, found.unknown_s) == (7200, 1800, 0)
    assert (found.start_unix_s, found.end_unix_s) == (EPOCH_S + 600, EPOCH_S + 7800)
    assert (found.pauses, found.longest_pause_s, found.pauses_per_hour) == (1, 31, 0.56)
    assert (found.pauses_visible_s, found.pauses_visible_share) == (6480, 0.9)
    assert (found.movements, found.restless_share, found.waking_share) == (2, 0.01, 0.1)
    assert (found.disturbances, found.disturbances_per_hour, found.warning) == (9, 5, None)


def test_a_night_without_a_review_has_no_count_of_disturbances():
    (found,) = nights_of([*night(HOUR_S, [(100, 20)], 10), *got_up(HOUR_S)])
    assert found.disturbances is found.disturbances_per_hour is found.waking_share is None
    assert (found.pauses_per_hour, found.warning) == (1, None)


def test_an_empty_room_gives_no_event_and_no_night_in_bed():
    live = list(night(HOUR_S, [(100, 20)]))
    live[1002:1030] = [update(t, "no_data", occupied=True) for t in range(1003, 1031)]
    (found,) = nights_of(with_review(live, [("away", 1, 1000), ("away", 1030, HOUR_S - 0.5)]))
    assert (found.occupied_s, found.pauses, found.disturbances) == (0, 0, 0)
    assert found.start_unix_s is found.median_bpm is found.disturbances_per_hour is None
    assert answer(found).startswith("Not judged: nobody was detected; if someone slept there")


@pytest.mark.parametrize("start_s", range(3460, 3540, 6))
def test_a_pause_near_the_end_of_the_review_counts_once(start_s):
    """The review ends at 3510 s. The two looks differ by seconds on the pause's times."""
    spans = [*asleep(0, HOUR_S), ("pause", start_s - 2, start_s + 16)]
    live = with_review(night(HOUR_S, [(start_s, 20)], 10), spans, closing=False)
    (found,) = nights_of([*live, *got_up(HOUR_S)])
    assert (found.pauses, found.disturbances, found.pauses_per_hour) == (1, 1, 1)
    assert (found.occupied_s, found.warning) == (HOUR_S, None)


def test_unreviewed_hours_neither_dilute_the_disturbances_nor_pass_unwarned():
    live = list(night(2 * HOUR_S, [(5000, 20)], 10))
    (found,) = nights_of([*disturbed_hour(), *live[360:], *got_up(2 * HOUR_S)])
    assert (found.pauses, found.pauses_per_hour, found.pauses_visible_share) == (2, 1, 1)
    assert (found.disturbances, found.disturbances_per_hour) == (4, 3)
    assert "shallow breathing would have shown for 50% of the night" in found.warning


@pytest.mark.parametrize(
    "spans",
    [
        [("in_bed", 0, 8 * HOUR_S)],
        [*asleep(0, HOUR_S), ("in_bed", HOUR_S, 8 * HOUR_S), ("restless", HOUR_S, 8 * HOUR_S)],
    ],
    ids=["weak", "restless"],
)
def test_a_night_that_the_review_could_not_judge_never_looks_calm(db, cli, spans):
    store(db, with_review(night(8 * HOUR_S, hop_s=60), spans))
    (found,) = stored_nights(db)
    assert found.pauses_per_hour is found.disturbances_per_hour is None
    assert found.warning.startswith("Not judged")
    assert cli("nights", db).stdout.splitlines()[1].split().count("?") == 2
    assert "events may be missing" in cli("nights", db, "--events").stderr


def test_the_longest_sentence_fits_a_state_of_home_assistant():
    (found,) = nights_of(disturbed_hour())
    counts = {"pauses": 999, "longest_pause_s": 999, "occupied_s": 83_000, "in_progress": True}
    rates = {"disturbances_per_hour": 99.9, "usual": Usual(9, 20, 9.9, 9.9)}
    worst = replace(found, **counts, **rates, disturbances_visible_share=0.5)
    assert worst.warning in answer(worst) and len(answer(worst)) <= 255
    absent = replace(worst, occupied_s=22_000, disturbances_visible_share=1, end_unix_s=2e9)
    assert "out of sight" in answer(absent) and len(answer(absent)) <= 255
    short = replace(worst, occupied_s=17_000, disturbances_visible_share=1, in_progress=False)
    short = replace(short, stopped_in_bed=False)
    assert "until the sleeper got up" in answer(short) and len(answer(short)) <= 255
    unjudged = replace(found, pauses=999, pauses_per_hour=None, occupied_s=17_000)
    assert "stopped" in answer(unjudged) and len(answer(unjudged)) <= 255


def test_each_sleeper_has_their_own_review(db, cli):
    first, second = [("shallow", 500, 520)], [("pause", 100, 130), ("pause", 900, 912)]
    store(
        db, with_review(couple_in_a_room(1800, 10), *(asleep(0, 1800) + s for s in (first, second)))
    )
    assert [(n.pauses, n.disturbances_per_hour) for n in stored_nights(db)] == [(0, 2), (2, 4)]
    listed = [(each["person"], each["kind"]) for each in events(cli, db)]
    assert listed == [(2, "pause"), (1, "shallow"), (2, "pause")]


@pytest.mark.parametrize(("partner", "judged"), [("in_bed", False), ("away", True)])
def test_a_sleeper_has_left_only_if_the_bed_is_empty(partner, judged):
    spans = [[*asleep(0, HOUR_S), (kind, HOUR_S, 8 * HOUR_S)] for kind in (partner, "away")]
    _, second = nights_of(with_review(couple_in_a_room(8 * HOUR_S, 60), *spans))
    assert second.occupied_s == HOUR_S
    assert (second.disturbances_per_hour is not None) == (second.warning is None) == judged


def test_an_event_over_noon_counts_once(db):
    zero_s = night_span("2026-03-01")[1] - 1200
    live = night(2400, [(1195, 25)], 10, epoch_s=zero_s)
    store(db, with_review(live, [*asleep(0, 2400), ("shallow", 1190, 1220)]))
    found = [
        (n.night, n.pauses, n.disturbances, n.disturbances_per_hour) for n in stored_nights(db)
    ]
    assert found == [("2026-03-01", 0, 1, 1.5)]


def test_pieces_are_joined_even_if_their_dates_waver(db):
    spans = [*asleep(0, 4 * HOUR_S), ("movement", 1000, 1300)]
    updates, rng = with_review(night(4 * HOUR_S, hop_s=30), spans), np.random.default_rng(0)
    store(db, (replace(u, unix_time_s=u.unix_time_s + rng.uniform(0, 1)) for u in updates))
    (found,) = stored_nights(db)
    assert (found.movements, found.disturbances_visible_share) == (1, 1)
    assert query(db, "SELECT count(*) FROM spans")[0][0] <= 9


def test_a_review_counts_as_it_comes_and_without_the_readings_around_it(db, cli):
    """A full backlog drops readings, and a closing reading brings none."""
    messages = [review for item in disturbed_hour() for review in reviews(item)]
    assert all(map(must_arrive, messages))
    with closing(HistoryWriter(HistoryConfig(db))) as writer:
        writer.write([update(10), *messages[:-1]])
        assert stored_nights(db)[0].disturbances == 2
        writer.write(messages[-1:])
        assert len(events(cli, db)) == 3
    (found,) = stored_nights(db)
    assert (found.occupied_s, found.disturbances_per_hour) == (HOUR_S, 3)
    assert "shallow breathing" in cli("report", db, "-o", "-").stdout


def test_a_closing_reading_is_not_stored_and_starts_no_live_pause(db):
    spans = [{"kind": "in_bed", "start_s": 0, "duration_s": 30}]
    store(db, [update(30), update(30, "apnea", closing=True, reviewed=spans)])
    counts = [query(db, f"SELECT count(*) FROM {name}") for name in ("readings", "events", "spans")]
    assert counts == [[(1,)], [(0,)], [(1,)]]


def test_events_outlive_the_retention_and_go_with_their_sensor(db, cli):
    for day in range(3):
        store(db, disturbed_hour(60, epoch_s=EPOCH_S + day * DAY_S), retention_days=0.5)
    assert query(db, "SELECT min(unix_time_s) FROM spans") == [(EPOCH_S + 2 * DAY_S,)]
    assert (len(events(cli, db)), len(events(cli, db, "--night", "2026-03-01"))) == (9, 3)
    assert cli("forget", "bedroom", "--db", db, "--yes").exit_code == 0
    assert query(db, "SELECT * FROM spans") == []


def test_a_closing_reading_does_not_bring_a_retired_sensor_back(db, cli):
    *_, last = disturbed_hour()
    with Outputs(Config(history=HistoryConfig(db))) as outputs:
        outputs.publish(update(1, "no_data"))
        wait_until(lambda: query(db, "SELECT id FROM readings"))
        assert cli("forget", "bedroom", "--db", db, "--keep-history").exit_code == 0
        outputs.publish(last)
    assert query(db, "SELECT * FROM spans") == []


@pytest.mark.parametrize("step_s", [400 * DAY_S, -3 * HOUR_S, 40])
@pytest.mark.parametrize("before", [200, -1], ids=["midway", "before the closing reading"])
def test_spans_move_when_the_clock_is_set(db, cli, set_clock, step_s, before):
    earlier_s, zero_s = EPOCH_S - 6 * HOUR_S, EPOCH_S + step_s
    store(db, disturbed_hour(epoch_s=earlier_s), retention_days=0)
    with Outputs(Config(history=HistoryConfig(db, retention_days=0))) as outputs:
        for item in list(disturbed_hour())[:before]:
            outputs.publish(item)
        wait_until(lambda: query(db, "SELECT count(*) FROM readings")[0][0] >= 560)
        set_clock(step_s)
        for item in list(disturbed_hour(epoch_s=zero_s))[before:]:
            outputs.publish(item)
    expected = [first_s + s for first_s in (earlier_s, zero_s) for s in (601, 1500, 3560)]
    assert [each["start_unix_s"] for each in events(cli, db)] == pytest.approx(expected, abs=0.2)
    found = [part for whole in stored_nights(db) for part in (whole, *whole.naps)]
    assert {each.night for each in found} == {night_of(earlier_s), night_of(zero_s)}
    assert sum(each.occupied_s for each in found) == pytest.approx(2 * HOUR_S, abs=0.5)
    assert sum(each.pauses for each in found) == 2


@pytest.mark.parametrize(
    "own",
    [
        True,
        "by a nurse",
        [None, {"kind": ["pause"]}, {"kind": "snore", "start_s": 1, "duration_s": 20}],
        [{"kind": "pause", "start_s": "1", "duration_s": 20}, {"kind": "away"}],
        [{"kind": "away", "start_s": s, "duration_s": d} for s, d in [(math.inf, 1), (0, 1e300)]],
        [{"kind": "away", "start_s": s, "duration_s": d} for s, d in [(1e300, 1), (5, -1)]],
    ],
)
def test_an_embedders_own_use_of_the_key_is_no_review(own):
    (found,) = nights_of(night(600, hop_s=30, reviewed=own))
    assert (found.occupied_s, found.pauses, found.disturbances) == (600, 0, None)


def test_the_events_as_json_csv_and_a_table(db, cli):
    store(db, [*disturbed_hour(source="=bed"), *disturbed_hour(source="a\nb")])
    store(db, [*got_up(HOUR_S, source="=bed"), *got_up(HOUR_S, source="a\nb")])
    assert events(cli, db, "--sensor", "=bed", "--until", "2026-03-01T23:20") == [
        {
            **{"source": "=bed", "person": 1, "kind": "pause", "duration_s": 20},
            **{"start": "2026-03-01T22:10:01.000+00:00", "start_unix_s": EPOCH_S + 601},
        }
    ]
    rows = list(csv.DictReader(io.StringIO(cli("nights", db, "--events", "--csv").stdout)))
    assert [(row["source"], row["kind"]) for row in rows[1:3]] == [
        ("a\nb", "pause"),
        ("'=bed", "shallow"),
    ]
    table = cli("nights", db, "--events")
    lines = [" ".join(line.split()) for line in table.stdout.splitlines()]
    assert lines[4] == "2026-03-01 'a\\nb' 23:25:00 25 s shallow breathing"
    assert (len(lines), table.stderr) == (7, "")


def test_the_figures_in_the_table_and_after_the_released_columns_of_the_csv(db, cli):
    store(db, [*disturbed_hour(), *got_up(HOUR_S)])
    heading, row = cli("nights", db).stdout.splitlines()[:2]
    assert heading.split()[-4:] == ["disturbances", "an", "hour", "waking"]
    assert row.split()[-3:] == ["3", "3.0", "0%"]
    (row,) = csv.DictReader(io.StringIO(cli("nights", db, "--csv").stdout))
    assert list(row)[24:26] == ["note", "disturbances"] and row["disturbances_per_hour"] == "3.0"


def test_the_answer_does_not_deny_a_shallow_spell_outside_the_time_that_counts():
    spans = [("in_bed", 0, 3600), ("visible", 0, 3300), ("shallow", 3400, 3430)]
    (found,) = nights_of(with_review([*night(3600, hop_s=10), *got_up(3600)], spans))
    assert (found.disturbances, found.disturbances_per_hour) == (1, 0)
    assert "15 breaths a minute and 1 shallow spell." in answer(found)


@pytest.mark.parametrize(
    ("away_h", "is_doubted"), [(0.5, False), (1.25, False), (2, True), (4, True)]
)
def test_a_sleeper_who_is_out_of_sight_for_hours_has_no_calm_night(away_h, is_doubted):
    gone_s, back_s, end_s = 2 * HOUR_S, (2 + away_h) * HOUR_S, 8 * HOUR_S
    spans = [*asleep(0, gone_s), ("away", gone_s, back_s), *asleep(back_s, end_s)]
    (found,) = nights_of(with_review([*night(end_s, hop_s=60), *got_up(end_s)], spans))
    found = replace(found, usual=Usual(5, 15.0, 0.0, 0.0))
    assert found.occupied_s == pytest.approx((8 - away_h) * HOUR_S, abs=120)
    assert ("out of sight" in answer(found)) == is_doubted != ("much as usual" in answer(found))
    assert (advice(found) or "").startswith("if they stayed in bed") == is_doubted


@pytest.mark.parametrize(("seen_h", "is_doubted"), [(1, True), (4.5, True), (5.5, False)])
def test_a_sleeper_who_goes_out_of_sight_for_good_has_no_calm_night(seen_h, is_doubted):
    gone_s, end_s = seen_h * HOUR_S, 8 * HOUR_S
    spans = [*asleep(0, gone_s), ("away", gone_s, end_s)]
    (found,) = nights_of(with_review([*night(end_s, hop_s=60), *got_up(end_s)], spans))
    found = replace(found, usual=Usual(5, 15.0, 0.0, 0.0))
    assert ("out of sight" in answer(found)) == is_doubted != ("much as usual" in answer(found))
