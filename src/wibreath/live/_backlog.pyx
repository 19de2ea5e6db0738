# cython: boundscheck=False, wraparound=False, auto_pickle=False
"""A bounded queue of received bytes that a socket fills without the GIL.

A Python thread waits for the GIL after every datagram. While another thread computes, that
limits it to a few hundred a second, and the kernel drops the rest.

Waking costs more than reading, so a socket is read in batches. The kernel tells when each datagram
arrived, so the wait does not show in their times.
"""

from cpython.bytes cimport PyBytes_FromStringAndSize
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memmove
from posix.time cimport CLOCK_MONOTONIC, CLOCK_REALTIME, clock_gettime, timespec
from posix.types cimport clockid_t
from posix.unistd cimport usleep

from array import array

cdef extern from "<pthread.h>" nogil:
    ctypedef struct pthread_mutex_t:
        pass
    int pthread_mutex_init(pthread_mutex_t *lock, void *attributes)
    int acquire "pthread_mutex_lock"(pthread_mutex_t *lock)
    int release "pthread_mutex_unlock"(pthread_mutex_t *lock)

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

cdef struct Entry:  # Its data follows it, and then the next entry.
    double clock_s
    unsigned size, address_size
    char address[MAX_ADDRESS]


cdef class Backlog:
    """One thread adds, and one takes."""

    cdef pthread_mutex_t lock
    cdef char *entries  # Only the pages that are written take memory.
    cdef bint closed
    cdef double settled_s  # No later entry gets an earlier time.
    cdef readonly size_t capacity, size, dropped

    def __cinit__(self, size_t capacity):
        self.capacity, self.entries = capacity, <char *>malloc(capacity)
        if self.entries == NULL or pthread_mutex_init(&self.lock, NULL):
            raise MemoryError

    def __dealloc__(self):
        free(self.entries)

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
                acquire(&self.lock)
                closed = self.closed
                release(&self.lock)
                count = read_batch(fd, batch)
                self.append(batch.datagrams, count)
                if closed:
                    left = left - count if count else 0
                elif count < BATCH_DATAGRAMS:
                    usleep(max(gather_us, LEAST_GATHER_US))
                    poll(&watched, 1, WAKE_MS)
        free(batch)

    def close(self):
        acquire(&self.lock)
        self.closed = True
        release(&self.lock)

    def take(self, size_t most_bytes, name_peer):
        """Remove about `most_bytes`, oldest first, as the last four fields of `Chunks`.

        `name_peer` is given a sockaddr. If it returns None, the entry is left out.
        """
        cdef size_t at = 0, count = 0, data_bytes = 0
        cdef Entry *entry
        cdef list peers = []
        cdef dict names = {}
        acquire(&self.lock)
        self.settled_s = seconds(CLOCK_MONOTONIC)  # The taker counts on having all until now.
        most_bytes = min(most_bytes, self.size)
        release(&self.lock)
        while at < most_bytes:
            entry = <Entry *>(self.entries + at)
            at, count, data_bytes = at + room_for(entry.size), count + 1, data_bytes + entry.size
        cdef double[::1] clock_s = array("d", [0]) * count
        cdef long long[::1] edges = array("q", [0]) * (count + 1)
        cdef bytes data = PyBytes_FromStringAndSize(NULL, data_bytes)
        at = count = 0
        while at < most_bytes:
            entry = <Entry *>(self.entries + at)
            address, at = entry.address[:entry.address_size], at + room_for(entry.size)
            if (peer := names.get(address)) is None:
                peer = names[address] = name_peer(address)
            if peer is not None:
                memcpy(<char *>data + edges[count], entry + 1, entry.size)
                clock_s[count], edges[count + 1] = entry.clock_s, edges[count] + entry.size
                count += 1
                peers.append(peer)
        acquire(&self.lock)
        self.size -= at
        memmove(self.entries, self.entries + at, self.size)
        release(&self.lock)
        return peers, clock_s.base[:count], edges.base[:count + 1], data[:edges[count]]

    cdef void append(self, const Datagram *datagrams, int count) noexcept nogil:
        cdef int at
        acquire(&self.lock)
        cdef double now_s = seconds(CLOCK_MONOTONIC), unix_s = seconds(CLOCK_REALTIME), age_s
        for at in range(count):
            # The kernel's times are on the wall clock, which may have been set since.
            age_s = max(unix_s - datagrams[at].unix_s, 0) if datagrams[at].unix_s else 0
            self.settled_s = max(self.settled_s, now_s - age_s)
            self.store(&datagrams[at])
        release(&self.lock)

    cdef void store(self, const Datagram *datagram) noexcept nogil:
        cdef Entry *entry = <Entry *>(self.entries + self.size)
        if room_for(datagram.size) > self.capacity - self.size:
            self.dropped += 1
            return
        entry.clock_s = self.settled_s
        entry.size, entry.address_size = datagram.size, datagram.address_size
        memcpy(entry.address, datagram.address, datagram.address_size)
        memcpy(entry + 1, datagram.data, datagram.size)
        self.size += room_for(datagram.size)


cdef inline size_t room_for(size_t data_bytes) noexcept nogil:
    """With the padding that aligns the next entry."""
    return sizeof(Entry) + data_bytes + -data_bytes % sizeof(double)


cdef inline double seconds(clockid_t clock) noexcept nogil:
    cdef timespec now
    clock_gettime(clock, &now)
    return now.tv_sec + now.tv_nsec * 1e-9
