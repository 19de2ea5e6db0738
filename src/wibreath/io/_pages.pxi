# Asking for fresh memory in one call costs half as much as a fault on each of its pages.

from libc.stdint cimport uintptr_t
from posix.mman cimport madvise

from resource import getpagesize

cdef size_t PAGE = getpagesize()
cdef int MADV_POPULATE_WRITE = 23  # which older headers lack


cdef void claim_pages(void* start, size_t size) noexcept:
    """Only a hint, which Linux before 5.14 and other systems refuse."""
    cdef size_t skipped = -<uintptr_t>start % PAGE
    if size > skipped + 8 * PAGE:
        madvise(<char*>start + skipped, size - skipped, MADV_POPULATE_WRITE)
