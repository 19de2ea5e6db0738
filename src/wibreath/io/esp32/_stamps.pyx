# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False
"""Times for packets that carry only a sequence number."""

from libc.math cimport NAN, floor, isnan

import numpy as np

cdef double MAX_LATE_PACKETS = 16, MAX_LOST_PACKETS = 10_000
cdef double SILENCE_S = 2


cdef class Stamps:
    cdef double sequence, arrival_s  # of the latest packet
    cdef double stamp_s, number

    def __cinit__(self):
        self.arrival_s = NAN

    def place(
        self,
        const double[:] sequence not None,
        const double[:] arrival_s not None,
        double period,
        double rate_hz,
    ):
        """Rows of stamps and of numbers that do not wrap, with NaN for a packet that is late.

        With a rate of 0, the stamps follow the arrivals.
        """
        cdef Py_ssize_t row, count = sequence.shape[0]
        cdef double step, waited_s
        if arrival_s.shape[0] != count:
            raise ValueError("the arrays do not match")
        result = np.full((2, count), NAN)
        cdef double[:, ::1] placed = result
        if count and isnan(self.arrival_s):
            self.sequence, self.arrival_s = sequence[0], arrival_s[0]
        for row in range(count):
            step, waited_s = sequence[row] - self.sequence, max(arrival_s[row] - self.arrival_s, 0)
            step -= period * floor(step / period)
            if period - step <= MAX_LATE_PACKETS and waited_s < SILENCE_S:
                continue
            step = step if step <= MAX_LOST_PACKETS else 1
            self.stamp_s += step / rate_hz if rate_hz and waited_s < SILENCE_S else waited_s
            self.sequence, self.arrival_s = sequence[row], arrival_s[row]
            self.number += step
            placed[0, row], placed[1, row] = self.stamp_s, self.number
        return result
