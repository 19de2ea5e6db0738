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
    rows = np.concatenate([(), *parts], axis=None).reshape(-1, 2)
    rows = rows[rows[:, 1] > rows[:, 0]]
    if len(rows) < 2:  # As most are, and a gateway joins a hundred for each sensor and minute.
        return rows
    rows = rows[rows[:, 0].argsort(kind="stable")]
    start_s, end_s = rows[:, 0], np.maximum.accumulate(rows[:, 1])
    edges = np.concatenate([[True], start_s[1:] > end_s[:-1] + bridge_s, [True]])
    return np.column_stack([start_s[edges[:-1]], end_s[edges[1:]]])


def without(intervals: Intervals, others: Intervals) -> Intervals:
    """The time of `intervals` that lies outside `others`.

    >>> without(union([(0, 30)]), union([(10, 20)])).tolist()
    [[0.0, 10.0], [20.0, 30.0]]
    """
    if not (len(intervals) and len(others)):
        return intervals
    return _outside(union(_outside(intervals), others))


def intersection(intervals: Intervals, others: Intervals) -> Intervals:
    return without(intervals, _outside(others)) if len(others) else others


def _outside(intervals: Intervals) -> Intervals:
    rows = np.concatenate([-np.inf, intervals, np.inf], axis=None).reshape(-1, 2)
    return rows[rows[:, 1] > rows[:, 0]]


def total_s(intervals: Intervals) -> float:
    return float((intervals[:, 1] - intervals[:, 0]).sum())


def overlap_s(intervals: Intervals, rows: ArrayLike) -> Floats:
    """How much of each row, a start and an end, lies within `intervals`."""
    rows = np.asarray(rows).reshape(-1, 2)
    if not (len(intervals) and len(rows)):
        return np.zeros(len(rows))
    so_far_s = np.append(0, (intervals[:, 1] - intervals[:, 0]).cumsum()).repeat(2)[1:-1]
    at_s = np.interp(rows, intervals.ravel(), so_far_s)
    return at_s[:, 1] - at_s[:, 0]
