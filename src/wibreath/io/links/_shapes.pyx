# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False
"""Tells senders or antennas that take turns apart, by the shape of their channels.

A room changes a channel gradually, and noise scatters it at random. Only taking turns makes it
jump from one steady shape to another and back, again and again. Until that has been seen, every
shape has the same label.
"""

from libc.math cimport INFINITY, fabsf, sqrtf

import numpy as np

cdef enum:
    BANDS = 8
    MOST_ANTENNAS = 4
    MOST_SHAPES = 8
    STEADY = 8  # packets that make a shape more than noise
    AVERAGED = 8  # packets
    RECENT = 128  # packets

# Distances are mean squares of relative amplitudes. The factors multiply the usual distance.
cdef float QUIETEST = 0.005 ** 2
cdef float MATCH = 6
cdef float JUMP = 12, LEAST_JUMP = 0.03 ** 2, SMALL_JUMP = 0.2 ** 2
cdef float JUMP_BETWEEN_STRANGERS = 3  # whose marks or strengths differ too
cdef float CLOSE = 0.3 ** 2, BETWEEN = 0.7 ** 2  # of a jump
cdef float CLOSE_SHARE = 0.45  # allows for four that take turns
cdef float RARE_SHARE = 0.08
cdef float OTHER_STRENGTH_DB = 15
cdef float PROOF = 0.75  # a jump times the packets that made it
cdef double ABRUPT_S = 0.25, SHORTEST_BREATH_S = 0.85
cdef double SETTLING_S = 3
cdef double FORGET_S = 15  # longer than the slowest breath

cdef struct Shape:
    float profile[BANDS * MOST_ANTENNAS]
    float rssi_dbm, mark
    double heard_s, visited_s, period_s
    bint regular
    Py_ssize_t born, packets, visits, returns, label


cdef class Shapes:
    cdef Shape shapes[MOST_SHAPES]
    cdef Shape* latest
    cdef Shape recent[RECENT]
    cdef Shape packet
    cdef Py_ssize_t antennas, count, most_packets
    cdef float usual, weight
    cdef double stamp, moving_until_s

    def label(
        self,
        const float complex[:, :, ::1] csi,
        const Py_ssize_t[::1] tones,
        const double[:] stamps,
        const float[:] rssi_dbm,
        const float[:] marks,
    ):
        """A number for each packet's sender or antenna, judged on these tones."""
        cdef Py_ssize_t row, antenna, antennas = min(csi.shape[1], MOST_ANTENNAS)
        cdef double step_s
        if not csi.shape[0] == stamps.shape[0] == rssi_dbm.shape[0] == marks.shape[0]:
            raise ValueError("the arrays do not match")
        for row in range(tones.shape[0]):
            if not 0 <= tones[row] < csi.shape[2]:
                raise IndexError("a tone lies outside the packet")
        result = np.zeros(csi.shape[0], np.intp)
        cdef Py_ssize_t[::1] labels = result
        self.antennas, self.weight = antennas, 1.0 / BANDS / max(antennas, 1)
        for row in range(csi.shape[0] if antennas and tones.shape[0] >= BANDS else 0):
            step_s, self.stamp = stamps[row] - self.stamp, stamps[row]
            self.packet.heard_s += min(max(step_s, 0), ABRUPT_S)
            for antenna in range(antennas):
                measure(
                    <const float*>&csi[row, antenna, 0],
                    &tones[0],
                    tones.shape[0],
                    self.packet.profile + BANDS * antenna,
                )
            self.packet.rssi_dbm, self.packet.mark = rssi_dbm[row], marks[row]
            labels[row] = self.place(0 <= step_s <= ABRUPT_S)
        return result

    cdef Py_ssize_t place(self, bint abrupt) noexcept:
        cdef float distance = INFINITY
        cdef Shape* shape = self.latest
        # The usual case needs no search.
        if shape and shape.packets >= self.most_packets and not are_strangers(shape, &self.packet):
            distance = self.distance(shape, &self.packet)
        if not distance <= MATCH * self.usual:
            shape = self.search(&distance)
        cdef bint matches = distance <= MATCH * self.usual
        matches = matches and not are_strangers(shape, &self.packet)
        if shape:
            self.learn_usual(distance)
        self.recent[self.count % RECENT] = self.packet
        self.count += 1
        if not matches:
            shape = self.add(shape.label if shape else 0)
        else:
            self.absorb(shape)
            if abrupt and shape != self.latest:
                self.note_return(shape, self.latest)
        self.latest = shape
        return shape.label

    cdef Shape* search(self, float* found_distance) noexcept:
        """The nearest shape. Of those that match, the best known, so that its doubles fade away."""
        cdef Shape* shape
        cdef Shape* found = NULL
        cdef double distance, cost, least = INFINITY
        cdef Py_ssize_t at
        self.most_packets = 0
        for at in range(MOST_SHAPES):
            shape = &self.shapes[at]
            if self.packet.heard_s - shape.heard_s > FORGET_S:
                shape.packets = 0
            if shape.packets:
                distance = self.distance(shape, &self.packet)
                cost = -1 + 1.0 / shape.packets if distance <= MATCH * self.usual else distance
                cost += 100 * are_strangers(shape, &self.packet)
                self.most_packets = max(self.most_packets, shape.packets)
                if cost < least:
                    found, least, found_distance[0] = shape, cost, distance
        if not found:
            found_distance[0] = INFINITY
        return found

    cdef void learn_usual(self, float distance) noexcept:
        """Follow the median, quickly at first."""
        cdef float rate = 1.05 if self.count >= 40 else 1 + 2.0 / (1 + self.count)
        if not self.usual:
            self.usual = min(distance, LEAST_JUMP)
        self.usual = max(self.usual * (rate if distance > self.usual else 1 / rate), QUIETEST)

    cdef void absorb(self, Shape* shape) noexcept:
        cdef Py_ssize_t at
        shape.packets += 1
        cdef float weight = <float>1 / min(shape.packets, AVERAGED)
        for at in range(BANDS * self.antennas):
            shape.profile[at] += weight * (self.packet.profile[at] - shape.profile[at])
        shape.rssi_dbm, shape.heard_s = self.packet.rssi_dbm, self.packet.heard_s

    cdef Shape* add(self, Py_ssize_t label) noexcept:
        """In place of the least known shape, or else of the longest unheard."""
        cdef Shape* worst = &self.shapes[0]
        cdef Py_ssize_t at
        for at in range(1, MOST_SHAPES):
            if worth(&self.shapes[at]) < worth(worst):
                worst = &self.shapes[at]
        if worst.packets >= STEADY:  # Only movement makes so many.
            self.moving_until_s = self.packet.heard_s + SETTLING_S
        worst[0] = self.packet
        worst.born = self.count
        worst.packets, worst.label, worst.visited_s = 1, label, worst.heard_s
        return worst

    cdef void note_return(self, Shape* shape, Shape* left) noexcept:
        cdef Shape* lesser = shape if shape.packets < left.packets else left
        cdef Shape* main = left if lesser == shape else shape
        cdef bint strangers = are_strangers(shape, left)
        if not self.is_jump(shape, left):
            return
        cdef double period_s = shape.heard_s - shape.visited_s
        shape.regular = period_s > SHORTEST_BREATH_S and fabsf(shape.period_s / period_s - 1) < 0.1
        shape.visited_s, shape.period_s = shape.heard_s, period_s
        shape.visits += 1
        shape.returns += 1
        if shape.label != left.label:
            return
        if not (strangers and self.has_strangers(main)):
            if lesser.packets < STEADY or not left.returns or shape.heard_s < self.moving_until_s:
                return
            if not self.are_apart(main, lesser):
                lesser.packets, lesser.returns = 1, 0  # Its proof starts afresh.
                return
            if not (strangers or self.matters(main, lesser)):
                return
        self.part(main, lesser)

    cdef void part(self, const Shape* main, Shape* lesser) noexcept:
        """Give the lesser shape a new label, and with it the others of the same stranger."""
        cdef Py_ssize_t at, label = 0, taken = 0
        for at in range(MOST_SHAPES):
            taken |= (self.shapes[at].packets > 0) << self.shapes[at].label
        while taken >> label & 1:
            label += 1
        lesser.label = label
        for at in range(MOST_SHAPES if are_strangers(main, lesser) else 0):
            if self.shapes[at].label == main.label and not are_strangers(lesser, &self.shapes[at]):
                self.shapes[at].label = label

    cdef bint is_jump(self, const Shape* one, const Shape* other) noexcept:
        cdef float factor = JUMP_BETWEEN_STRANGERS if are_strangers(one, other) else JUMP
        return self.distance(one, other) > max(factor * self.usual, LEAST_JUMP)

    cdef bint has_strangers(self, const Shape* main) noexcept:
        """Whether recent strangers are unlike a shape, however unsteady, and the rest like it."""
        cdef Py_ssize_t at, strangers = 0, unlike = 0, like = 0, count = min(self.count, RECENT)
        if main.packets < STEADY or main.returns < 4:
            return False
        for at in range(count):
            if are_strangers(main, &self.recent[at]):
                strangers += 1
                unlike += self.is_jump(main, &self.recent[at])
            else:
                like += self.distance(main, &self.recent[at]) < MATCH * self.usual
        return unlike >= max(STEADY, 0.9 * strangers) and like >= 0.75 * (count - strangers)

    cdef bint are_apart(self, const Shape* one, const Shape* other) noexcept:
        """Whether recent packets keep close to two shapes, and none lies between them."""
        cdef Py_ssize_t at, close = 0, count = min(self.count, RECENT)
        cdef float near, far, jump = self.distance(one, other)
        for at in range(count):
            near, far = self.distance(one, &self.recent[at]), self.distance(other, &self.recent[at])
            near, far = min(near, far), max(near, far)
            if far < BETWEEN * jump:
                return False
            close += near < CLOSE * jump
        return close > CLOSE_SHARE * count

    cdef bint matters(self, const Shape* main, const Shape* lesser) noexcept:
        """A small jump needs much proof, unless it keeps time as breathing does.

        If it is rare, it is no worse than noise.
        """
        cdef float jump = self.distance(main, lesser)
        if lesser.regular and lesser.packets >= 2 * lesser.visits:
            return True
        if jump < SMALL_JUMP and lesser.packets < RARE_SHARE * (self.count - lesser.born):
            return False
        return lesser.packets * jump > PROOF or lesser.packets >= RECENT / 2

    cdef inline float distance(self, const Shape* one, const Shape* other) noexcept:
        cdef Py_ssize_t antenna, band, at
        cdef float[BANDS] own
        cdef float total = 0
        for antenna in range(self.antennas):
            for band in range(BANDS):
                at = BANDS * antenna + band
                own[band] = one.profile[at] - other.profile[at]
                own[band] *= own[band]
            total += add_up(own)
        return total * self.weight


cdef inline float add_up(const float* bands) noexcept:
    """In pairs, which a processor can do side by side."""
    cdef float even = (bands[0] + bands[4]) + (bands[2] + bands[6])
    return even + ((bands[1] + bands[5]) + (bands[3] + bands[7]))


cdef inline bint are_strangers(const Shape* one, const Shape* other) noexcept:
    return one.mark != other.mark or fabsf(one.rssi_dbm - other.rssi_dbm) > OTHER_STRENGTH_DB


cdef inline double worth(const Shape* shape) noexcept:
    return 2 * FORGET_S * min(shape.packets, STEADY) + shape.heard_s if shape.packets else -1


cdef inline void measure(
    const float* parts, const Py_ssize_t* tones, Py_ssize_t count, float* profile
) noexcept:
    """The amplitude in each band, relative to that in all. The last few tones may be left out."""
    cdef Py_ssize_t band, at, width = count // BANDS
    cdef const float* tone
    cdef float[BANDS] power
    cdef float real, imaginary
    for band in range(BANDS):
        real = imaginary = 0
        for at in range(band * width, (band + 1) * width):
            tone = parts + 2 * tones[at]
            real += tone[0] * tone[0]
            imaginary += tone[1] * tone[1]
        power[band] = real + imaginary
    cdef float scale = BANDS / (add_up(power) + <float>1e-30)
    for band in range(BANDS):
        profile[band] = sqrtf(power[band] * scale)
