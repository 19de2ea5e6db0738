# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False
"""Tells senders or antennas that take turns apart, by the shape of their channels.

This is online clustering. A room changes a channel gradually, and noise scatters it at random.
Only taking turns makes it jump between two steady shapes, and back, with no packet in between.
Until that has been seen, every shape has the same label.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrtf
from libc.string cimport memset

import numpy as np

cdef enum:
    BANDS = 8
    MOST_ANTENNAS = 4
    MOST_SHAPES = 8
    STEADY = 8  # packets that make a shape more than noise, and over which it is averaged
    RECENT = 128  # packets

# Distances are mean squares of relative amplitudes.
cdef float JUMP = 5, LEAST_JUMP = 0.03 ** 2  # times the noise, and absolutely
cdef float UNLIKE_METADATA = 3  # multiplies a distance where the marks or strengths differ too
cdef float OTHER_STRENGTH_DB = 15
cdef float CATCHMENT = 0.2  # of its distance from the main shape, since a weak sender is noisy
cdef float MIDDLE = 0.42, CLOSE = 0.1  # of a jump
cdef float CLOSE_SHARE = 0.6  # allows for three that take turns
cdef float HARMFUL = 5  # times the noise's power at low frequencies, where breathing lies
cdef double ABRUPT_S = 0.25, SETTLING_S = 3
cdef double FORGET_S = 15  # longer than the slowest breath

cdef struct Shape:
    float profile[BANDS * MOST_ANTENNAS]
    double rssi_dbm, mark, heard_s
    double slow_power  # the sum of the squares of its turns' lengths
    Py_ssize_t label, born, packets, switches


@cython.final
cdef class Shapes:
    """Judges by these of each packet's tones."""

    cdef const Py_ssize_t[::1] tones
    cdef Shape shapes[MOST_SHAPES]
    cdef Shape recent[RECENT]
    cdef Shape* latest
    cdef Py_ssize_t least_tones, antennas, count, turn_packets
    cdef float noise, jump, weight
    cdef double stamp, now_s, turn_began_s, moving_until_s

    def __cinit__(self, tones):
        self.tones, self.least_tones = tones, 1 + tones.astype(np.uint32).max(initial=0)
        self.latest = &self.shapes[0]

    def label(
        self,
        const float complex[:, :, ::1] csi not None,
        const double[:] stamps not None,
        const double[:] rssi_dbm,
        const double[:] marks,
    ):
        """A number for each packet's sender or antenna. The last two arguments may be None."""
        cdef Py_ssize_t row, antenna, count = csi.shape[0]
        cdef bint has_rssi = rssi_dbm is not None, has_marks = marks is not None
        cdef double step_s, turn_s
        cdef Shape* packet
        if csi.shape[2] < self.least_tones or stamps.shape[0] != count or (
            has_rssi and rssi_dbm.shape[0] != count or has_marks and marks.shape[0] != count
        ):
            raise ValueError("the arrays do not match")
        result = np.zeros(count, np.intp)
        cdef Py_ssize_t[::1] labels = result
        self.antennas = min(csi.shape[1], MOST_ANTENNAS)
        self.weight = 1.0 / BANDS / max(self.antennas, 1)
        for row in range(count if self.antennas and self.tones.shape[0] >= BANDS else 0):
            step_s, self.stamp = stamps[row] - self.stamp, stamps[row]
            turn_s = self.now_s - self.turn_began_s
            self.now_s += min(max(step_s, 0), ABRUPT_S)
            packet = self.earlier(0)
            packet.rssi_dbm = rssi_dbm[row] if has_rssi else 0
            packet.mark = marks[row] if has_marks else 0
            for antenna in range(self.antennas):
                self.measure(<const float*>&csi[row, antenna, 0], packet.profile + BANDS * antenna)
            if self.count < 64 or self.count % 23 < 8:  # Later, a third of the packets will do.
                self.learn_noise(packet)
            # A gap could hide a gradual change, unless the turn before it was steady for longer.
            self.join(self.find(packet), packet, 0 <= step_s <= max(ABRUPT_S, turn_s / 2))
            labels[row] = packet.label = self.latest.label
            self.count += 1
        return result

    cdef inline Shape* earlier(self, Py_ssize_t packets) noexcept:
        return &self.recent[(self.count + RECENT - packets) % RECENT]

    cdef void learn_noise(self, const Shape* packet) noexcept:
        """Follow the median, quickly at first. Two packets back suits senders that alternate."""
        cdef float rate = 1.06 if self.count >= 64 else 1 + 2.0 / max(self.count, 1)
        cdef float change = 0.62 * min(  # which is the noise's own power, if it is white
            self.distance(packet, self.earlier(1)), self.distance(packet, self.earlier(2))
        )
        self.noise = self.noise * rate if change > self.noise else self.noise / rate
        self.noise = max(self.noise if self.count > 2 else min(change, LEAST_JUMP), LEAST_JUMP / 36)
        self.jump = max(JUMP * self.noise, LEAST_JUMP)

    cdef Shape* find(self, const Shape* packet) noexcept:
        """The nearest shape. If that is far, a new one in place of the least known."""
        cdef Shape* nearest = self.latest
        cdef Shape* main = &self.shapes[0]
        cdef Shape* worst = &self.shapes[0]
        cdef Shape* shape
        cdef float distance, least = INFINITY
        cdef Py_ssize_t at, label
        if nearest.packets and self.distance(nearest, packet) < 0.4 * self.jump:
            return nearest  # The usual case needs no search.
        for at in range(MOST_SHAPES):
            shape = &self.shapes[at]
            shape.packets *= self.now_s - shape.heard_s <= FORGET_S
            if shape.packets and (distance := self.distance(shape, packet)) < least:
                nearest, least = shape, distance
        for at in range(MOST_SHAPES * (least > self.jump)):
            shape = &self.shapes[at]
            main = shape if shape.packets > main.packets else main
            worst = shape if worth(shape) < worth(worst) else worst
        if least <= self.jump or least <= CATCHMENT * self.distance(nearest, main):
            return nearest
        if worst.packets > 2:  # Only movement makes so many shapes that are no mere outliers.
            self.moving_until_s = self.now_s + SETTLING_S
        label = nearest.label
        worst[0] = packet[0]
        worst.label, worst.born = label, self.count
        return worst

    cdef void join(self, Shape* shape, const Shape* packet, bint abrupt) noexcept:
        cdef Shape* left = self.latest
        cdef Py_ssize_t at
        shape.packets += 1
        cdef float weight = <float>1 / min(shape.packets, STEADY)
        for at in range(BANDS * self.antennas):
            shape.profile[at] += weight * (packet.profile[at] - shape.profile[at])
        shape.rssi_dbm, shape.heard_s, self.latest = packet.rssi_dbm, self.now_s, shape
        self.turn_packets = self.turn_packets + 1 if shape == left else 1
        shape.slow_power += 2 * self.turn_packets - 1
        if shape != left and shape.packets > 1:
            self.turn_began_s = self.now_s if left.packets > 1 else self.turn_began_s
            if shape.packets < left.packets:
                self.compare(left, shape, abrupt)
            elif left.packets:
                self.compare(shape, left, abrupt)

    cdef void compare(self, Shape* greater, Shape* lesser, bint abrupt) noexcept:
        """After a switch, forget the lesser shape or add to the proof that it is another's."""
        cdef float distance = self.distance(greater, lesser)
        cdef bint on_trial = lesser.label == greater.label and lesser.packets >= STEADY
        cdef Py_ssize_t at, taken = 0, span = self.count - lesser.born + RECENT
        if distance < self.jump or (on_trial and not self.are_apart(greater, lesser, distance)):
            lesser.packets, self.latest = 0, greater
            return
        lesser.switches += abrupt * (1 + (lesser.mark != greater.mark))
        if self.distance(self.earlier(0), self.earlier(1)) < distance / 2:
            lesser.switches = 0  # The channel drifted from one to the other.
        if on_trial and lesser.switches > 1 and self.now_s >= self.moving_until_s:
            if lesser.slow_power * distance > HARMFUL * self.noise * span:
                for at in range(MOST_SHAPES):
                    taken |= (self.shapes[at].packets > 0) << self.shapes[at].label
                lesser.label = 0
                while taken >> lesser.label & 1:
                    lesser.label += 1

    cdef bint are_apart(self, const Shape* one, const Shape* other, float distance) noexcept:
        """Whether their label's recent packets keep close to two shapes, with none in between."""
        cdef Py_ssize_t at, count = 0, close = 0
        cdef float near, far
        for at in range(min(self.count, RECENT)):
            if self.recent[at].label == one.label:
                near = self.distance(one, &self.recent[at])
                far = self.distance(other, &self.recent[at])
                near, far = min(near, far), max(near, far)
                if far - near < MIDDLE * distance and far < distance / 2 + 2 * self.noise:
                    return False
                count, close = count + 1, close + (near < CLOSE * distance + 3 * self.noise)
        return close > CLOSE_SHARE * count

    cdef inline float distance(self, const Shape* one, const Shape* other) noexcept:
        cdef Py_ssize_t antenna, band, at
        cdef float[BANDS] squares
        cdef float total = 0
        for antenna in range(self.antennas):
            for band in range(BANDS):
                at = BANDS * antenna + band
                squares[band] = one.profile[at] - other.profile[at]
                squares[band] *= squares[band]
            total += add_up(squares)
        if one.mark != other.mark or fabs(one.rssi_dbm - other.rssi_dbm) > OTHER_STRENGTH_DB:
            total *= UNLIKE_METADATA
        return total * self.weight

    cdef inline void measure(self, const float* parts, float* profile) noexcept:
        """The amplitude in each band, relative to that in all. A few tones may be left over."""
        cdef Py_ssize_t band, at, width = self.tones.shape[0] // BANDS
        cdef const float* tone
        cdef float[2 * BANDS] squares
        cdef float[BANDS] power
        memset(squares, 0, sizeof(squares))
        for at in range(width):  # The bands are the inner loop, so that they are summed in vectors.
            for band in range(BANDS):
                tone = parts + 2 * self.tones[band * width + at]
                squares[2 * band] += tone[0] * tone[0]
                squares[2 * band + 1] += tone[1] * tone[1]
        for band in range(BANDS):
            power[band] = squares[2 * band] + squares[2 * band + 1]
        cdef float scale = BANDS / (add_up(power) + <float>1e-30)
        for band in range(BANDS):
            profile[band] = sqrtf(power[band] * scale)


cdef inline float add_up(const float* bands) noexcept:
    """In pairs, which a processor can do side by side."""
    cdef float even = (bands[0] + bands[4]) + (bands[2] + bands[6])
    return even + ((bands[1] + bands[5]) + (bands[3] + bands[7]))


cdef inline double worth(const Shape* shape) noexcept:
    return 2 * FORGET_S * min(shape.packets, STEADY) + shape.heard_s if shape.packets else -1
