"""A bounded queue of received bytes that a socket fills without the GIL.

A Python thread waits for the GIL after every datagram. While another thread computes, that
limits it to a few hundred a second, and the kernel drops the rest.

Waking costs more than reading, so a socket is read in batches. The kernel tells when each datagram
arrived, so the wait does not show in their times.
"""

from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.pythread cimport (
    WAIT_LOCK,
    PyThread_allocate_lock,
    PyThread_free_lock,
    PyThread_type_lock,
)
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy
from posix.time cimport CLOCK_MONOTONIC, CLOCK_REALTIME, clock_gettime, timespec
from posix.types cimport clockid_t
from posix.unistd cimport usleep

from wibreath.io.esp32.peers import Chunk

cdef extern from "Python.h":
    void PyObject_GC_UnTrack(void *instance)

cdef extern from "pythread.h" nogil:
    int acquire "PyThread_acquire_lock"(PyThread_type_lock lock, int wait)
    void release "PyThread_release_lock"(PyThread_type_lock lock)

cdef extern from "datagram_batch.h" nogil:
    enum: BATCH_DATAGRAMS, MAX_ADDRESS
    ctypedef struct Datagram:
        char *data
        char *address
        size_t size, address_size
        double unix_s
    ctypedef struct Batch:
        Datagram *datagrams
    int prepare_socket(int fd)
    int read_batch(int fd, Batch *batch)

cdef extern from "<poll.h>" nogil:
    enum: POLLIN
    struct pollfd:
        int fd
        short events
    int poll(pollfd *watched, unsigned long count, int timeout_ms)

cdef enum:
    WAKE_MS = 100
    LEAST_GATHER_US = 500
    MOST_GATHER_US = 10_000
    FASTEST_BYTES_PER_US = 1000  # at which a burst fills the socket's buffer
    LAST_DATAGRAMS = 65536

cdef struct Entry:  # The data follows it in the same allocation.
    Entry *next
    double clock_s
    size_t size, address_size
    char address[MAX_ADDRESS]


cdef class Backlog:
    cdef PyThread_type_lock lock
    cdef Entry *oldest
    cdef Entry *newest
    cdef bint closed
    cdef double settled_s  # No later entry gets an earlier time.
    cdef readonly size_t capacity, size, dropped

    def __cinit__(self, size_t capacity):
        self.capacity = capacity
        self.lock = PyThread_allocate_lock()
        if self.lock == NULL:
            raise MemoryError

    def __dealloc__(self):
        while self.oldest != NULL:
            free(self.pop())
        if self.lock != NULL:
            PyThread_free_lock(self.lock)

    def put(self, bytes data):
        """Add bytes that came from no address, or count them as dropped if there is no room."""
        cdef Datagram datagram = Datagram(data, b"", len(data), 0, 0)
        self.append(&datagram, 1)

    def receive(self, int fd):
        """Add a socket's datagrams until `close`, and then those that are already waiting."""
        cdef pollfd watched = pollfd(fd, POLLIN)
        cdef int count, left = LAST_DATAGRAMS
        cdef int gather_us = min(prepare_socket(fd) // FASTEST_BYTES_PER_US, MOST_GATHER_US)
        cdef bint closed
        cdef Batch *batch = <Batch *>malloc(sizeof(Batch))
        if batch == NULL:
            raise MemoryError
        with nogil:
            while left > 0:
                closed = self.is_closed()
                count = read_batch(fd, batch)
                self.append(batch.datagrams, count)
                if closed:
                    left = left - count if count else 0
                elif count < BATCH_DATAGRAMS:
                    usleep(max(gather_us, LEAST_GATHER_US))
                    poll(&watched, 1, WAKE_MS)
        free(batch)

    def close(self):
        acquire(self.lock, WAIT_LOCK)
        self.closed = True
        release(self.lock)

    def take(self, size_t most_bytes, str source, name_peer, double boot_unix_s):
        """Remove about `most_bytes`, oldest first, as chunks.

        `name_peer` is given a sockaddr. If it returns None, the entry is left out.
        """
        cdef list chunks = []
        cdef dict peers = {}
        cdef size_t taken = 0
        cdef Entry *entry
        new_tuple, chunk_type = tuple.__new__, Chunk
        acquire(self.lock, WAIT_LOCK)
        self.settled_s = seconds(CLOCK_MONOTONIC)  # The taker counts on having all until now.
        release(self.lock)
        while taken < most_bytes:
            entry = self.pop()
            if entry == NULL:
                break
            try:
                taken += sizeof(Entry) + entry.size
                address = entry.address[:entry.address_size]
                if (peer := peers.get(address)) is None:
                    peer = peers[address] = name_peer(address)
                if peer is not None:
                    data = PyBytes_FromStringAndSize(<char *>(entry + 1), entry.size)
                    fields = source, peer, entry.clock_s, boot_unix_s + entry.clock_s, data
                    chunks.append(chunk := new_tuple(chunk_type, fields))
                    PyObject_GC_UnTrack(<void *>chunk)  # It can be part of no cycle.
            finally:
                free(entry)
        return chunks

    cdef bint is_closed(self) noexcept nogil:
        acquire(self.lock, WAIT_LOCK)
        cdef bint closed = self.closed
        release(self.lock)
        return closed

    cdef void append(self, const Datagram *datagrams, int count) noexcept nogil:
        cdef int at
        acquire(self.lock, WAIT_LOCK)
        cdef double now_s = seconds(CLOCK_MONOTONIC), unix_s = seconds(CLOCK_REALTIME), age_s
        for at in range(count):
            # The kernel's times are on the wall clock, which may have been set since.
            age_s = max(unix_s - datagrams[at].unix_s, 0) if datagrams[at].unix_s else 0
            self.settled_s = max(self.settled_s, now_s - age_s)
            self.store(&datagrams[at])
        release(self.lock)

    cdef void store(self, const Datagram *datagram) noexcept nogil:
        cdef size_t size = sizeof(Entry) + datagram.size
        cdef Entry *entry = <Entry *>malloc(size) if self.size + size <= self.capacity else NULL
        if entry == NULL:
            self.dropped += 1
            return
        entry.next, entry.clock_s = NULL, self.settled_s
        entry.size, entry.address_size = datagram.size, datagram.address_size
        memcpy(entry.address, datagram.address, datagram.address_size)
        memcpy(entry + 1, datagram.data, datagram.size)
        if self.oldest == NULL:
            self.oldest = entry
        else:
            self.newest.next = entry
        self.newest = entry
        self.size += size

    cdef Entry *pop(self) noexcept nogil:
        acquire(self.lock, WAIT_LOCK)
        cdef Entry *entry = self.oldest
        if entry != NULL:
            self.oldest = entry.next
            self.size -= sizeof(Entry) + entry.size
        release(self.lock)
        return entry


cdef inline double seconds(clockid_t clock) noexcept nogil:
    cdef timespec now
    clock_gettime(clock, &now)
    return now.tv_sec + now.tv_nsec * 1e-9
