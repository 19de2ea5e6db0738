"""A bounded queue of received bytes that a socket fills without the GIL.

A Python thread waits for the GIL after every datagram. While another thread computes, that
limits it to a few hundred a second, and the kernel drops the rest.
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
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec
from posix.unistd cimport usleep

cdef extern from "pythread.h" nogil:
    int acquire "PyThread_acquire_lock"(PyThread_type_lock lock, int wait)
    void release "PyThread_release_lock"(PyThread_type_lock lock)

cdef extern from "<sys/socket.h>" nogil:
    ctypedef unsigned int socklen_t
    struct sockaddr:
        pass
    enum: MSG_DONTWAIT
    ssize_t recvfrom(int fd, void *data, size_t size, int flags, sockaddr *peer, socklen_t *length)

cdef extern from "<poll.h>" nogil:
    enum: POLLIN
    struct pollfd:
        int fd
        short events
    int poll(pollfd *watched, unsigned long count, int timeout_ms)

cdef enum:
    WAKE_MS = 100
    GATHER_US = 500  # Waking costs more than reading, so a busy socket is read in batches.
    LAST_DATAGRAMS = 65536
    MAX_DATAGRAM = 65536
    MAX_ADDRESS = 28

cdef struct Entry:  # The data follows it in the same allocation.
    Entry *next
    double clock_s
    size_t size
    socklen_t address_size
    char address[MAX_ADDRESS]


cdef class Backlog:
    cdef PyThread_type_lock lock
    cdef Entry *oldest
    cdef Entry *newest
    cdef bint closed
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
        self.append(data, len(data), b"", 0)

    def receive(self, int fd):
        """Add a socket's datagrams until `close`, and then those that are already waiting."""
        cdef bytearray space = bytearray(MAX_DATAGRAM)
        cdef char *data = space
        cdef char address[MAX_ADDRESS]
        cdef socklen_t address_size
        cdef ssize_t size
        cdef pollfd watched = pollfd(fd, POLLIN)
        cdef int since_closed = 0
        with nogil:
            while since_closed < LAST_DATAGRAMS:
                since_closed += self.is_closed()
                address_size = MAX_ADDRESS
                size = recvfrom(
                    fd, data, MAX_DATAGRAM, MSG_DONTWAIT, <sockaddr *>address, &address_size
                )
                if size >= 0:
                    self.append(data, size, address, min(address_size, <socklen_t>MAX_ADDRESS))
                elif since_closed:
                    break
                else:
                    usleep(GATHER_US)
                    poll(&watched, 1, WAKE_MS)

    def close(self):
        acquire(self.lock, WAIT_LOCK)
        self.closed = True
        release(self.lock)

    def take(self, size_t most_bytes):
        """Remove about `most_bytes`, oldest first, as (monotonic time, sockaddr, data)."""
        cdef list entries = []
        cdef size_t taken = 0
        cdef Entry *entry
        while taken < most_bytes:
            entry = self.pop()
            if entry == NULL:
                break
            try:
                data = PyBytes_FromStringAndSize(<char *>(entry + 1), entry.size)
                entries.append((entry.clock_s, entry.address[:entry.address_size], data))
                taken += sizeof(Entry) + entry.size
            finally:
                free(entry)
        return entries

    cdef bint is_closed(self) noexcept nogil:
        acquire(self.lock, WAIT_LOCK)
        cdef bint closed = self.closed
        release(self.lock)
        return closed

    cdef void append(
        self, const char *data, size_t size, const char *address, socklen_t address_size
    ) noexcept nogil:
        cdef timespec now
        cdef Entry *entry = <Entry *>malloc(sizeof(Entry) + size)
        if entry != NULL:
            clock_gettime(CLOCK_MONOTONIC, &now)
            entry.next = NULL
            entry.clock_s = now.tv_sec + now.tv_nsec * 1e-9
            entry.size = size
            entry.address_size = address_size
            memcpy(entry.address, address, address_size)
            memcpy(entry + 1, data, size)
        acquire(self.lock, WAIT_LOCK)
        if entry == NULL or self.size + sizeof(Entry) + size > self.capacity:
            self.dropped += 1
            free(entry)
        else:
            if self.oldest == NULL:
                self.oldest = entry
            else:
                self.newest.next = entry
            self.newest = entry
            self.size += sizeof(Entry) + size
        release(self.lock)

    cdef Entry *pop(self) noexcept nogil:
        acquire(self.lock, WAIT_LOCK)
        cdef Entry *entry = self.oldest
        if entry != NULL:
            self.oldest = entry.next
            self.size -= sizeof(Entry) + entry.size
        release(self.lock)
        return entry
