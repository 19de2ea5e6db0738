# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False
"""Tells nodes that share an address apart, by their sequence numbers.

A number that continues no run starts one, as the same node, which may have restarted. Only two
runs that go on side by side are two nodes. Where their numbers are close, the channel decides.
"""

from libc.math cimport INFINITY, fabs, remainder, sqrtf

import numpy as np

cdef enum:
    WIDTH = 104  # values that every buffer has
    BANDS = 8
    MOST_RUNS = 64
    NEAR = 32  # numbers
    PROOF = 4  # returns to a run, just where it was left

VALUES = WIDTH
cdef float ALIKE = 0.08, STEP_COST = 0.002  # mean differences of relative amplitudes

ctypedef fused Value:
    signed char
    float

cdef struct Run:
    float profile[BANDS]
    double number
    long long node, born, heard, packets, returns

ctypedef Run* Place


cdef class Nodes:
    cdef Run[MOST_RUNS] runs
    cdef long long used, count, nodes

    def label(self, const double[:] numbers, const Value[:, ::1] values, double period):
        """Each packet's node, from 0."""
        cdef Py_ssize_t row, at, band, count = numbers.shape[0]
        cdef const Value* cells
        cdef float power, total
        cdef Run new = self.runs[0]
        if values.shape[0] != count or values.shape[1] < WIDTH:
            raise ValueError("the arrays do not match")
        cdef Py_ssize_t[::1] labels = np.zeros(count, np.intp)
        for row in range(count):
            self.count += 1
            if self.used == 1 and row + 1 < count and 0 < numbers[row] - self.runs[0].number <= 2:
                if 0 < numbers[row + 1] - numbers[row] <= 2:  # Nothing will ask for its profile.
                    self.runs[0].number, self.runs[0].packets = numbers[row], self.count
                    continue
            new.number, new.born, new.heard, total = numbers[row], self.count, self.count, 1e-20
            for band in range(BANDS):
                cells, power = &values[row, 8 + 12 * band], 0  # The first word may be no CSI.
                for at in range(12):
                    power += <float>cells[at] * cells[at]
                new.profile[band], total = power, total + power / BANDS
            for band in range(BANDS):
                new.profile[band] = sqrtf(new.profile[band] / total)
            labels[row] = self.follow(&new, period).node
        return labels.base

    cdef Run* follow(self, Run* new, double period) noexcept:
        cdef Place run, last, best = NULL, kin = new, oldest = &self.runs[0]
        cdef Py_ssize_t at
        cdef double step, cost, least = INFINITY, nearest = INFINITY
        for at in range(self.used):
            run = &self.runs[at]
            step, cost = steps(run, new, period), distance(run, new)
            if cost + (run.packets < NEAR) < nearest:
                kin, nearest = run, cost + (run.packets < NEAR)
            if 0 < step <= 2 or fabs(step) <= NEAR and cost < ALIKE:
                if (cost := cost + STEP_COST * fabs(step - 1)) < least:
                    best, least = run, cost
            oldest = run if run.heard < oldest.heard else oldest
        if not best:
            new.node, new.packets, new.returns = kin.node, kin.packets + 1, 0
            best = oldest if self.used == MOST_RUNS else &self.runs[self.used]
            best[0], self.used = new[0], min(self.used + 1, MOST_RUNS)
            return best
        last = best
        for at in range(self.used):
            run = &self.runs[at]
            last = run if run.node == best.node and run.heard > last.heard else last
        if last != best:
            cost, step = distance(last, new), steps(best, new, period)
            ahead = 0 < steps(last, new, period) <= NEAR
            if ahead and cost < ALIKE:
                best = last
            else:
                best.returns = (best.returns + 1 + (cost > ALIKE)) * (0 < step <= 2)
            if not ahead and min(best.returns, last.returns) >= PROOF:
                run, self.nodes = best if best.born > last.born else last, self.nodes + 1
                run.node, run.packets = self.nodes, 0
        if steps(best, new, period) > 0:
            best.number, best.profile = new.number, new.profile
        best.heard, best.packets = self.count, best.packets + 1
        return best


cdef inline float distance(const Run* one, const Run* other) noexcept:
    cdef float total = 0
    cdef Py_ssize_t band
    for band in range(BANDS):
        total += fabs(one.profile[band] - other.profile[band])
    return total / BANDS


cdef inline double steps(const Run* run, const Run* new, double period) noexcept:
    cdef double step = new.number - run.number
    return step if fabs(step) < period / 2 else remainder(step, period)
