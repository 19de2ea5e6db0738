"""From a device's stamps to a link's time, which starts at 0 and never falls."""

from itertools import pairwise

import numpy as np

from wibreath.io.links._timeline import DeviceClock
from wibreath.io.packets import Context, Packets, merge

_SETTLED = 64  # packets in a row that show the recording to have really begun
_STALE_GAP_S = 3.0

_STALL_S = (0.3, 10.0)  # of a buffer
_BURST_STEP_S, _LONGEST_BURST_S = 0.003, 1.0
_BURST_PACKETS = (8, 8192)
_SLOWEST_HZ = 5.0


class Clock:
    """Gives one link's packets their time, and drops the corrupt, repeated and stale ones.

    Each of its three stages returns the packets that it passes on, and how many it is done with.
    The rest are held until more have come.
    """

    def __init__(self, context: Context) -> None:
        self.break_rows: list[int] = []
        self.first_stamp_s = np.nan  # of a clock that does not wrap
        self._context, self._device = context, DeviceClock(context.rejected)
        self._held: tuple[list[Packets], ...] = [], [], []
        self._host_stamp = np.nan  # of the last packet that was spread or left as it was
        self._zero_s: float | None = None

    def push(self, *batch: Packets, final: bool = False) -> tuple[Packets, tuple[int, ...]] | None:
        """The packets whose time is settled, and their breaks. With `final`, none waits."""
        for held, stage in zip(self._held, (self._spread, self._time, self._begin), strict=True):
            if held or batch:
                packets = merge([*held, *batch]) if held else batch[0]
                passed, count = stage(packets, final)
                held[:] = [packets[count:]] if count < len(packets.rows) else []
                batch = (passed,) if len(passed.rows) else ()
        if not (batch and self.break_rows):
            return (batch[0], ()) if batch else None
        rows = batch[0].rows
        breaks = {int(rows.searchsorted(row)) for row in self.break_rows if row <= rows[-1]}
        self.break_rows = [row for row in self.break_rows if row > rows[-1]]
        return batch[0], tuple(sorted(breaks))

    def _spread(self, packets: Packets, final: bool) -> tuple[Packets, int]:
        """Give the packets that a buffer released at once the times between, when they came."""
        if not packets.host_timed:
            return packets, len(packets)
        stamps, done = packets.stamps.copy(), len(packets)
        steps = stamps - np.concatenate([[self._host_stamp], stamps[:-1]])
        flows = (steps < _STALL_S[0]) & (steps > -_STALL_S[1])  # A restart ends a burst too.
        for start, stop in pairwise([*(~flows).nonzero()[0].tolist(), done]):
            # The very first burst is taken to have waited as long as the second.
            stall_s = next((s for s in steps[start : stop + 1] if s >= _STALL_S[0]), _STALL_S[1])
            since_s = np.maximum.accumulate(stamps[start:stop][: _BURST_PACKETS[1]]) - stamps[start]
            soon = int(np.searchsorted(since_s, min(stall_s / 2, _LONGEST_BURST_S)))
            if start + soon == len(packets) and not final:
                done = start
                break
            step_s = _BURST_STEP_S / 2 if np.isnan(steps[start]) else _BURST_STEP_S
            count = 1 + int(np.argmax(step_s * np.arange(soon) - since_s[:soon]))
            # A stream that is merely fast stays so.
            goes_on = soon < stop - start and since_s[count - 1] >= since_s[soon - 1] / 2
            end_s, span_s = stamps[start] + since_s[count - 1], stall_s + since_s[count - 1]
            enough = count >= max(_BURST_PACKETS[0], _SLOWEST_HZ * span_s)
            if enough and stall_s < _STALL_S[1] and not goes_on:
                stamps[start : start + count] = np.linspace(end_s - span_s, end_s, count + 1)[1:]
                self._context.repaired["stamped in a burst, and spread evenly"] += count
        self._host_stamp = packets.stamps[done - 1] if done else self._host_stamp
        return packets.but(stamps=stamps)[:done], done

    def _time(self, packets: Packets, final: bool) -> tuple[Packets, int]:
        t, restarts = self._device.place(packets, final)
        self.break_rows += restarts
        if self._zero_s is None and not packets.wrap_s and (timed := np.isfinite(t)).any():
            self.first_stamp_s = (packets.stamps[: len(t)] - t)[timed][-1]
        settled = packets[: len(t)] if len(t) < len(packets) else packets
        return settled.but(stamps=t)[np.isfinite(t)], len(t)

    def _begin(self, packets: Packets, final: bool) -> tuple[Packets, int]:
        """Drop what lay in a buffer before the first settled stretch, where the time is 0."""
        count = len(packets)
        if self._zero_s is None:
            head = packets[: 2 * _SETTLED]
            jumps = np.diff(head.stamps) > _STALE_GAP_S
            jumps |= (head.rows[1:, None] == self.break_rows).any(axis=1)
            stretches = pairwise([0, *(np.flatnonzero(jumps) + 1).tolist(), len(head)])
            first = next((a for a, b in stretches if a >= _SETTLED or b - a >= _SETTLED), None)
            if first is None and not final:
                return packets[:0], 0
            packets = packets[first if first and first < _SETTLED else 0 :]
            self._context.reject("stale at the start", count - len(packets))
            self.break_rows = [row for row in self.break_rows if row > packets.rows[0]]
            self._zero_s = packets.stamps[0]
            self.first_stamp_s += self._zero_s
        return packets.but(stamps=packets.stamps - self._zero_s), count
