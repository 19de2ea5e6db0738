"""Keeps work from hop to hop, so that overlapping windows do each packet's share of it once."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Floats, Indices


class Tape:
    """A contiguous array that gains samples at one end of `axis` and loses them at the other.

    It slides along a flat store, and so seldom moves a sample. With time on the last axis, each
    stream gains the places that the next one loses. `samples` holds until the next `splice`.
    """

    def __init__(self, axis: int) -> None:
        self._axis = axis
        self._store, self._offset, self._shape = np.zeros(0), 0, [0]

    @property
    def samples(self) -> NDArray:
        stop = self._offset + math.prod(self._shape)
        return self._store[self._offset : stop].reshape(self._shape)

    def splice(self, first: int, stop: int, new: NDArray) -> NDArray:
        """Keep the samples from `first` up to `stop`, put `new` after them, and give them all."""
        shape, count = list(new.shape), stop - first
        shape[self._axis] += count
        size = math.prod(shape)
        offset = self._offset + first * (1 if self._axis else math.prod(shape[1:]))
        if count and shape[1:] == self._shape[1:] and offset + size <= len(self._store):
            self._offset, self._shape = offset, shape
        else:
            kept = self.samples[self._span(first, stop)]
            # With room for twice as many, each sample moves about once.
            if new.dtype != self._store.dtype or not 1.5 * size <= len(self._store) <= 4 * size:
                self._store = np.zeros(2 * size, new.dtype)
            self._offset, self._shape = 0, shape
            if count:
                self.samples[self._span(0, count)] = kept
        samples = self.samples
        samples[self._span(count, None)] = new
        return samples

    def _span(self, first: int, stop: int | None) -> Any:
        return np.s_[..., first:stop] if self._axis else slice(first, stop)


class Carry:
    """The output of one step of a method, with a sample for each of a window's times.

    Args:
        axis: That of time in the output: 0 or -1.

    Attributes:
        settled_s: Later packets will change no sample up to this time.
    """

    def __init__(self, axis: int = -1) -> None:
        self._tape = Tape(axis)
        self._settled = 0
        self.settled_s = self._last_s = -math.inf

    def forget(self) -> None:
        """For when the step's settings change."""
        self._settled = 0

    def keep_streams(self, streams: Indices) -> None:
        """From now on the step gives only these of its streams, which lie on the first axis."""
        self._tape.splice(0, 0, self._tape.samples[streams])

    def __call__(self, t: Floats, settled_s: float, work: Callable[[int], NDArray]) -> NDArray:
        """The samples at `t`, of which `work(first)` must give those from `t[first]` on.

        `t` is a later stretch of the times that the last call had. If not, all is done afresh.
        """
        first = int(t.searchsorted(self.settled_s, "right"))
        if first > self._settled or not t[-1] > self._last_s:
            first = 0
        samples = self._tape.splice(self._settled - first, self._settled, work(first))
        self._last_s = t.item(-1)
        self.settled_s = min(settled_s, self._last_s)
        self._settled = int(t.searchsorted(self.settled_s, "right"))
        return samples

    def filter(
        self,
        t: Floats,
        x: NDArray,
        settled_s: float,
        reach_s: float,
        work: Callable[[NDArray], NDArray],
    ) -> NDArray:
        """`work(x)`, for a filter along the last axis that sees `reach_s` to either side.

        `x` has a sample for each of the even times `t`, and is settled up to `settled_s`.
        """
        step_s = t.item(1) - t.item(0)
        # A filter rounds its window up to whole samples.
        reach = math.ceil(reach_s / step_s) + 2

        def work_from(first: int) -> NDArray:
            start = max(first - reach, 0)
            return work(x[..., start:])[..., first - start :]

        return self(t, settled_s - reach * step_s, work_from)
