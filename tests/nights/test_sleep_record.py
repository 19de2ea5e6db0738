import numpy as np
import pytest

from wibreath.nights.intervals import intersection, overlap_s, total_s, union, without
from wibreath.nights.night import add_up
from wibreath.nights.sleep_record import STATES, ReadingColumns, SleepRecord


@pytest.mark.parametrize("seed", range(5))
def test_intervals_agree_with_counting_seconds(seed):
    rng = np.random.default_rng(seed)
    starts = rng.integers(0, 180, 12)
    rows = np.column_stack([starts, starts + rng.integers(0, 20, 12)])
    inside = np.zeros(200, bool)
    for start, end in rows:
        inside[start:end] = True
    intervals, asked = union(rows), np.sort(rng.integers(0, 200, (20, 2)))
    assert total_s(intervals) == inside.sum()
    assert overlap_s(intervals, asked) == pytest.approx([inside[a:b].sum() for a, b in asked])
    is_asked = np.array([any(a <= second < b for a, b in asked[:2]) for second in range(200)])
    assert total_s(without(intervals, union(asked[:2]))) == (inside & ~is_asked).sum()
    assert total_s(intersection(intervals, union(asked[:2]))) == (inside & is_asked).sum()


@pytest.mark.parametrize("hop_s", [0.2, 1, 5])
def test_neither_order_nor_repetition_nor_storing_changes_a_record(hop_s):
    rng, count = np.random.default_rng(1), 3000
    time_s = 1.7e9 + hop_s * np.arange(1, count + 1) + rng.normal(0, 0.002, count)
    state = rng.choice(np.array(STATES, dtype=object), count // 10).repeat(10)
    rate_bpm = np.where(state == "breathing", rng.uniform(10, 20, count), np.nan)
    columns = (time_s, np.full(count, hop_s), state, rate_bpm, np.full(count, np.nan))
    whole, pieced = SleepRecord(), SleepRecord()
    whole.add(ReadingColumns(*columns, {}))
    for first in rng.permutation(np.arange(0, count, 100)):
        pieced.add(ReadingColumns(*(column[first : first + 150] for column in columns), {}))
        pieced = SleepRecord.from_bytes(pieced.to_bytes())
    night = add_up(whole, "bedroom", None)
    assert add_up(pieced, "bedroom", None) == night
    assert night.occupied_s == pytest.approx(hop_s * np.isin(state, STATES[1:4]).sum())
    expected = np.nanpercentile(rate_bpm, (5, 50, 95))
    assert (night.low_bpm, night.median_bpm, night.high_bpm) == pytest.approx(expected, abs=0.1)
