import pytest

from gateway_support import EPOCH_S, night, pause, sleeper, update
from wibreath.nights.events import Apnea, ApneaTracker


def edges(updates):
    tracker = ApneaTracker()
    events = [event for item in updates for event in tracker.update(item)] + tracker.close()
    assert tracker.close() == []
    return [event for event in events if event.phase != "continue"]


@pytest.mark.parametrize("state", ["breathing", "motion", "absent", "no_data"])
def test_any_following_state_ends_a_pause(state):
    assert edges([update(1), *pause(20, 35), update(36, state), update(37, state)]) == [
        Apnea("bedroom", "start", EPOCH_S + 20, 10),
        Apnea("bedroom", "end", EPOCH_S + 20, 15, state),
    ]


def test_shutdown_ends_a_pause():
    assert edges(pause(20, 32))[-1] == Apnea("bedroom", "end", EPOCH_S + 20, 12, "shutdown")


def test_another_link_does_not_end_a_pause():
    first, *rest = pause(20, 35)
    events = edges([first, update(30, source="study"), *rest])
    assert [(event.phase, event.duration_s) for event in events] == [("start", 10), ("end", 15)]


def test_two_pauses_in_consecutive_readings_stay_two():
    events = edges([pause(20, 30)[-1], pause(40, 60)[-1]])
    ends = [(event.start_unix_s - EPOCH_S, event.duration_s) for event in events[1::2]]
    assert ends == [(20, 10), (40, 20)]


def test_a_revised_start_is_the_same_pause():
    assert len(edges([pause(20, 30)[-1], pause(21, 31)[-1]])) == 2


def test_without_details_a_pause_lasts_as_long_as_its_state():
    events = edges([update(t, "apnea") for t in (5, 6, 7)])
    assert events[-1] == Apnea("bedroom", "end", EPOCH_S + 5, 2, "shutdown")


def test_a_pause_is_ended_by_breathing_even_before_the_rate_is_known():
    tracker = ApneaTracker()
    tracker.update(pause(10, 20)[0])
    (end,) = tracker.update(update(21, "warming_up"))
    assert end.ended_by == "breathing"


def ends(events, person=1):
    """Each pause's start, length and ending, once it is seen that its start came first."""
    own = [event for event in events if event.person == person]
    assert [event.phase for event in own] == ["start", "end"] * (len(own) // 2)
    assert [e.start_unix_s for e in own[::2]] == [e.start_unix_s for e in own[1::2]]
    return [(e.start_unix_s - EPOCH_S, e.duration_s, e.ended_by) for e in own[1::2]]


PAUSES = [(30, 12), (46, 10), (61, 44), (108, 15), (200, 130), (333, 11)]


@pytest.mark.parametrize("hop_s", [1, 2, 5, 20, 60, 360])
def test_every_pause_has_one_start_and_one_end_at_any_hop(hop_s):
    assert ends(edges(night(360, PAUSES, hop_s))) == [(*each, "breathing") for each in PAUSES]


@pytest.mark.parametrize("hop_s", [1, 20, 360])
def test_two_sleepers_keep_their_own_pauses(hop_s):
    updates = []
    for t in range(hop_s, 361, hop_s):
        people = [sleeper(t, own, hop_s) for own in (PAUSES[:3], PAUSES[2:])]
        updates.append(update(t, **people[0], people=people))
    assert ends(edges(updates)) == [(*each, "breathing") for each in PAUSES[:3]]
    assert ends(edges(updates), 2) == [(*each, "breathing") for each in PAUSES[2:]]


def test_the_monitors_own_ending_wins_over_the_state_that_follows():
    ended = [{"start_s": 20, "duration_s": 16.5, "ended_by": "motion"}]
    assert ends(edges([*pause(20, 35), update(40, "no_data", ended_pauses=ended)])) == [
        (20, 16.5, "motion")
    ]


def test_a_second_sleeper_who_is_no_longer_listed_ends_their_pause_once():
    paused = [{"state": "breathing"}, sleeper(30, [(20, 11)])]
    later = [{"state": "breathing"}, sleeper(31, [(20, 11)])]
    updates = [update(30, people=paused), update(31, "no_data"), update(32, people=later)]
    assert ends(edges(updates), 2) == [(20, 10, "no_data")]


def test_a_new_monitor_under_the_same_name_starts_afresh():
    events = edges([*pause(100, 110), *night(60, [(20, 15)], epoch_s=EPOCH_S + 200)])
    assert ends(events) == [(100, 10, "interrupted"), (220, 15, "breathing")]


def test_rates_from_beamforming_are_not_sleepers():
    people = [{"rate_bpm": 12.0}, {"rate_bpm": 18.0}]
    assert ends(edges(pause(20, 32, people=people))) == [(20, 12, "shutdown")]
