"""What a night counts of simulated people, and of rooms without any."""

import math
from dataclasses import replace

import numpy as np
import pytest

from chance import holds_for
from real_rooms import follow, overlapped
from simulated_rooms import leaving_the_bed, plain_sleeper, with_a_truncated_gain
from wibreath import Capture, Monitor, Room
from wibreath.nights.intervals import overlap_s, total_s
from wibreath.review.lookback import LONGEST_WAIT_S
from wibreath.sim import Impairments, Person, Scene, simulate
from wibreath.vitals.spans import EVENT_KINDS, reviewed

SLEEPER = Person(14, strength_db=-14, variability=0.06, depth_variability=0.1, echoes=2)


def room(duration_s, seed, faults=None, people=None, **changes):
    people = [replace(SLEEPER, **changes)] if people is None else people
    faults = faults or Impairments()
    scene = Scene(duration_s, people, packet_rate_hz=20, impairments=faults, seed=seed)
    return simulate(scene).capture


def events(readings, person=None):
    reports = [r.details if person is None else r.details["people"][person] for r in readings]
    return [span for each in reports for span in reviewed(each) if span.kind in EVENT_KINDS]


@holds_for(0.8, seeds=16)
def test_a_pause_and_a_shallow_spell_are_each_found_as_what_they_are(seed):
    capture = room(230, seed, pauses=[(70, 20)], shallows=[(160, 20, 0.45)], recovery_depth=1.4)
    seen = follow([capture])
    assert seen.events == pytest.approx(np.array([(70, 90), (160, 180)]), abs=5)
    assert len(seen.pauses) == 1


@pytest.mark.parametrize(
    "changes", [{"sighs_per_min": 1}, {"turns": [(90, 5), (180, 5)]}, {"waking": [(60, 240)]}]
)
@holds_for(0.9, seeds=10)
def test_large_breaths_turns_and_waking_are_seldom_events(changes, seed):
    assert not len(follow([room(300, seed, **changes)]).events)


@holds_for(0.72, seeds=18)
def test_waking_is_told_from_sleep(seed):
    restless = follow([room(300, seed, waking=[(150, 150)])]).record.reviewed("restless")
    asleep_s, awake_s = overlap_s(restless, [(0, 130), (170, 300)])
    assert asleep_s < 10 and awake_s > 65


@holds_for(0.85, seeds=14)
def test_leaving_the_bed_ends_the_time_in_it_and_is_no_event(seed):
    seen = leaving_the_bed(seed)
    assert not len(seen.events)
    assert 100 < seen.night.occupied_s < 170


@holds_for(0.95, seeds=10)
def test_a_truncated_gain_hardly_ever_gives_a_rate_or_an_event(seed):
    seen = with_a_truncated_gain(seed)
    assert np.isnan(seen.rates_bpm).all() and not len(seen.events)


@holds_for(0.95, seeds=10)
def test_a_device_that_transmits_every_four_seconds_is_nobody(seed):
    faults = Impairments(interference_period_s=4, smooth_noise=0.005)
    seen = follow([room(120, seed, faults, people=[])])
    assert np.isnan(seen.rates_bpm).all() and not seen.night.occupied_s


def test_visible_time_is_time_in_which_pauses_are_found():
    pauses, found = [(60 + 60 * n, 20) for n in range(4)], []
    for seed, strength_db in enumerate(np.linspace(-40, -20, 20)):
        seen = follow([room(320, seed, pauses=pauses, strength_db=strength_db)])
        if total_s(seen.record.reviewed("visible")) > 0.5 * 320:
            found += overlapped([(s, s + length) for s, length in pauses], seen.events).tolist()
    assert 16 <= len(found) <= 76
    assert np.mean(found) >= 0.8


def test_an_event_comes_within_two_minutes_however_the_packets_are_batched():
    capture, monitor = plain_sleeper(300, pauses=[(100, 20)]).capture, Monitor()
    whole = Monitor().push_capture(capture)
    cuts = np.sort(np.random.default_rng(0).integers(len(capture), size=200))
    pieces = zip(np.split(capture.t, cuts), np.split(capture.csi, cuts), strict=True)
    assert [r for piece in pieces for r in monitor.push(*piece)] == whole
    assert 120 < next(r.t for r in whole if events([r])) <= 120 + LONGEST_WAIT_S + 5


def test_finishing_changes_no_live_reading_and_tells_no_second_twice():
    capture, monitor = plain_sleeper(300, pauses=[(100, 20), (200, 20)]).capture, Monitor()
    half = capture.t < 150
    first = monitor.push(capture.t[half], capture.csi[half])
    closing, again = monitor.finish(), monitor.finish()
    rest = monitor.push(capture.t[~half], capture.csi[~half])
    live = [(r.t, r.state, r.rate_bpm) for r in Monitor().push_capture(capture)]
    assert [(r.t, r.state, r.rate_bpm) for r in first + rest] == live
    assert (len(events(closing)), again) == (1, [])
    spans = [s for r in first + closing + rest + monitor.finish() for s in reviewed(r.details)]
    assert sum(span.duration_s for span in spans if span.kind == "in_bed") == 300
    assert sum(span.kind == "pause" for span in spans) == 2


@holds_for(0.93, seeds=5)
def test_a_gap_is_neither_an_event_nor_time_in_bed_and_loses_no_event_before_it(seed):
    seen = follow([room(300, seed, Impairments(outages=[(150, 100)]), pauses=[(110, 20)])])
    assert seen.events == pytest.approx(np.array([(110, 130)]), abs=3)
    assert overlap_s(seen.record.reviewed("in_bed", "away"), [(152, 248)]) == 0


@holds_for(0.93, seeds=5)
def test_a_new_layout_of_tones_loses_no_event_before_it(seed):
    capture = room(150, seed, pauses=[(110, 20)])
    other = Capture(capture.t + 150.1, capture.csi[..., :30])
    assert follow([capture, other]).pauses[:, 0] == pytest.approx([110, 260], abs=3)


@holds_for(0.9, seeds=4)
def test_a_room_counts_a_pause_that_all_links_see_and_none_that_one_denies(seed):
    links = {
        "a": room(240, 3 * seed, pauses=[(70, 25), (190, 20)]),
        "b": room(240, 3 * seed + 1, pauses=[(190, 20)]),
        "blind": room(240, 3 * seed + 2, people=[]),
    }
    bedroom = Room(links, wait_s=math.inf)
    readings = [r for name, own in links.items() for r in bedroom.push_capture(own, name)]
    assert [span.start_s for span in events(readings + bedroom.finish())] == pytest.approx(
        [190], abs=3
    )


@holds_for(0.85, seeds=8)
def test_each_of_two_sleepers_gets_their_own_events(seed):
    one = replace(SLEEPER, rate_bpm=12, strength_db=-11, pauses=[(130, 20)], angle_deg=30)
    other = replace(SLEEPER, rate_bpm=18, strength_db=-13, angle_deg=65, distance_m=4)
    monitor = Monitor(people=2)
    readings = monitor.push_capture(room(200, seed, people=[one, other]))[90:] + monitor.finish()
    assert {len(r.details["people"]) for r in readings} == {2}
    paused = int(np.argmin([own["rate_bpm"] or 99 for own in readings[30].details["people"]]))
    assert [span.start_s for span in events(readings, paused)] == pytest.approx([130], abs=4)
    assert not events(readings, 1 - paused)
