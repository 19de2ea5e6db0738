"""Nights follow the sleep, and say how they went."""

import json
import os
import threading
import time
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from html import unescape

import numpy as np
import pytest

import manual
import wibreath
from gateway_support import (
    EPOCH_S,
    asleep,
    couple_in_a_room,
    disturbed_hour,
    night,
    query,
    sleep,
    store,
    update,
    wait_until,
    with_review,
)
from wibreath.gateway import Config, HistoryConfig, Outputs
from wibreath.gateway.history.writer import HistoryWriter
from wibreath.nights.answer import answer
from wibreath.nights.history.reader import history_of, open_history
from wibreath.nights.history.selection import Selection
from wibreath.nights.night import Usual
from wibreath.sim import Scene, simulate, write_npz

pytestmark = pytest.mark.usefixtures("central_european_time")
HOUR_S, DAY_S = 3600, 86_400


def at(day, hour):
    return {"epoch_s": datetime(2026, 3, day).timestamp() + hour * HOUR_S}


def nights_of(*parts):
    with history_of(item for part in parts for item in part) as history:
        return history.nights(Selection())


def listed(cli, db, *flags):
    return [json.loads(line) for line in cli("nights", db, "--json", *flags).stdout.splitlines()]


@pytest.mark.parametrize("hour", [0, 4.5, 5.5, 7.5, 9, 11.9, 12, 15, 19, 23])
def test_a_sleep_is_one_night_wherever_it_falls(hour):
    nights = nights_of(sleep(7, [(600, 20), (24_000, 20)], **at(2, hour)))
    (found,) = (night for night in nights if night.occupied_s or night.pauses)
    assert found.night == ("2026-03-01" if hour < 12 else "2026-03-02")
    assert (found.occupied_s, found.pauses, found.warning) == (7 * HOUR_S, 2, None)


def test_a_sleep_over_noon_is_whole_in_every_command_as_it_grows(db, cli):
    spans = [*asleep(0, 7 * HOUR_S), ("pause", 600, 620), ("shallow", 24_000, 24_020)]
    updates = list(with_review(sleep(7, **at(2, 7.5)), spans))
    for first in range(0, len(updates), 60):
        store(db, updates[first : first + 60])
    (found,) = listed(cli, db)
    assert (found["night"], found["occupied_s"]) == ("2026-03-01", 7 * HOUR_S)
    assert listed(cli, db, "--night", "2026-03-01") == [found]
    assert listed(cli, db, "--since", "2026-03-02T13:00") == [found]
    assert cli("nights", db, "--night", "2026-03-02").exit_code == 1
    events = cli("nights", db, "--events", "--night", "2026-03-01").stdout.splitlines()[1:]
    assert [line.split()[0] for line in events] == ["2026-03-01"] * 2
    assert len(cli("export", db, "--night", "2026-03-01").stdout.splitlines()) == len(updates)
    for text in cli("nights", db).stdout, unescape(cli("report", db, "-o", "-").stdout):
        assert found["summary"] in text


@pytest.mark.parametrize(
    ("nap_hour", "bed_hour"), [(14, 23), (19.5, 23), (33, 23), (35.5, 23), (20, 31.5)]
)
def test_a_nap_is_kept_apart(nap_hour, bed_hour):
    parts = sleep(1, [(600, 20)], **at(1, nap_hour)), sleep(7, **at(1, bed_hour))
    (found,) = nights_of(*(parts if nap_hour < bed_hour else parts[::-1]))
    assert (found.start_unix_s, found.occupied_s) == (at(1, bed_hour)["epoch_s"], 7 * HOUR_S)
    assert (found.night, found.pauses) == ("2026-03-01", 0)
    assert [(nap.occupied_s, nap.pauses) for nap in found.naps] == [(HOUR_S, 1)]


def test_hours_out_of_bed_do_not_split_a_night_and_a_nap_does_not_replace_a_short_one():
    (found,) = nights_of(sleep(3, **at(1, 13)), sleep(1, **at(1, 23)), sleep(1, **at(2, 5)))
    assert (found.occupied_s, len(found.naps)) == (2 * HOUR_S, 1)


def test_someone_who_never_gets_up_has_a_night_for_each_date():
    found = nights_of(sleep(72, hop_s=600, **at(1, 12)))[:3]
    assert [round(each.occupied_s / DAY_S, 1) for each in found] == [1, 1, 1]
    assert not any(each.stopped_in_bed for each in found)


def test_the_night_of_an_older_version_stays_when_the_next_is_added(db):
    store(db, sleep(7))
    query(db, "UPDATE nights SET summary = json_remove(summary, '$.since_unix_s', '$.naps')")
    before = query(db, "SELECT * FROM nights")
    store(db, sleep(7, epoch_s=EPOCH_S + DAY_S))
    assert query(db, "SELECT * FROM nights WHERE night = '2026-03-01'") == before


def test_last_night_of_someone_who_sleeps_after_noon_is_that_sleep_once_it_is_over(db):
    store(db, [*sleep(7, **at(1, 13)), *sleep(7, **at(2, 13))])
    with open_history(db) as history:
        assert history.last_night("bedroom", at(2, 21)["epoch_s"])[0].night == "2026-03-02"


def test_a_recording_that_stopped_says_so_but_not_while_it_runs(db, cli):
    store(db, sleep(7, epoch_s=time.time() - 4 * DAY_S))
    with Outputs(Config(history=HistoryConfig(db))) as outputs:
        for item in night(5400, hop_s=60, epoch_s=time.time() - 5400):
            outputs.publish(item)
        wait_until(lambda: listed(cli, db)[-1]["occupied_s"] == 5400)
        running = listed(cli, db)[-1]
    assert running["warning"] is None and "1 h 30 min so far" in running["summary"]
    stopped = listed(cli, db)[-1]
    assert "the recording stopped with the sleeper still in bed" in stopped["warning"]
    assert stopped["warning"] in stopped["summary"] and "power" in stopped["advice"]


def test_a_night_that_stopped_early_is_last_night_and_not_the_good_one_before(db, cli):
    store(db, [*sleep(7), *night(5400, hop_s=60, epoch_s=EPOCH_S + DAY_S)])
    for text in cli("nights", db).stdout, cli("report", db, "-o", "-").stdout:
        assert "the recording stopped" in text


def test_a_whole_night_that_ends_in_bed_is_no_fault_and_a_lost_partner_is_no_stop():
    (found,) = nights_of(night(8 * HOUR_S, hop_s=120))
    assert found.warning is None and "stopped with the sleeper still in bed" in answer(found)
    alone = (update(t, occupied=True) for t in range(1920, 9000, 120))
    assert not nights_of(couple_in_a_room(1800, 120), alone)[1].stopped_in_bed


def pauses(count):
    return [(600 + 480 * n, 20) for n in range(count)]


@pytest.mark.parametrize(
    ("count", "rate_bpm", "expected"),
    [
        (15, 14.4, "much as usual: 14 breaths a minute and 2.1 pauses an hour."),
        (
            42,
            14,
            "more disturbed than usual: 14 breaths a minute and 6.0 pauses an hour (usually 2",
        ),
        (0, 14, "less disturbed than usual: 14 breaths a minute and no pauses seen (usually 2.0)."),
        (14, 17, "faster than usual: 17 breaths a minute (usually 14) and 2.0 pauses an hour."),
    ],
)
def test_a_night_is_set_against_the_sleepers_own_judged_nights(count, rate_bpm, expected):
    earlier = [sleep(7, pauses(14), 240, rate_bpm=14, **at(day, 23)) for day in (1, 2, 3)]
    unjudged = [sleep(7, [], 600, rate_bpm=30, pauses_visible=False, **at(d, 23)) for d in (4, 5)]
    other = sleep(7, [], 600, rate_bpm=30, source="attic", **at(5, 23))
    last = sleep(7, pauses(count), 240, rate_bpm=rate_bpm, **at(6, 23))
    first, *_, found = nights_of(*earlier, *unjudged, other, last)
    assert answer(found).startswith(f"In bed 7 h 0 min, with breathing {expected}")
    assert answer(found).endswith(". The signal was clear for 100% of the night.")
    assert "than usual" not in answer(first) and "as usual" not in answer(first)


def test_a_night_seen_in_part_may_alarm_but_not_reassure():
    (whole,) = nights_of(sleep(7, pauses(14)))
    part = replace(whole, pauses_visible_share=0.5)
    for usual_per_hour, said in (2, False), (9, False), (0.5, True):
        assert ("usual" in answer(replace(part, usual=Usual(5, 15, usual_per_hour, None)))) == said


def test_a_night_that_was_not_judged_says_why_and_what_to_try(db, cli):
    store(db, sleep(7, pauses(5), pauses_visible=False))
    assert listed(cli, db)[0]["summary"] == (
        "In bed 7 h 0 min, with 5 possible pauses. Not judged: at no time was it known that a "
        "pause would show; place the boards again with wibreath doctor --place."
    )
    for text in cli("nights", db).stdout, cli("report", db, "-o", "-").stdout:
        assert "5?" in text and "5+" not in text


def test_readings_are_summed_up_as_the_command_does(db, cli):
    readings = [item.reading for item in disturbed_hour()]
    (found,) = wibreath.summarize(iter(readings), start_unix_s=EPOCH_S)
    (stored,) = listed(cli, store(db, disturbed_hour()))
    assert found | {"since_unix_s": 0, "until_unix_s": 0} == stored | {
        "since_unix_s": 0,
        "until_unix_s": 0,
    }
    assert wibreath.summarize(readings)[0]["night"] is None and wibreath.summarize([]) == []


@pytest.mark.parametrize("wait", [True, False])
def test_a_replay_that_waits_loses_nothing_and_one_that_does_not_is_told(db, monkeypatch, wait):
    write = HistoryWriter.write
    monkeypatch.setattr("wibreath.gateway.outputs._BACKLOG", 90)
    published = threading.Event()

    def write_late(*args):
        published.wait(0.02 if wait else 30)
        return write(*args)

    monkeypatch.setattr(HistoryWriter, "write", write_late)
    with Outputs(Config(history=HistoryConfig(db))) as outputs:
        for item in night(600):
            outputs.publish(item, wait=wait)
        published.set()
    status, stored = outputs.status()["history"], len(query(db, "SELECT id FROM readings"))
    assert status["ok"] == (stored == 600) == wait and stored + status["dropped"] == 600


def test_a_replay_keeps_a_recordings_own_times(db, cli, released_recording):
    for _ in range(2):
        assert cli("monitor", released_recording, "--speed", 0, "--db", db).exit_code == 0
    ((stored,), (own,)) = listed(cli, db), listed(cli, released_recording)
    assert stored["start_unix_s"] == pytest.approx(own["start_unix_s"], abs=0.2)
    assert (stored["occupied_s"], stored["pauses"]) == (own["occupied_s"], own["pauses"])


@pytest.mark.parametrize("ending", ["npz", "csv"])
def test_a_replay_keeps_unix_times(db, cli, tmp_path, ending):
    capture, file = (
        simulate(Scene(duration_s=20, packet_rate_hz=20)).capture,
        tmp_path / f"a.{ending}",
    )
    t, amplitudes = EPOCH_S + capture.t - capture.t[0], np.abs(capture.csi[:, 0])
    if ending == "npz":
        np.savez(file, t=t, csi=capture.csi)
    else:
        names = ",".join(["timestamp", *(f"amp_{n}" for n in range(amplitudes.shape[1]))])
        np.savetxt(file, np.column_stack([t, amplitudes]), "%.4f", ",", header=names, comments="")
    assert cli("monitor", file, "--speed", 0, "--db", db).exit_code == 0
    assert query(db, "SELECT DISTINCT round(unix_time_s - t, 1) FROM readings") == [(EPOCH_S,)]


def test_a_file_without_a_date_ends_when_it_was_last_written(db, cli, tmp_path):
    files = [tmp_path / "a.npz", tmp_path / "b.npz"]
    for days, file in enumerate(files):
        write_npz(file, simulate(Scene(duration_s=20, packet_rate_hz=20)))
        os.utime(file, (EPOCH_S + days * DAY_S,) * 2)
    assert cli("monitor", *files, "--combine", "--speed", 0, "--db", db).exit_code == 0
    ((zero_unix_s,),) = query(db, "SELECT DISTINCT round(unix_time_s - t) FROM readings")
    assert zero_unix_s == EPOCH_S - 20


def test_a_closed_gateway_tells_that_the_recording_stopped(db):
    news = []
    with closing(HistoryWriter(HistoryConfig(db), notify=news.append)) as writer:
        writer.write(list(night(5400, hop_s=60)))
    assert [message.nights[0].in_progress for message in news] == [True, False]
    assert news[-1].nights[0].stopped_in_bed


@pytest.fixture
def released_recording():
    return manual.ROOT / "tests" / "released" / "recording-v1.wbr"
