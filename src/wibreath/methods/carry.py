"""Keeps work from hop to hop, so that overlapping windows do each packet's share of it once."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Floats, Indices


class Tape:
    """An array that gains samples at one end of `axis` and loses them at the other.

    It seldom moves them, and a view of `samples` holds until the next `splice`.
    """

    def __init__(self, axis: int) -> None:
        self._axis = axis
        self._store = np.zeros(0)
        self._first = self._stop = 0

    def __len__(self) -> int:
        return self._stop - self._first

    @property
    def samples(self) -> NDArray:
        return self._part(self._first, self._stop)

    def splice(self, first: int, stop: int, new: NDArray) -> None:
        """Keep the samples from `first` up to `stop`, and put `new` after them."""
        first, stop, count = self._first + first, self._first + stop, new.shape[self._axis]
        if first == stop or stop + count > self._store.shape[self._axis]:
            kept, shape = self._part(first, stop), list(new.shape)
            first, stop = 0, stop - first
            # With room for twice as many, each sample moves about once.
            shape[self._axis] = 2 * (stop + count)
            if not stop or self._store.shape[self._axis] < 1.5 * (stop + count):
                self._store = np.zeros(shape, new.dtype)
            if stop:
                self._part(0, stop)[...] = kept
        self._part(stop, stop + count)[...] = new
        self._first, self._stop = first, stop + count

    def keep_streams(self, streams: Indices) -> None:
        self._store = self._store[streams] if self._axis else self._store[:, streams]

    def _part(self, first: int, stop: int) -> NDArray:
        return self._store[..., first:stop] if self._axis else self._store[first:stop]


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
        """From now on the step gives only these of its streams."""
        self._tape.keep_streams(streams)

    def __call__(self, t: Floats, settled_s: float, work: Callable[[int], NDArray]) -> NDArray:
        """The samples at `t`, of which `work(first)` must give those from `t[first]` on.

        `t` is a later stretch of the times that the last call had. If not, all is done afresh.
        """
        first = int(t.searchsorted(self.settled_s, "right"))
        if first > self._settled or not t[-1] > self._last_s:
            first = 0
        self._tape.splice(self._settled - first, self._settled, work(first))
        self._last_s = t.item(-1)
        self.settled_s = min(settled_s, self._last_s)
        self._settled = int(t.searchsorted(self.settled_s, "right"))
        return self._tape.samples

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
