import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import wibreath
from chance import holds_for
from wibreath import WibreathError, sim
from wibreath.sim import Person, Scene, simulate

ONE = Person(12, strength_db=-11, variability=0.06, angle_deg=30, distance_m=2.5, echoes=2)
OTHER = replace(ONE, rate_bpm=18, strength_db=-13, angle_deg=65, distance_m=4)


def bed(people, duration_s=150, **scene):
    return simulate(Scene(duration_s, people, packet_rate_hz=25, snr_db=32, **scene))


def rates(readings):
    """[reading, place], with NaN where a place is empty or has no rate."""
    places = ([*(own["rate_bpm"] for own in r.details["people"]), None, None] for r in readings)
    return np.array([own[:2] for own in places], float)


@cache
def a_pause_and_a_turn(seed):
    """The readings, and the place of the sleeper who pauses."""
    people = [replace(ONE, pauses=[(90, 20)]), replace(OTHER, turns=[(120, 5)])]
    readings = wibreath.analyze(bed(people, 200, seed=seed).capture, people=2)
    return readings, int(rates(readings[80:81])[0].argmin())


@holds_for(0.63, seeds=20)
def test_each_keeps_a_place_through_a_turn_and_a_pause(seed):
    readings, first = a_pause_and_a_turn(seed)
    for part in (readings[60:88], readings[180:]):
        assert np.mean(abs(rates(part)[:, [first, 1 - first]] - [12, 18]) < 2) > 0.9
        assert [r.rate_bpm for r in part] == [r.details["people"][0]["rate_bpm"] for r in part]


@holds_for(0.73, seeds=18)
def test_a_pause_is_that_of_its_own_sleeper(seed):
    readings, first = a_pause_and_a_turn(seed)
    people = readings[106].details["people"]
    assert len(people) == 2
    assert (people[first]["state"], people[1 - first]["state"]) == ("apnea", "breathing")
    assert people[first]["apnea_start_s"] == pytest.approx(90, abs=2.5)


@holds_for(0.93, seeds=5)
def test_someone_alone_gives_one_rate(seed):
    readings = wibreath.analyze(bed([replace(ONE, depth_mm=12)], seed=seed).capture, people=2)
    assert {len(r.details["people"]) for r in readings[45:]} == {1}
    assert rates(readings[45:])[:, 0] == pytest.approx([12] * 105, abs=1.5)
    assert "second_person" not in wibreath.analyze(bed([ONE], seed=seed).capture)[-1].details


@pytest.mark.parametrize("people", [1, 2])
@holds_for(0.93, seeds=5)
def test_pauses_are_not_visible_where_two_chests_show_alike(people, seed):
    twins = [replace(ONE, echoes=0, depth_mm=3, rate_bpm=bpm) for bpm in (12, 18)]
    readings = wibreath.analyze(bed(twins, seed=seed).capture, people=people)[60:]
    assert np.mean([r.details["pauses_visible"] for r in readings]) < 0.05


@holds_for(0.8, seeds=7)
def test_the_summary_tells_of_a_second_person(cli, tmp_path, seed):
    sim.write_npz(tmp_path / "two.npz", bed([ONE, OTHER], seed=seed))
    assert "a second person seems to be there" in cli("analyze", tmp_path / "two.npz").stdout
    assert "person 2 1" in cli("analyze", tmp_path / "two.npz", "--people", 2).stdout
    last = cli("analyze", tmp_path / "two.npz", "--json").stdout.splitlines()[-1]
    assert min(abs((json.loads(last)["rate_bpm"] or 0) - bpm) for bpm in (12, 18)) < 1.5


@pytest.mark.parametrize("settings", [{"people": 3}, {"people": 2, "method": "rosense"}])
def test_other_numbers_and_methods_are_refused(settings):
    with pytest.raises(WibreathError, match="people must be"):
        wibreath.Monitor(**settings)
