"""Sets of time intervals: rows of a start and an end, which are in order and do not touch."""

import numpy as np
from numpy.typing import ArrayLike

from wibreath.arrays import Floats

Intervals = Floats


def union(*parts: ArrayLike, bridge_s: float = 0.0) -> Intervals:
    """Join any rows of a start and an end, also across gaps of up to `bridge_s`.

    >>> union([(0, 10), (5, 20), (30, 40)]).tolist()
    [[0.0, 20.0], [30.0, 40.0]]
    """
    rows = np.concatenate([np.empty((0, 2)), *(np.reshape(part, (-1, 2)) for part in parts)])
    rows = rows[rows[:, 1] > rows[:, 0]]
    if not len(rows):
        return rows
    start_s, end_s = rows[np.argsort(rows[:, 0], kind="stable")].T
    end_s = np.maximum.accumulate(end_s)
    apart = start_s[1:] > end_s[:-1] + bridge_s
    edges = np.concatenate([[True], apart, [True]])
    return np.column_stack([start_s[edges[:-1]], end_s[edges[1:]]])


def without(intervals: Intervals, others: Intervals) -> Intervals:
    """The time of `intervals` that lies outside `others`.

    >>> without(union([(0, 30)]), union([(10, 20)])).tolist()
    [[0.0, 10.0], [20.0, 30.0]]
    """
    return _outside(union(_outside(intervals), others))


def intersection(intervals: Intervals, others: Intervals) -> Intervals:
    return without(intervals, _outside(others))


def _outside(intervals: Intervals) -> Intervals:
    return union(np.concatenate([[-np.inf], intervals.ravel(), [np.inf]]))


def total_s(intervals: Intervals) -> float:
    return float(np.diff(intervals).sum())


def overlap_s(intervals: Intervals, rows: ArrayLike) -> Floats:
    """How much of each row, a start and an end, lies within `intervals`."""
    rows = np.reshape(rows, (-1, 2))
    if not len(intervals):
        return np.zeros(len(rows))
    so_far_s = np.r_[0, np.cumsum(np.diff(intervals))].repeat(2)[1:-1]
    return np.diff(np.interp(rows, intervals.ravel(), so_far_s))[:, 0]
