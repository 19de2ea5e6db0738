# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False
"""Follows a device's clock through wraps, restarts and corrupt stamps, a packet at a time.

One odd stamp cannot be told from a gap or a reboot until later packets have either followed it or
gone back to the old time. Only such packets wait; an ordinary one passes at once.
"""

cimport cython
from libc.math cimport NAN, fabs, floor, isnan
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

import numpy as np

cdef enum:
    WITNESSES = 8  # later packets that are asked about a long jump
    REMEMBERED = 1024  # packets, to know a repeated block from a reboot
    HELD_OVER = 16  # packets after a silence that may date from before it

cdef double ORDINARY_S = 0.1  # a step that is believed at once
cdef double SHORT_S = 1  # forward, one later packet confirms it; backward, the packet is only late
cdef double NEAR_S = 10
cdef double LONGEST_GAP_AT_WRAP_S = 120  # a longer one is more likely a reboot
cdef double LONGEST_GAP_S = 86_400  # a longer one is the clock being set
cdef double RESTART_S = 0.1  # stands for the time that a reboot took, unless the host knows
cdef double SILENCE_S = 2  # by the host's clock, in whole seconds so that batching cannot matter
cdef double LONGEST_LAG_S = 30  # less may be a backlog that is about to arrive
cdef str WAIT = "wait"


@cython.final
cdef class DeviceClock:
    cdef object rejected
    cdef double[REMEMBERED] stamps
    cdef uint64_t[REMEMBERED] hashes
    cdef Py_ssize_t[REMEMBERED] unhashed  # 1 + the row in `csi`, while the hash is still to be made
    cdef const float complex[:, :, :] csi
    cdef const double[:] given
    cdef Py_ssize_t count, held_over
    cdef double stamp, arrival_s, t  # of the latest packet
    cdef double anchor_stamp, anchor_t  # since the latest wrap or restart
    cdef double wrap_s, due_t

    def __cinit__(self, rejected):
        self.rejected, self.stamp, self.arrival_s = rejected, NAN, NAN

    def place(self, packets, bint final):
        """The times of the packets that need not wait, with NaN if dropped, and restarts' rows."""
        self.wrap_s, self.csi, self.given = packets.wrap_s or 0, packets.csi, packets.stamps
        cdef const double[:] arrivals_s = packets.arrival_s
        cdef Py_ssize_t row, done = 0, count = self.given.shape[0]
        cdef bint live = arrivals_s is not None
        if self.csi.shape[0] != count or not self.csi.shape[1] or live and len(arrivals_s) != count:
            raise ValueError("the arrays do not match")
        for row in range(count if self.wrap_s else 0):
            if not 0 <= self.given[row] < self.wrap_s:
                self.given = packets.stamps % self.wrap_s
                break
        result, restarts = np.empty(count), []
        cdef double[::1] t = result
        while done < count and (verdict := self.judge(done, final)) is not WAIT:
            if verdict is not None:
                self.rejected[verdict] += 1
            elif self.accept(done, floor(arrivals_s[done]) if live else 0):
                restarts.append(packets.rows[done])
            t[done], done = self.t if verdict is None else NAN, done + 1
        for row in range(max(self.count - min(done, REMEMBERED), 0), self.count):
            self.remembered_hash(row % REMEMBERED)
        self.csi = self.given = None
        return result[:done], restarts

    cdef inline double step(self, double before, double after) noexcept:
        cdef double step = after - before
        if self.wrap_s and step + self.wrap_s <= min(LONGEST_GAP_AT_WRAP_S, 0.9 * self.wrap_s):
            return step + self.wrap_s
        return step - self.wrap_s if self.wrap_s and self.wrap_s - step < SHORT_S else step

    cdef inline str judge(self, Py_ssize_t row, bint final):
        """None to accept a packet, WAIT for more, or else the reason to drop it."""
        cdef double stamp = self.given[row], step = self.step(self.stamp, stamp)
        cdef Py_ssize_t at, stop = row + 1 + (1 if 0 < step <= SHORT_S else WITNESSES)
        cdef bint followed = 0 <= step <= NEAR_S
        for at in range(min(self.count, REMEMBERED) if step <= 0 else 0):
            if self.stamps[at] == stamp and self.remembered_hash(at) == self.hash_of(row):
                return "duplicate"
        if -SHORT_S < step < 0:
            return "out of order"
        if 0 <= step <= ORDINARY_S or not self.count:
            return None
        if stop > self.given.shape[0] and not final:
            return WAIT
        for at in range(row + 1, min(stop, self.given.shape[0])):
            if 0 < self.step(self.stamp, self.given[at]) < (step if step > 0 else NEAR_S):
                return "corrupt timestamp"
            followed |= 0 <= self.step(stamp, self.given[at]) <= NEAR_S
        return None if followed else "corrupt timestamp"

    cdef inline bint accept(self, Py_ssize_t row, double arrival_s) noexcept:
        """Move on to this packet. True if the device's clock has restarted."""
        cdef double stamp = self.given[row], step = self.step(self.stamp, stamp), lag_s
        cdef Py_ssize_t at = self.count % REMEMBERED
        cdef bint restarted = step < 0 or step > LONGEST_GAP_S
        if restarted or stamp < self.stamp or isnan(step):
            self.anchor_stamp = stamp
            self.anchor_t = 0 if isnan(step) else self.t + (RESTART_S if restarted else step)
        # A board cannot tell how long it was off, or how often its clock wrapped, but the host can.
        if arrival_s - self.arrival_s >= SILENCE_S:
            self.due_t, self.held_over = self.t + arrival_s - self.arrival_s, HELD_OVER
        if self.held_over:
            self.held_over = 0 if restarted else self.held_over - 1
            lag_s = self.due_t - (stamp - self.anchor_stamp + self.anchor_t)
            if not self.held_over and lag_s > (0 if restarted else LONGEST_LAG_S):
                self.anchor_stamp, self.anchor_t = stamp, self.due_t
        self.stamps[at], self.unhashed[at] = stamp, 1 + row
        self.stamp, self.arrival_s, self.count = stamp, arrival_s, self.count + 1
        self.t = stamp - self.anchor_stamp + self.anchor_t
        return restarted

    cdef inline uint64_t remembered_hash(self, Py_ssize_t at) noexcept:
        if self.unhashed[at]:
            self.hashes[at], self.unhashed[at] = self.hash_of(self.unhashed[at] - 1), 0
        return self.hashes[at]

    cdef uint64_t hash_of(self, Py_ssize_t row) noexcept:
        """Of eight tones, clear of any nulls at the edge and at DC."""
        cdef Py_ssize_t tone, first = max(self.csi.shape[2] - 8, 0) // 4
        cdef uint64_t bits, mixed = 0
        for tone in range(first, min(first + 8, self.csi.shape[2])):
            memcpy(&bits, &self.csi[row, 0, tone], 8)
            mixed = (mixed ^ mixed >> 32 ^ bits) * 0x9E3779B97F4A7C15ULL
        return mixed


def count_steps(double before, const double[:] sequence not None, double longest):
    """Of the steps between sequence numbers that are under `longest`: count, sum and shortest.

    Steps back are kept, so that those of a late packet cancel out.
    """
    cdef Py_ssize_t row, count = 0, total = 0
    cdef double step, shortest = longest
    for row in range(sequence.shape[0]):
        step, before = sequence[row] - before, sequence[row]
        if 1 <= fabs(step) < longest:
            count, total, shortest = count + 1, total + <Py_ssize_t>step, min(shortest, fabs(step))
    return count, total, int(shortest)
