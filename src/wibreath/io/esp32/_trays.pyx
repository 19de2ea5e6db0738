# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False
"""Sorts binary packets into trays, from which they are decoded as arrays.

It decides nothing. `Receiver` judges the first packet of a kind and leaves a route, which then
takes each packet from the same peer that has the same size and the same constant header bytes.

A header is described by a letter for each byte: `=` is constant, `n` the sequence number, `t` the
time in microseconds, `d` the count of dropped packets, `r` the RSSI, and `.` of no use. Numbers
are little-endian. A final `+` says that a CRC-32 follows the values.
"""

cimport cython
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int8_t, uint8_t, uint32_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcmp, memcpy

import numpy as np

cdef enum:
    MAX_HEADER = 64
    MAX_ROUTES = 1 << 15  # of one header, since a file has no seconds to end them
    CRC_BYTES = 4
    CRC_OF_INTACT = 0x2144DF1C  # of any bytes that are followed by their own CRC-32

cdef enum:  # the numbers that a tray keeps for each packet
    ROW, STAMP_S, SEQUENCE, RSSI_DBM, ARRIVAL_S, NUMBERS

cdef struct Field:
    Py_ssize_t at, size


@cython.final
cdef class Header:
    cdef readonly Py_ssize_t size
    cdef readonly bint has_time
    cdef Py_ssize_t crc_bytes
    cdef uint8_t mask[MAX_HEADER]
    cdef Field sequence, time_us, dropped, rssi_dbm

    def __cinit__(self, str letters not None):
        self.size, self.crc_bytes = len(letters.rstrip("+")), CRC_BYTES * letters.endswith("+")
        if self.size > MAX_HEADER:
            raise ValueError("the header is too long")
        for at in range(self.size):
            self.mask[at] = 0xFF * (letters[at] == "=")
        self.sequence, self.time_us, self.dropped, self.rssi_dbm = [
            {"at": letters.find(own), "size": letters.count(own)} for own in "ntdr"
        ]
        self.has_time = self.time_us.size

    cdef bytes key(self, bytes packet):
        """What packets of one route have in common. None if it is too short."""
        cdef Py_ssize_t at, size = len(packet)
        cdef const uint8_t* data = packet
        cdef uint8_t key[MAX_HEADER + 8]  # and the size
        if size <= self.size + self.crc_bytes:
            return None
        for at in range(self.size):
            key[at] = data[at] & self.mask[at]
        memcpy(key + self.size, &size, sizeof(size))
        return key[:self.size + sizeof(size)]


cdef class Inbox:
    """What each packet tells of its board."""

    cdef public str host
    cdef public double heard_s
    cdef public long long dropped
    cdef long long packets


@cython.final
cdef class Tray:
    """Packets of one size, until they are taken. After that it is not used again."""

    cdef readonly Py_ssize_t count
    cdef char* rows
    cdef Py_ssize_t capacity, width
    cdef bint taken

    def __dealloc__(self):
        free(self.rows)

    def take(self):
        """The values, and rows of: place in the inbox, stamp, sequence number, RSSI and arrival."""
        cdef Py_ssize_t row, number
        cdef double numbers[NUMBERS]
        cdef const char* packet
        result = np.empty((self.count, self.width), np.int8), np.empty((NUMBERS, self.count))
        cdef int8_t[:, ::1] values = result[0]
        cdef double[:, ::1] columns = result[1]
        for row in range(self.count):
            packet = self.rows + row * (sizeof(numbers) + self.width)
            memcpy(numbers, packet, sizeof(numbers))
            memcpy(&values[row, 0], packet + sizeof(numbers), self.width)
            for number in range(NUMBERS):
                columns[number, row] = numbers[number]
        free(self.rows)
        self.rows, self.count, self.capacity, self.taken = NULL, 0, 0, True
        return result

    cdef int add(self, const double* numbers, const uint8_t* values, Py_ssize_t width) except -1:
        cdef Py_ssize_t head = NUMBERS * sizeof(double), size = head + width
        cdef char* rows
        if self.count and width != self.width:
            raise ValueError("the packets of a tray must have one size")
        if self.count == self.capacity:
            rows = <char*>realloc(self.rows, (2 * self.count + 8) * size)
            if rows == NULL:
                raise MemoryError
            self.rows, self.capacity, self.width = rows, 2 * self.count + 8, width
        memcpy(self.rows + self.count * size, numbers, head)
        memcpy(self.rows + self.count * size + head, values, width)
        self.count += 1
        return 0


@cython.final
cdef class Route:
    """Where packets of one kind go. `find_tray` is called whenever the last one has been taken."""

    cdef Header header
    cdef Inbox inbox
    cdef str host
    cdef object find_tray
    cdef Tray tray

    def __cinit__(self, Header header not None, Inbox inbox not None, str host, find_tray):
        self.header, self.inbox, self.host, self.find_tray = header, inbox, host, find_tray

    cpdef int add(self, bytes packet, double arrival_s) except -1:
        cdef const uint8_t* data = packet
        cdef Header header = self.header
        cdef Inbox inbox = self.inbox
        cdef Py_ssize_t width = len(packet) - header.size - header.crc_bytes
        cdef double numbers[NUMBERS]
        if width <= 0:
            raise ValueError("the packet has no values")
        if self.tray is None or self.tray.taken:
            self.tray = <Tray?>self.find_tray()
        numbers[ROW], numbers[ARRIVAL_S] = inbox.packets, arrival_s
        numbers[STAMP_S] = read(data, header.time_us) / 1e6
        numbers[SEQUENCE] = read(data, header.sequence)
        numbers[RSSI_DBM] = <int8_t>read(data, header.rssi_dbm) if header.rssi_dbm.size else NAN
        inbox.host, inbox.heard_s, inbox.packets = self.host, arrival_s, inbox.packets + 1
        if header.dropped.size:
            inbox.dropped = read(data, header.dropped)
        return self.tray.add(numbers, data + header.size, width)


@cython.final
cdef class Sorter:
    cdef dict routes  # by header, and then by peer and key
    cdef double until_s

    def __cinit__(self):
        self.routes, self.until_s = {}, -INFINITY

    def reset(self, double until_s):
        """Forget all routes. The next ones hold for packets that arrive before this time."""
        self.routes, self.until_s = {}, until_s

    def learn(self, str peer, bytes packet not None, Route route not None):
        cdef dict routes = self.routes.setdefault(route.header, {})
        if len(routes) >= MAX_ROUTES:
            routes.clear()
        routes[peer, route.header.key(packet)] = route

    def sort(self, chunks):
        """Go through the chunks, and yield each that is no datagram with a route."""
        cdef tuple fields
        for chunk in chunks:
            if not isinstance(chunk, tuple) or len(<tuple>chunk) != 5:
                raise TypeError("expected a Chunk")
            fields = <tuple>chunk
            if not (fields[1] and self.place(fields[1], fields[4], fields[2])):
                yield chunk

    def sort_frames(self, list frames not None, double arrival_s):
        """As `sort`, for the frames of a stream."""
        for frame in frames:
            if not self.place("", frame, arrival_s):
                yield frame

    cdef bint place(self, str peer, bytes packet, double arrival_s) except -1:
        cdef Header header
        cdef dict routes
        if not arrival_s < self.until_s:
            return False
        for header, routes in self.routes.items():
            route = routes.get((peer, header.key(packet)))
            if route is not None and (not header.crc_bytes or is_intact(packet, len(packet))):
                (<Route>route).add(packet, arrival_s)
                return True
        return False


def frames_like(bytes data not None, Py_ssize_t start, Py_ssize_t size, Py_ssize_t header_size):
    """The intact frames from `start` on, as long as they have the header of the first."""
    cdef const uint8_t* stream = data
    cdef Py_ssize_t at = start
    cdef list frames = []
    if start < 0 or not 0 < header_size <= size:
        raise ValueError("the sizes do not match")
    while size <= len(data) - at and not memcmp(stream + at, stream + start, header_size):
        if not is_intact(stream + at, size):
            break
        frames.append(stream[at:at + size])
        at += size
    return frames


cdef inline uint32_t read(const uint8_t* data, Field field) noexcept:
    cdef uint32_t value = 0
    cdef Py_ssize_t at
    for at in range(min(field.size, 4)):
        value |= <uint32_t>data[field.at + at] << 8 * at
    return value


cdef uint32_t CRC_STEPS[8][256]  # what a byte adds, by how many bytes follow it


cdef void make_crc_steps() noexcept:
    cdef uint32_t byte, crc, following, _
    for byte in range(256):
        crc = byte
        for following in range(8):
            for _ in range(8):
                crc = crc >> 1 ^ (crc & 1) * 0xEDB88320U
            CRC_STEPS[following][byte] = crc


cdef bint is_intact(const uint8_t* data, Py_ssize_t size) noexcept:
    """zlib's checksum, eight bytes at a time, since Python does not lend its zlib to C."""
    cdef uint32_t crc = 0xFFFFFFFFU, before
    cdef Py_ssize_t at
    while size >= 8:
        before, crc = crc, 0
        for at in range(4):
            crc ^= CRC_STEPS[7 - at][data[at] ^ <uint8_t>(before >> 8 * at)]
            crc ^= CRC_STEPS[3 - at][data[4 + at]]
        data, size = data + 8, size - 8
    for at in range(size):
        crc = crc >> 8 ^ CRC_STEPS[0][data[at] ^ <uint8_t>crc]
    return ~crc == CRC_OF_INTACT


make_crc_steps()
