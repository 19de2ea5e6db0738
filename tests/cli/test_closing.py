"""Wherever packets end, the rest of the review is taken, and is not shown as a reading."""

import json
from collections import Counter
from itertools import chain
from types import SimpleNamespace

import pytest

from gateway_support import query
from wibreath import Monitor, Reading, Room, sim
from wibreath.live import Hub, Sensor
from wibreath.live.feeds import Arrival
from wibreath.live.tracks import Tracks
from wibreath.vitals.spans import is_closing

LENGTH_S = 40
SPANS = [
    {"kind": "in_bed", "start_s": 0.0, "duration_s": LENGTH_S},
    {"kind": "shallow", "start_s": 12.5, "duration_s": 17.0},
]


@pytest.fixture(autouse=True)
def known_review(monkeypatch):
    """These recordings are so short that the closing reading holds all of their review."""

    def finish(self):
        details = {"closing": True, "reviewed": SPANS}
        return [Reading(LENGTH_S, self.source, "auto", "breathing", 15.0, 1.0, details)]

    for kind in (Monitor, Room):
        monkeypatch.setattr(kind, "finish", finish)


def recording(folder, name="a.npz", length_s=LENGTH_S):
    sim.write_npz(folder / name, sim.simulate(sim.Scene(length_s, packet_rate_hz=20)))
    return folder / name


def times(result):
    return [json.loads(line)["t"] for line in result.stdout.splitlines()]


@pytest.mark.parametrize("flags", [[], ["--combine"]])
def test_analyze_sums_it_up(cli, tmp_path, flags):
    result = cli("analyze", recording(tmp_path), "--json", *flags)
    assert times(result) == list(range(1, LENGTH_S + 1))
    assert "pauses: none; shallow: 17 s at 12 s" in result.stderr


def test_a_recordings_events_count_from_its_first_packet(cli, tmp_path):
    event = json.loads(cli("nights", recording(tmp_path), "--events", "--json").stdout)
    assert (event["kind"], event["start_s"], event["start"]) == ("shallow", 12.5, None)
    assert len(cli("export", tmp_path / "a.npz").stdout.splitlines()) == 1 + LENGTH_S


def test_evaluate_scores_it(cli, tmp_path):
    (tmp_path / "manifest.csv").write_text(f"path,rate_bpm\n{recording(tmp_path).name},15\n")
    scored = json.loads(cli("evaluate", tmp_path / "manifest.csv", "--json").stdout)["reviewed"]
    assert (scored["shallow"]["flags"], scored["shallow"]["false"]) == (1, 1)
    assert "| shallow " in cli("evaluate", tmp_path / "manifest.csv").stdout


@pytest.mark.parametrize("flags", [[], ["--combine"]])
def test_a_gateway_stores_it(cli, tmp_path, db, flags):
    result = cli("monitor", recording(tmp_path), "--speed", 0, "--json", "--db", db, *flags)
    assert times(result) == list(range(1, LENGTH_S + 1))
    assert query(db, "SELECT count(*) FROM readings") == [(LENGTH_S,)]
    assert json.loads(cli("nights", db, "--json").stdout)["disturbances"] == 1


@pytest.mark.parametrize("stopped", [False, True])
def test_each_link_and_room_closes_once_after_its_last_reading(tmp_path, stopped):
    lengths_s = {"a": 10, "b": 40, "c": 20}
    sensors = [Sensor(str(recording(tmp_path, f"{n}.npz", s)), n) for n, s in lengths_s.items()]
    closed = Counter()
    with Hub(sensors, speed=30, rooms={"bed": ["a", "b"], "cot": ["c"]}) as hub:
        for update in chain.from_iterable(hub.batches()):
            assert not closed[update.reading.source]
            closed[update.reading.source] += is_closing(update.reading)
            if stopped and closed["a"] and update.reading.source == "a":
                hub.stop()
    assert closed == dict.fromkeys([*lengths_s, "bed", "cot"], 1)


def test_a_link_closes_when_its_feed_retires_it():
    capture = sim.simulate(sim.Scene(3, packet_rate_hz=20)).capture
    counters = {"dropped": 0, "rejected": Counter(), "kept": set()}
    feed = SimpleNamespace(
        wanted_s={}, name="port", links={capture.source}, ended=False, overdue=False, **counters
    )
    tracks = Tracks(feed, [Sensor("port")], lambda name: Monitor(source=name), pytest.fail)
    assert [is_closing(u.reading) for u in tracks.follow([Arrival(capture, 0.0)])] == [False] * 3
    feed.links = set()
    assert [is_closing(update.reading) for update in tracks.follow([])] == [True]
