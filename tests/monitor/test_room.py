"""Several links, one room."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import wibreath
from chance import holds_for
from wibreath import Capture, Room, WibreathError, sim
from wibreath.sim import Impairments, Person, Scene, simulate

SLEEPER = Person(14, strength_db=-12, variability=0.05, echoes=3)


def link(seed, duration_s=100, people=(SLEEPER,), **scene):
    return simulate(Scene(duration_s, people, packet_rate_hz=20, seed=seed, **scene)).capture


def offline(captures, **settings):
    room = Room(captures, wait_s=math.inf, **settings)
    readings = [r for name, own in captures.items() for r in room.push_capture(own, name)]
    return readings + [r for name in captures for r in room.remove(name)]


def live(arrivals):
    """Each link is (when its packets arrive, their own stamps, the packets)."""
    room, readings = Room(source="bedroom"), []
    order = [(t, name, i) for name, own in arrivals.items() for i, t in enumerate(own[0].tolist())]
    for _, name, i in sorted(order):
        readings += room.push(name, arrivals[name][1][i], arrivals[name][2][i])
    return readings


def hits(readings, first_s=45):
    return np.mean([abs((r.rate_bpm or 0) - 14) <= 2 for r in readings if r.t >= first_s])


@pytest.mark.parametrize("hop_s", [1, 7])
def test_one_link_gives_what_its_monitor_gives(hop_s):
    capture = link(0, people=[replace(SLEEPER, pauses=[(60, 15)])])
    alone, room = wibreath.analyze(capture, hop_s=hop_s), offline({"a": capture}, hop_s=hop_s)
    assert [(r.t, r.state, r.rate_bpm, r.occupied) for r in room] == [
        (r.t, r.state, r.rate_bpm, r.occupied) for r in alone
    ]
    assert room[-1].details["links"] == [{"source": "a", "state": "breathing", "weight": 1}]


def test_two_weak_links_are_about_as_good_as_whichever_is_better():
    people, scores = [replace(SLEEPER, strength_db=-33)], []
    for seed in range(12):
        both = {name: link(2 * seed + n, 100, people) for n, name in enumerate("ab")}
        alone = [hits(wibreath.analyze(own)) for own in both.values()]
        scores.append([np.mean(alone), max(alone), hits(offline(both))])
    either, better, together = np.mean(scores, axis=0)
    # The two differences average 0.22 and -0.02, and vary by 0.06 and 0.02 between sets of seeds.
    assert together > either + 0.04
    assert together > better - 0.09


@holds_for(0.97, seeds=4)
def test_three_empty_links_give_no_rate(seed):
    faults = Impairments(drift=0.02)
    links = {str(n): link(3 * seed + n, 180, [], impairments=faults) for n in range(3)}
    assert not any(r.rate_bpm for r in offline(links))


@holds_for(0.92, seeds=5)
def test_a_link_that_goes_blind_is_no_pause_but_one_that_all_see_is(seed):
    pauses = {"a": [(60, 30), (130, 20)], "b": [(130, 20)]}
    links = {
        k: link(3 * seed + n, 170, [replace(SLEEPER, pauses=v)])
        for n, (k, v) in enumerate(pauses.items())
    }
    readings = offline(links | {"blind": link(3 * seed + 2, 170, [])})
    starts_s = {r.details["apnea_start_s"] for r in readings if r.state == "apnea"}
    assert list(starts_s) == pytest.approx([130], abs=2.5)
    assert [own["state"] for own in readings[79].details["links"]] == [
        "apnea",
        "breathing",
        "absent",
    ]


@holds_for(0.9, seeds=4)
def test_boards_drift_die_reboot_and_join(seed):
    a, b, c = (link(3 * seed + n, 240) for n in range(3))
    dead, late = (a.t < 70) | (a.t > 150), (c.t > 100) & (c.t < 170)
    readings = live(
        {
            "a": (a.t[dead], np.where(a.t < 70, 5e6 + a.t, a.t - 150)[dead], a.csi[dead]),
            "b": (b.t[b.t < 130], 0.97 * b.t, b.csi),
            "c": (c.t[late], 1.01 * c.t[late], c.csi[late]),
        }
    )
    assert [r.t for r in readings] == list(range(1, len(readings) + 1))
    assert len(readings) == pytest.approx(240, abs=6)
    assert hits(readings, 30) > 0.97
    assert {r.source for r in readings} == {"bedroom"}
    assert [own["state"] for own in readings[-1].details["links"]] == [
        "breathing",
        "no_data",
        "no_data",
    ]


def test_silence_of_all_links_is_no_data_and_costs_little():
    room, capture = Room(), link(0, 40)
    room.push_capture(capture, "a")
    assert {r.state for r in room.advance("a", 50)[2:]} == {"no_data"}
    assert len(room.advance("a", 1e6)) < 700
    assert room.push_capture(capture, "a")[-1].rate_bpm == pytest.approx(14, abs=1)


@holds_for(0.8, seeds=7)
def test_two_sleepers_are_matched_across_links(seed):
    def couple(strengths_db):
        places = [(11, 30, 2.5), (19, 70, 4.5)]
        return [
            replace(SLEEPER, rate_bpm=bpm, angle_deg=angle, distance_m=far, strength_db=db)
            for (bpm, angle, far), db in zip(places, strengths_db, strict=True)
        ]

    links = {
        "a": link(2 * seed, 120, couple([-8, -15])),
        "b": link(2 * seed + 1, 120, couple([-15, -8])),
    }
    people = [r.details["people"] for r in offline(links, people=2)[70:]]
    assert {len(both) for both in people} == {2}
    rates_bpm = np.array([[own["rate_bpm"] for own in both] for both in people], float)
    assert max(np.mean(abs(rates_bpm - order) < 2) for order in ([11, 19], [19, 11])) > 0.9


def test_only_auto_joins_links():
    with pytest.raises(WibreathError, match="only auto"):
        Room(method="rosense")


@pytest.fixture
def files(tmp_path):
    scenes = {"near.csv": Scene(70, [SLEEPER]), "blind.csv": Scene(50, [], seed=1)}
    for name, scene in scenes.items():
        sim.write_esp32_log(tmp_path / name, simulate(replace(scene, packet_rate_hz=20)))
    return [tmp_path / name for name in scenes]


@pytest.mark.parametrize("command", [["analyze"], ["monitor", "--speed", 0]])
def test_the_commands_give_one_reading_a_hop(cli, files, command):
    result = cli(*command, *files, "--combine", "--json", "--hop", 5)
    readings = [json.loads(line) for line in result.stdout.splitlines()]
    assert [(r["t"], r["source"]) for r in readings] == [(t, "room") for t in range(5, 71, 5)]
    assert [own["state"] for own in readings[8]["details"]["links"]] == ["breathing", "absent"]
    assert readings[-1]["rate_bpm"] == pytest.approx(14, abs=1)


def test_a_room_in_the_configuration_leaves_its_sensors_as_they_are(cli, files, tmp_path):
    sensors = "".join(f"[sensors.{file.stem}]\nsource = '{file}'\n" for file in files)
    (tmp_path / "c.toml").write_text(
        f"{sensors}[[room]]\nname = 'bed'\nsensors = ['near', 'blind']\n"
    )
    lines = cli(
        "monitor", "--config", tmp_path / "c.toml", "--speed", 0, "--json"
    ).stdout.splitlines()
    last = {reading["source"]: reading for reading in map(json.loads, lines)}
    assert {name: r["state"] for name, r in last.items()} == {
        "near": "breathing",
        "blind": "absent",
        "bed": "breathing",
    }


def test_a_passing_sender_holds_nothing_up():
    from wibreath.cli.combine import combine

    main, stray, given = link(0, 200), link(1, 3), []

    def pieces():
        yield Capture(main.t[:20], main.csi[:20], source="main")
        yield stray
        for first in range(20, len(main), 200):
            yield Capture(main.t[first : first + 200], main.csi[first : first + 200], source="main")
        assert len(given) > 190

    given.extend(combine({"file": pieces()}, {}))
    assert [r.t for r in given if not r.details.get("closing")] == list(range(1, 201))
