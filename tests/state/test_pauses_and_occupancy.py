"""Pauses, gaps and occupancy, on simulated people."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import wibreath
from chance import holds_for
from wibreath.nights.events import ApneaTracker
from wibreath.sim import Impairments, Person, Scene, Walker, pause_run, simulate
from wibreath.update import Update
from wibreath.vitals.timeline import Timeline

SLEEPER = Person(14, strength_db=-13, variability=0.06, depth_variability=0.1, echoes=2)


def room(duration_s, seed, outages=(), **changes):
    people, faults = [replace(SLEEPER, **changes)], Impairments(outages=outages)
    return simulate(
        Scene(duration_s, people, packet_rate_hz=25, impairments=faults, seed=seed)
    ).capture


def pauses_s(readings):
    timeline = Timeline()
    for reading in readings:
        timeline.add(reading)
    return timeline.pauses_s


def between(readings, first_s, last_s=np.inf):
    return [r for r in readings if first_s <= r.t <= last_s]


@holds_for(0.8, seeds=13)
def test_a_run_of_pauses_is_followed_from_the_start(seed):
    pauses = pause_run(20, 8, seed=seed)
    capture = room(sum(pauses[-1]) + 15, seed, pauses=pauses, pause_depth=0.05, recovery_depth=1.6)
    readings = wibreath.analyze(capture)
    assert list(pauses_s(readings))[-7:] == pytest.approx([s for s, _ in pauses[1:]], abs=3)
    assert all(r.occupied and r.state != "absent" for r in between(readings, 60))
    assert all(r.rate_bpm for r in readings if r.state == "breathing")


@holds_for(0.83, seeds=16)
def test_the_chest_is_learnt_again_after_a_turn(seed):
    readings = wibreath.analyze(room(130, seed, turns=[(60, 5)], pauses=[(100, 15)]))
    assert list(pauses_s(readings)) == pytest.approx([100], abs=2.5)
    assert all(r.occupied for r in between(readings, 30))


@holds_for(0.9, seeds=10)
def test_someone_who_leaves_is_unoccupied_within_two_minutes_with_no_pause(seed):
    readings = wibreath.analyze(room(260, seed, leaves_s=120))
    assert readings[0].occupied is None
    assert all(r.occupied for r in between(readings, 30, 125))
    assert {r.occupied for r in between(readings, 240)} == {False}
    assert pauses_s(readings) == {}


@holds_for(0.95, seeds=4)
def test_a_chest_that_stops_for_good_has_not_left(seed):
    last = wibreath.analyze(room(330, seed, pauses=[(90, 999)]))[-1]
    assert (last.state, last.occupied, last.details["pauses_visible"]) == ("absent", True, False)


@cache
def states_in_exercise(seed):
    scene = Scene(60, [], [Walker(repeats_bpm=30)], packet_rate_hz=50, seed=seed)
    return [r.state for r in between(wibreath.analyze(simulate(scene).capture), 30)]


@holds_for(0.9, seeds=24)
def test_repeated_exercise_is_seldom_breathing(seed):
    assert "breathing" not in states_in_exercise(seed)


@holds_for(0.4, seeds=36)
def test_repeated_exercise_is_often_motion(seed):
    """Where it barely changes a path's length, it reads as an empty room."""
    assert states_in_exercise(seed).count("motion") > 15


@holds_for(0.97, seeds=9)
def test_20_bpm_is_not_halved_where_the_room_drifts_at_half_that(seed):
    faults = Impairments(drift=0.03, drift_period_s=5)
    scene = Scene(
        100, [replace(SLEEPER, rate_bpm=20)], impairments=faults, packet_rate_hz=25, seed=seed
    )
    rates_bpm = [r.rate_bpm for r in wibreath.analyze(simulate(scene).capture) if r.rate_bpm]
    assert len(rates_bpm) > 35
    assert rates_bpm == pytest.approx([20] * len(rates_bpm), abs=2.5)


@holds_for(0.97, seeds=9)
def test_short_gaps_are_bridged_and_are_no_pauses(seed):
    outages = [(start_s + seed % 8 / 8, 2.5) for start_s in range(10, 200, 30)]
    readings = between(wibreath.analyze(room(200, seed, outages)), 30)
    assert np.mean([abs((r.rate_bpm or 0) - 14) < 2 for r in readings]) > 0.9
    assert pauses_s(readings) == {}


@pytest.mark.parametrize("gap_s", [4, 15, 100])
@holds_for(0.95, seeds=6)
def test_what_was_learnt_survives_a_gap(gap_s, seed):
    start_s = 90 + gap_s + 10
    readings = wibreath.analyze(
        room(start_s + 30, seed, outages=[(90, gap_s)], pauses=[(start_s, 20)])
    )
    assert list(pauses_s(readings)) == pytest.approx([start_s], abs=2.5)
    assert all(r.occupied for r in between(readings, 30))


@holds_for(0.85, seeds=14)
def test_a_short_gap_does_not_make_two_pauses_of_one(seed):
    readings = wibreath.analyze(room(110, seed, outages=[(74.5, 3)], pauses=[(60, 35)]))
    assert "no_data" in {r.state for r in readings}
    assert list(pauses_s(readings).values()) == pytest.approx([35], abs=3)
    assert [event.phase for event in events(readings)] == ["start", "end"]


def events(readings):
    tracker = ApneaTracker()
    found = [event for r in readings for event in tracker.update(Update(r, 1e9 + r.t))]
    return [event for event in found if event.phase != "continue"]


@pytest.fixture(scope="module")
def many_pauses():
    """The chest is so plain that no seed hides it."""
    sleeper = replace(SLEEPER, echoes=3, pauses=[(60 + 37 * n, 12) for n in range(5)])
    capture = simulate(Scene(240, [sleeper], antennas=2, packet_rate_hz=25, snr_db=35)).capture
    return capture, pauses_s(wibreath.analyze(capture))


@pytest.mark.parametrize("hop_s", [0.5, 5, 20, 120])
def test_every_pause_reaches_the_readings_and_the_events_at_any_hop(many_pauses, hop_s):
    capture, expected = many_pauses
    readings = wibreath.analyze(capture, hop_s=hop_s)
    assert len(expected) >= 3
    assert pauses_s(readings) == expected
    assert [event.phase for event in events(readings)] == ["start", "end"] * len(expected)
    if hop_s < 37:
        assert {r.details.get("apnea_start_s") for r in readings} == {None, *expected}


@holds_for(0.75, seeds=14)
def test_a_pauses_confidence_is_its_own(seed):
    def confidences(pause_depth):
        readings = wibreath.analyze(room(92, seed, pauses=[(60, 30)], pause_depth=pause_depth))
        return [r.confidence for r in readings if r.state == "apnea"]

    flat, shallow = confidences(0), confidences(0.24)
    assert len(set(flat)) > 1
    assert np.mean(flat) > 0.9
    assert shallow and np.mean(shallow) < np.mean(flat)


def visibility(strength_db, seed):
    readings = between(wibreath.analyze(room(100, seed, strength_db=strength_db)), 45)
    return {r.details["pauses_visible"] for r in readings}


@holds_for(0.95, seeds=10)
def test_pauses_are_visible_on_a_good_link(seed):
    assert visibility(-12, seed) == {True}


@holds_for(0.78, seeds=20)
def test_pauses_are_seldom_visible_on_a_weak_link(seed):
    assert visibility(-32, seed) == {False}


@pytest.mark.parametrize("lost_s", [1.5, 2])
@holds_for(0.88, seeds=9)
def test_a_link_that_is_heard_in_turns_gives_a_rate_and_only_with_a_sleeper(lost_s, seed):
    def rates(people):
        room = simulate(Scene(60, people, packet_rate_hz=25, seed=seed)).capture
        heard = room.t % 4 < 4 - lost_s
        readings = wibreath.analyze(wibreath.Capture(room.t[heard], room.csi[heard]))
        return np.array([r.rate_bpm or 0 for r in readings[30:] if r.state != "no_data"])

    assert np.mean(abs(rates([Person(13, strength_db=-14)]) - 13) < 1) > 0.7
    assert not rates([]).any()
