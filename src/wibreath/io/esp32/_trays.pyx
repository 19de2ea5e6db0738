# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False
"""Sorts binary packets into trays, from which they are decoded as arrays.

It decides nothing. `Receiver` judges the first packet of a kind and leaves a route, which then
takes each packet from the same peer that has the same size and the same constant header bytes.
Plain text from one peer is a kind too.

A header is described by a letter for each byte: `=` is constant, `n` the sequence number, `t` the
time in microseconds, `d` the count of dropped packets, `r` the RSSI, and `.` of no use. Numbers
are little-endian. A final `+` says that a CRC-32 follows the values.
"""

cimport cython
from cpython.bytearray cimport PyByteArray_Resize
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int8_t, uint8_t, uint32_t
from libc.string cimport memcmp, memcpy

import re

import numpy as np

from wibreath.io.esp32.peers import Chunks

cdef enum:
    MAX_HEADER = 64
    MAX_ROUTES = 1 << 13  # of one header
    CRC_BYTES = 4
    CRC_OF_INTACT = 0x2144DF1C  # of any bytes that are followed by their own CRC-32

cdef enum:  # the numbers that a tray keeps for each packet
    ROW, STAMP_S, SEQUENCE, RSSI_DBM, ARRIVAL_S, NUMBERS

ROW_START = re.compile(rb"CSI_DATA,|\d{13},").match
WORD = re.compile(rb"[A-Za-z{]|\d{13},").match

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

    cdef bytes key(self, const uint8_t* data, Py_ssize_t size):
        """What packets of one route have in common. None if it is too short."""
        cdef Py_ssize_t at
        cdef uint8_t key[MAX_HEADER + 8]  # and the size
        if size <= self.size + self.crc_bytes:
            return None
        for at in range(self.size):
            key[at] = data[at] & self.mask[at]
        memcpy(key + self.size, &size, sizeof(size))
        return key[:self.size + sizeof(size)]


cdef class Inbox:
    """One board's input since it was last decoded. While there is any, it is among the `busy`."""

    cdef public str name
    cdef public str host  # the address that its datagrams come from
    cdef public double heard_s  # on the host's monotonic clock
    cdef public long long dropped  # packets that it heard but could not pass on, where it says
    cdef public long long waiting  # packets, or pieces of text
    cdef long long packets
    cdef public dict trays
    cdef public list text
    cdef dict busy
    cdef bint in_row  # whether its last datagram of text had no line ending
    cdef bint has_lines  # whether any had one

    def __init__(self, str name not None, dict busy not None):
        self.name, self.host, self.busy, self.trays, self.text = name, "", busy, {}, []

    cpdef int hear(self, str host, double arrival_s) except -1:
        """Call it before anything is added."""
        if not self.waiting:
            self.busy[self.name] = self
        self.host, self.heard_s, self.waiting = host, arrival_s, self.waiting + 1
        return 0

    cdef int add_text(self, bytes datagram) except -1:
        """It is a piece of a stream, or a row that has no line ending."""
        self.has_lines = self.has_lines or b"\n" in datagram
        if self.in_row and (ROW_START if self.has_lines else WORD)(datagram):
            self.text.append(b"\n")
        self.text.append(datagram)
        self.in_row = not datagram.endswith(b"\n")
        return 0


@cython.final
cdef class Tray:
    """Packets of one size, until they are taken. After that it is not used again."""

    cdef bytearray values, numbers
    cdef Py_ssize_t count, width
    cdef bint taken

    def __cinit__(self):
        self.values, self.numbers = bytearray(), bytearray()

    def take(self):
        """The values, and rows of: place in the inbox, stamp, sequence number, RSSI and arrival."""
        self.taken = True
        values = np.ndarray((self.count, self.width), np.int8, self.values)
        return values, np.ndarray((self.count, NUMBERS), float, self.numbers).T.copy()

    cdef int add(self, const double* numbers, const uint8_t* values, Py_ssize_t width) except -1:
        put_row(self.numbers, self.count, numbers, NUMBERS * sizeof(double))
        put_row(self.values, self.count, values, width)
        self.count, self.width = self.count + 1, width
        return 0


cdef inline int put_row(bytearray rows, Py_ssize_t row, const void* data, size_t size) except -1:
    if (row + 1) * size > <size_t>len(rows):
        PyByteArray_Resize(rows, (2 * row + 64) * size)
    memcpy(<char*>rows + row * size, data, size)
    return 0


@cython.final
cdef class Route:
    """Where one peer's packets of one kind go. Text has the kind None."""

    cdef Header header
    cdef Inbox inbox
    cdef str host
    cdef object kind
    cdef Tray tray

    def __cinit__(self, Inbox inbox not None, kind):
        self.inbox, self.host, self.kind = inbox, inbox.host, kind
        self.header = None if kind is None else kind.header

    def add(self, bytes packet not None):
        """Add the packet that its board was just heard with."""
        self.store(packet, len(packet))

    cdef int store(self, const uint8_t* data, Py_ssize_t size) except -1:
        cdef Header header = self.header
        cdef Inbox inbox = self.inbox
        cdef double numbers[NUMBERS]
        if header is None:
            return inbox.add_text(data[:size])
        if size <= header.size + header.crc_bytes:
            raise ValueError("the packet has no values")
        if self.tray is None or self.tray.taken:
            self.tray = <Tray?>inbox.trays.setdefault(self.kind, Tray())
        numbers[ROW], numbers[ARRIVAL_S] = inbox.packets, inbox.heard_s
        numbers[STAMP_S] = read(data, header.time_us) / 1e6
        numbers[SEQUENCE] = read(data, header.sequence)
        numbers[RSSI_DBM] = <int8_t>read(data, header.rssi_dbm) if header.rssi_dbm.size else NAN
        inbox.packets += 1
        if header.dropped.size:
            inbox.dropped = read(data, header.dropped)
        return self.tray.add(numbers, data + header.size, size - header.size - header.crc_bytes)


@cython.final
cdef class Sorter:
    cdef dict routes  # by header, and then by peer and key
    cdef public double until_s  # A packet from this time on takes no route.

    def __cinit__(self):
        self.routes, self.until_s = {}, -INFINITY

    def forget(self):
        self.routes = {}

    def learn(self, str peer, bytes packet not None, Route route not None):
        cdef dict routes = self.routes.setdefault(route.header, {})
        if len(routes) >= MAX_ROUTES:
            routes.clear()
        routes[peer, key_of(route.header, packet, len(packet))] = route

    def sort(self, chunks):
        """Go through the chunks, and yield each that is no datagram with a route."""
        if isinstance(chunks, Chunks):
            return self.sort_packed(chunks, chunks.peers, chunks.clock_s, chunks.edges, chunks.data)
        return (own for own in chunks if not (own[1] and self.takes(own[1], own[4], own[2])))

    def sort_packed(
        self, chunks, list peers, const double[:] clock_s, const long long[:] edges, bytes data
    ):
        cdef Py_ssize_t at, start, size
        if not len(peers) == clock_s.shape[0] == edges.shape[0] - 1:
            raise ValueError("the arrays do not match")
        for at in range(clock_s.shape[0]):
            start, size = edges[at], edges[at + 1] - edges[at]
            if min(start, size) < 0 or start + size > len(data):
                raise ValueError("a chunk lies outside the data")
            if not (peers[at] and self.place(peers[at], <uint8_t*>data + start, size, clock_s[at])):
                yield chunks[at]

    def sort_frames(self, list frames not None, double arrival_s):
        """As `sort`, for the frames of a stream."""
        return (frame for frame in frames if not self.takes("", frame, arrival_s))

    cdef bint takes(self, str peer, bytes packet, double arrival_s) except -1:
        return self.place(peer, packet, len(packet), arrival_s)

    cdef bint place(self, str peer, const uint8_t* data, Py_ssize_t size, double at_s) except -1:
        cdef Header header
        cdef dict routes
        cdef Route route
        if not at_s < self.until_s:
            return False
        for header, routes in self.routes.items():
            route = routes.get((peer, key_of(header, data, size)))
            if route is not None and is_sound(header, data, size):
                route.inbox.hear(route.host, at_s)
                route.store(data, size)
                return True
        return False


cdef inline bytes key_of(Header header, const uint8_t* data, Py_ssize_t size):
    return None if header is None else header.key(data, size)


cdef inline bint is_sound(Header header, const uint8_t* data, Py_ssize_t size) noexcept:
    """Text must be ASCII without odd controls, and unlike the start of ESPectre's packets."""
    cdef uint8_t odd = 0
    cdef Py_ssize_t at
    if header is not None:
        return not header.crc_bytes or is_intact(data, size)
    for at in range(size):
        odd |= (<int8_t>data[at] < c'\t') | (<uint8_t>(data[at] - 0x0E) <= 0x1A - 0x0E)
    return not odd and size > 1 and memcmp(data, b"SC", 2) != 0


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
