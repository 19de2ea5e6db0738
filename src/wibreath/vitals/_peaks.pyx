# cython: boundscheck=False, wraparound=False
"""The peaks of `scipy.signal.find_peaks`, whose import costs a second and 30 MB."""

import numpy as np


def spaced_peaks(wave, double distance, Py_ssize_t window):
    """The local maxima that lie nearer than `distance` to no higher one, and their prominences.

    A flat top counts once, at its middle. A prominence is how far the curve must fall, on either
    side, before it rises higher or `window` samples end.
    """
    cdef const double[::1] value = np.ascontiguousarray(wave, np.float64)
    cdef Py_ssize_t at, index, step, rise = 0
    cdef list tops = []
    for at in range(1, len(value)):
        if value[at] != value[at - 1]:
            if rise and value[at] < value[at - 1]:
                tops.append((rise + at - 1) // 2)
            rise = at if value[at] > value[at - 1] else 0

    kept = [True] * len(tops)
    for _, index in sorted([(value[<Py_ssize_t>tops[at]], at) for at in range(len(tops))], reverse=True):
        for step in (-1, 1) if kept[index] else ():
            at = index + step
            while 0 <= at < len(tops) and abs(tops[at] - tops[index]) < distance:
                kept[at] = False
                at += step
    peaks = [top for top, stays in zip(tops, kept) if stays]
    heights = [min(_fall(value, at, -1, window), _fall(value, at, 1, window)) for at in peaks]
    return np.array(peaks, np.intp), np.array(heights)


cdef double _fall(const double[::1] value, Py_ssize_t peak, Py_ssize_t step, Py_ssize_t window):
    cdef Py_ssize_t at = peak
    cdef double base = value[peak]
    while 0 <= at < len(value) and step * (at - peak) <= window and value[at] <= value[peak]:
        base = min(base, value[at])
        at += step
    return value[peak] - base
