"""The default method's promises, on simulated people."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

import wibreath
from chance import holds_for
from method_trials import INTEL_5300, walkers_nearby
from wibreath import Capture
from wibreath.sim import Fan, Impairments, Person, Scene, Walker, add_chest, simulate
from wibreath.state.evidence import NOTHING
from wibreath.state.machine import StateMachine

EVENT_S = 40
CLEAR = Person(14, strength_db=-12, variability=0.03)

both_gates = pytest.mark.parametrize("model", [None, "rules"])


def run(person, duration_s=85, model=None, max_bpm=None, **scene):
    people = [person] if person else []
    capture = simulate(Scene(duration_s, people, **{"packet_rate_hz": 40, **scene})).capture
    return wibreath.analyze(capture, model=model, max_bpm=max_bpm)


def rates(readings, first_s):
    return [r.rate_bpm for r in readings if r.t >= first_s]


def story(readings):
    return [state for state, _ in groupby(r.state for r in readings)]


def assert_right_from_30_s(rate_bpm, **scene):
    readings = run(replace(CLEAR, rate_bpm=rate_bpm, variability=0), 36, **scene)
    assert rates(readings, 30) == pytest.approx([rate_bpm] * 7, abs=0.5)


@pytest.mark.parametrize(
    "link",
    [{"packet_rate_hz": 1000}, {"antennas": 3, "tones": 30}, {"bandwidth_mhz": 160, "tones": 484}],
)
@holds_for(0.98, seeds=4)
def test_the_rate_is_right_from_30_s_on_a_rich_link(link, seed):
    assert_right_from_30_s(17, seed=seed, **link)


@pytest.mark.parametrize(
    ("rate_bpm", "scene"), [(5.5, {}), (38, {}), (66, {"max_bpm": 70}), (17, {"packet_rate_hz": 5})]
)
@holds_for(0.82, seeds=24)
def test_the_rate_is_right_from_30_s_at_the_edges_of_what_works(rate_bpm, scene, seed):
    assert_right_from_30_s(rate_bpm, seed=seed, **scene)


@holds_for(0.9, seeds=14)
def test_deep_slow_breaths_are_not_taken_for_their_harmonic(seed):
    person = replace(CLEAR, rate_bpm=7, depth_mm=16, ie_ratio=0.4)
    readings = run(person, 60, carrier_ghz=5.5, seed=seed)
    assert rates(readings, 35) == pytest.approx([7] * 26, abs=0.7)


@holds_for(0.98, seeds=4)
def test_breathing_above_the_band_is_not_reported_at_half_its_rate(seed):
    assert not any(rates(run(replace(CLEAR, rate_bpm=52, variability=0), 60, seed=seed), 0))


@pytest.mark.parametrize("quarter_turns", [False, True])
def test_antenna_phase_alone_is_enough(quarter_turns):
    rng, t = np.random.default_rng(0), np.arange(400) / 10
    phase = np.outer(0.05 * np.sin(2 * np.pi * t * 18 / 60), [0, 1, 2])
    phase += quarter_turns * np.pi / 2 * rng.integers(4, size=phase.shape)
    csi = np.exp(1j * phase)[:, :, None] * (1 + rng.normal(0, 0.03, (400, 3, 30)))
    assert wibreath.analyze(Capture(t, csi))[-1].rate_bpm == pytest.approx(18, abs=0.3)


@both_gates
@holds_for(0.98, seeds=4)
def test_an_empty_room_is_silent(model, seed):
    faults = Impairments(drift=0.02, gain_steps_per_min=3, bursts_per_min=4)
    readings = run(None, 90, model, fans=[Fan()], impairments=faults, seed=seed)
    assert not any(rates(readings, 0))
    assert "apnea" not in story(readings)


def under_a_swinging_gain(people, model, seed):
    faults = Impairments(gain_jitter_db=0)
    capture = simulate(Scene(60, people, impairments=faults, seed=seed)).capture
    capture.csi *= np.exp(0.1 * np.sin(2 * np.pi * capture.t * 9 / 60))[:, None, None]
    return rates(wibreath.analyze(capture, model=model), 45)


@both_gates
@holds_for(0.98, seeds=4)
def test_a_gain_that_swings_is_not_breathing(model, seed):
    assert under_a_swinging_gain([], model, seed) == [None] * 16


@both_gates
@holds_for(0.65, seeds=24)
def test_a_sleeper_mostly_shows_through_a_gain_that_swings(model, seed):
    assert under_a_swinging_gain([CLEAR], model, seed) == pytest.approx([14] * 16, abs=1)


@both_gates
@holds_for(0.96, seeds=7)
def test_a_step_in_rate_is_followed_within_30_s(model, seed):
    readings = run(replace(CLEAR, rate_bpm=12, rate_steps=[(EVENT_S, 21)]), 80, model, seed=seed)
    assert rates(readings, EVENT_S + 30) == pytest.approx([21] * 11, abs=1)
    assert "apnea" not in story(readings)


@both_gates
@pytest.mark.parametrize("length_s", [10, 25])
@holds_for(0.93, seeds=9)
def test_a_pause_is_flagged_in_time_and_breathing_is_picked_up_again(model, length_s, seed):
    person = replace(CLEAR, pauses=[(EVENT_S, length_s)])
    readings = run(person, EVENT_S + length_s + 30, model, seed=seed)
    apnea = [r for r in readings if r.state == "apnea"]
    assert apnea and apnea[0].t <= EVENT_S + 15
    assert {r.rate_bpm for r in apnea} == {None}
    assert apnea[-1].details["apnea_start_s"] == pytest.approx(EVENT_S, abs=2)
    assert apnea[-1].details["apnea_duration_s"] == pytest.approx(length_s, abs=3)
    assert readings[-1].rate_bpm == pytest.approx(14, abs=1)
    assert "absent" not in story(readings)


@pytest.mark.parametrize("rate_bpm", [9, 14, 22])
@holds_for(0.93, seeds=9)
def test_a_short_pause_is_neither_apnea_nor_absence(rate_bpm, seed):
    person = replace(CLEAR, rate_bpm=rate_bpm, pauses=[(EVENT_S, 6)])
    assert set(story(run(person, 70, seed=seed))) == {"warming_up", "breathing"}


@holds_for(0.93, seeds=12)
def test_no_rate_is_left_15_s_after_a_faint_walk(seed):
    person, walker = Person(14, leaves_s=EVENT_S), Walker(EVENT_S, EVENT_S + 6)
    readings = run(person, 75, walkers=[walker], packet_rate_hz=50, seed=seed)
    assert not any(rates(readings, EVENT_S + 6 + 15))


@pytest.mark.parametrize("faded", [False, True])
def test_after_a_movement_a_sure_line_gives_a_rate_only_if_it_goes_on(faded):
    line = NOTHING.chances._replace(sleeper=0.95, line=0.95)
    breathing = replace(NOTHING, rate_bpm=14, rate_chance=0.95, contrast=30, chances=line)
    moving = replace(breathing, chances=NOTHING.chances._replace(motion=0.9))
    after, machine, states = replace(breathing, faded=faded), StateMachine(), []
    for t, evidence in enumerate([breathing] * 30 + [moving] * 2 + [after] * 10):
        machine.update(t, evidence)
        states.append(machine.state)
    assert states[29:31] == ["breathing", "motion"]
    assert ("breathing" in states[32:]) != faded


@holds_for(0.95, seeds=6)
def test_recurring_pauses_are_each_flagged(seed):
    starts_s = [40, 75, 110]
    readings = run(replace(CLEAR, pauses=[(start_s, 15) for start_s in starts_s]), 130, seed=seed)
    found_s = sorted({r.details["apnea_start_s"] for r in readings if r.state == "apnea"})
    assert found_s == pytest.approx(starts_s, abs=2)


@holds_for(0.96, seeds=7)
def test_a_reboot_in_a_pause_does_not_look_like_its_end(seed):
    person = replace(CLEAR, pauses=[(EVENT_S, 99)])
    capture = simulate(Scene(60, [person], packet_rate_hz=40, seed=seed)).capture
    rebooted = replace(capture, breaks=(int(np.searchsorted(capture.t, 55.5)),))
    assert story(wibreath.analyze(rebooted))[-3:] == ["apnea", "no_data", "warming_up"]


@holds_for(0.93, seeds=5)
def test_an_endless_pause_has_no_rate_and_turns_into_absent(seed):
    readings = run(replace(CLEAR, pauses=[(EVENT_S, 999)]), 175, packet_rate_hz=20, seed=seed)
    assert not any(rates(readings, EVENT_S + 20))
    assert story(readings)[-2:] == ["apnea", "absent"]


@holds_for(0.96, seeds=7)
def test_breathing_near_the_noise_raises_no_apnea(seed):
    assert "apnea" not in story(run(replace(CLEAR, strength_db=-27), 100, seed=seed))


@holds_for(0.8, seeds=24)
def test_a_change_of_posture_seldom_raises_an_apnea(seed):
    person = Person(17, variability=0.05, depth_variability=0.1, movements=[(EVENT_S, 15)])
    assert "apnea" not in story(run(person, 90, snr_db=30, seed=seed))


@both_gates
@holds_for(0.75, seeds=20)
def test_walking_away_leads_through_motion_to_absent(model, seed):
    walker = Walker(EVENT_S, EVENT_S + 6)
    readings = run(replace(CLEAR, leaves_s=EVENT_S), model=model, walkers=[walker], seed=seed)
    assert story(readings)[:3] == ["warming_up", "breathing", "motion"]
    assert set(story(readings)[3:]) <= {"motion", "absent"}
    assert readings[-1].state == "absent"


@holds_for(0.55, seeds=30)
def test_a_faint_departure_often_leads_through_motion_too(seed):
    readings = run(Person(14, leaves_s=EVENT_S), 65, packet_rate_hz=100, seed=seed)
    assert story(readings)[-2:] == ["motion", "absent"]


@holds_for(0.9, seeds=4)
def test_rosense_is_believed_among_walkers(seed):
    link = {**INTEL_5300, "carrier_ghz": 5.24, "transmitter_m": (1.7, 0)}
    scene = Scene(
        75,
        [Person(14, position_m=(0.85, 1))],
        [Walker(50, strength_db=-12), *walkers_nearby(2)],
        seed=seed,
        **link,
    )
    capture = simulate(scene).capture
    pairs = zip(wibreath.analyze(capture), wibreath.analyze(capture, "rosense"), strict=True)
    overruled = [own.rate_bpm for gate, own in pairs if gate.state == "motion" and own.t >= 60]
    assert overruled
    assert overruled == pytest.approx([14] * len(overruled), abs=1)


@holds_for(0.9, seeds=7)
def test_a_pause_of_a_simulated_chest_in_a_real_empty_room(recordings, seed):
    room = wibreath.read(recordings / "esp32/pulse/resp_vacio.csv.gz")
    overlay = add_chest(room, replace(CLEAR, pauses=[(36, 99)]), seed=seed)
    readings = wibreath.analyze(overlay.capture)
    assert readings[33].rate_bpm == pytest.approx(14, abs=1)
    assert readings[36 + 14].state == "apnea"


@pytest.mark.parametrize("parts", [("vacio_01",), ("mov_01", "vacio_03")])
def test_real_breathing_spliced_to_a_room_that_empties(recordings, parts):
    names = ("resp_6rpm", *parts)
    captures = [wibreath.read(recordings / f"esp32/pulse/{name}.csv.gz") for name in names]
    starts_s = np.cumsum([0, *(capture.duration_s + 0.01 for capture in captures)])
    t = np.concatenate([c.t + start_s for c, start_s in zip(captures, starts_s, strict=False)])
    readings = wibreath.analyze(Capture(t, np.concatenate([c.csi for c in captures])))
    assert readings[58].rate_bpm == pytest.approx(6, abs=0.5)
    assert not any(rates(readings, 80))
    assert "apnea" not in story(readings)
    assert len(parts) == 1 or "motion" in {r.state for r in readings[60:66]}
    assert readings[-1].state == "absent"
