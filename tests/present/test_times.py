from datetime import date

import pytest

from wibreath.present.times import TimeFormat, duration, week_ticks


def test_a_recordings_ticks_count_from_its_start():
    assert TimeFormat(dated=False).ticks(0, 140, 3) == [
        (0, "0:00:00"),
        (60, "0:01:00"),
        (120, "0:02:00"),
    ]


@pytest.mark.parametrize("span_s", [1, 100, 8 * 3600, 40 * 86_400])
@pytest.mark.parametrize("dated", [False, True])
def test_ticks_lie_within_the_span_and_are_few(span_s, dated):
    ticks = dict(TimeFormat(dated).ticks(1.8e9, 1.8e9 + span_s, 9))
    assert 1 <= len(ticks) <= 10
    assert 1.8e9 <= min(ticks) <= max(ticks) <= 1.8e9 + span_s


def test_weeks_are_marked_back_from_the_last_night():
    ticks = week_ticks(date(2026, 3, 1), date(2026, 3, 28))
    assert [label for _, label in ticks] == ["25 Mar", "18 Mar", "11 Mar", "4 Mar"]


def test_a_duration_has_two_units_at_most():
    assert [duration(s) for s in (23.8, 60, 61, 3725)] == [
        "24 s",
        "1 min",
        "1 min 1 s",
        "1 h 2 min",
    ]
