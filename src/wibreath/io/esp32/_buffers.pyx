# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The passes over every buffer that would cost NumPy more than the parsing."""

from libc.math cimport INFINITY, fabsf
from libc.stdint cimport int8_t, int32_t, uint8_t

import numpy as np

include "../_pages.pxi"

ctypedef fused Value:
    int8_t
    float

cdef float FULL_SHARE = 0.15  # of the mean magnitude: the channel filter leaks into null slots


def best_layouts(
    const Value[:, ::1] values, const Py_ssize_t[:, ::1] nulls, const float[::1] clean_costs
):
    """Each buffer's cheapest layout, and the share of that layout's null slots that are full.

    `nulls` are each layout's null slots, padded with -1. A layout costs its clean cost, and 2 for
    each full null. The clean costs must rise, so that a buffer's search can stop early.
    """
    cdef Py_ssize_t row, layout, at = 0, slots = values.shape[1] // 2
    if nulls.shape[0] != clean_costs.shape[0] or not slots:
        raise ValueError("the arrays do not match")
    result = np.zeros(values.shape[0], np.intp), np.zeros(values.shape[0], np.float32)
    cdef Py_ssize_t[::1] choices = result[0]
    cdef float[::1] leaks = result[1]
    cdef const Value* buffer
    cdef const Value* slot
    cdef float full, leak, least
    for row in range(values.shape[0]):
        buffer, least, full = &values[row, 0], INFINITY, 0
        for layout in range(nulls.shape[0]):
            if clean_costs[layout] >= least:
                break
            leak = 0
            for at in range(nulls.shape[1]):
                if not 0 <= nulls[layout, at] < slots:
                    break
                slot = buffer + 2 * nulls[layout, at]
                if slot[0] or slot[1]:
                    full = full or full_magnitude(buffer, slots)
                    leak += min((fabsf(slot[0]) + fabsf(slot[1])) / full, 1)
            if clean_costs[layout] + 2 * leak < least:
                least, choices[row] = clean_costs[layout] + 2 * leak, layout
                leaks[row] = leak / max(at, 1)
    return result


cdef inline float full_magnitude(const Value* buffer, Py_ssize_t slots) noexcept:
    """That from which a slot of this buffer counts as full."""
    cdef Py_ssize_t at
    cdef int32_t whole = 0
    cdef float total = 0
    for at in range(2 * slots):
        if Value is int8_t:
            whole += min(<uint8_t>buffer[at], <uint8_t>-buffer[at])
        else:
            total += fabsf(buffer[at])
    return FULL_SHARE * (total + whole) / slots


def pick(const Value[:, ::1] values, const Py_ssize_t[::1] slots):
    """These slots of each buffer, as complex numbers. A slot has its imaginary part first."""
    cdef Py_ssize_t row, run, start, at, runs = 0, size = slots.shape[0]
    for at in range(size):
        if not 0 <= slots[at] < values.shape[1] // 2:
            raise IndexError("a slot lies outside the buffer")
    result = np.empty((values.shape[0], 2 * size), np.float32)
    cdef float[:, ::1] result_view = result
    if not result.size:
        return result.view(np.complex64)
    # Runs of neighbouring slots are converted in vectors.
    cdef Py_ssize_t[::1] ends = np.empty(size, np.intp)
    for at in range(1, size + 1):
        if at == size or slots[at] != slots[at - 1] + 1:
            ends[runs], runs = at, runs + 1
    cdef const Value* pairs
    cdef float* target
    claim_pages(&result_view[0, 0], result.nbytes)
    for row in range(values.shape[0]):
        start = 0
        for run in range(runs):
            pairs, target = &values[row, 2 * slots[start]], &result_view[row, 2 * start]
            for at in range(ends[run] - start):
                target[2 * at], target[2 * at + 1] = pairs[2 * at + 1], pairs[2 * at]
            start = ends[run]
    return result.view(np.complex64)
