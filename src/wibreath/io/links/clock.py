"""From a device's stamps to a link's time, which starts at 0 and never falls.

One odd stamp cannot be told from a gap or a reboot until later packets have either followed it or
gone back to the old time. Only such packets wait; an ordinary one passes at once.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from wibreath.io._values import fingerprints
from wibreath.io.packets import Context, Packets, merge, tally

_ORDINARY_S = 0.1  # a step that is believed at once
_SHORT_S = 1.0  # forward, one later packet confirms it; backward, the packet is only late
_WITNESSES = 8  # later packets that are asked about a longer jump
_NEAR_S = 10.0
_LONGEST_GAP_AT_WRAP_S = 120.0  # a longer one is more likely a reboot
_LONGEST_GAP_S = 86_400.0  # a longer one is the clock being set
_RESTART_S = 0.1  # stands for the time that a reboot took, unless the host knows
_REMEMBERED = 1024  # packets, to know a repeated block from a reboot

_SETTLED = 64  # packets in a row that show the recording to have really begun
_STALE_GAP_S = 3.0

_SILENCE_S = 2  # by the host's clock, in whole seconds so that batching cannot matter
_HELD_OVER = 16  # packets after a silence that may date from before it
_LONGEST_LAG_S = 30.0  # less may be a backlog that is about to arrive

_STALL_S = (0.3, 10.0)  # of a buffer
_BURST_STEP_S = 0.003
_MOST_IN_BURST = 8192  # packets
_SLOWEST_HZ = 5.0

_WAIT, _ACCEPT = "wait", "accept"


class Clock:
    """Gives one link's packets their time, and drops the corrupt, repeated and stale ones."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._buffered: list[Packets] = []
        self._doubted: list[Packets] = []
        self._opening: list[Packets] | None = []
        self._break_rows: list[int] = []
        self._seen = np.empty(0, np.complex128)
        self._wrap_s: float | None = None
        self._flushed = self._stamp = self._arrival_s = np.nan  # of the latest packet
        self._t = self._due_t = self._zero_s = 0.0
        self._anchor = (0.0, 0.0)  # a stamp and its time, since the latest wrap or restart
        self._held_over = 0

    def push(self, *batch: Packets, final: bool = False) -> tuple[Packets, list[int]] | None:
        """The packets whose time is settled, and their breaks. With `final`, none waits."""
        batches = self._time(self._spread(list(batch), final), final)
        if self._opening is not None:
            batches = self._begin(self._opening + batches, final)
        if not batches or not len(timed := merge(batches)):
            return None
        rows, self._break_rows = self._break_rows, []
        return timed.but(stamps=timed.stamps - self._zero_s), np.searchsorted(
            timed.rows, rows
        ).tolist()

    def _spread(self, batches: list[Packets], final: bool) -> list[Packets]:
        """Give the packets that a buffer released at once the times between, when they came."""
        batches, self._buffered = self._buffered + batches, []
        if not batches or not (packets := merge(batches)).host_timed:
            return batches
        stamps, settled = packets.stamps.copy(), len(packets)
        steps = np.diff(stamps, prepend=self._flushed)
        stalls = np.flatnonzero(~(steps < _STALL_S[0])).tolist()
        for start, stop in pairwise([*stalls, len(packets)]):
            # The very first burst is taken to have waited as long as the second.
            stall_s = next((s for s in steps[start : stop + 1] if s >= _STALL_S[0]), _STALL_S[1])
            since_s = np.maximum.accumulate(stamps[start:stop][:_MOST_IN_BURST]) - stamps[start]
            soon = int(np.searchsorted(since_s, min(stall_s / 2, _SHORT_S)))
            if start + soon == len(packets) and not final:
                settled = start
                break
            step_s = _BURST_STEP_S / 2 if np.isnan(steps[start]) else _BURST_STEP_S
            count = 1 + int(np.argmax(step_s * np.arange(soon) - since_s[:soon]))
            # A stream that is merely fast stays so.
            goes_on = soon < stop - start and since_s[count - 1] >= since_s[soon - 1] / 2
            end_s, span_s = stamps[start] + since_s[count - 1], stall_s + since_s[count - 1]
            enough = count >= max(_WITNESSES, _SLOWEST_HZ * span_s)
            if enough and stall_s < _STALL_S[1] and not goes_on:
                stamps[start : start + count] = np.linspace(end_s - span_s, end_s, count + 1)[1:]
                tally(self._context.repaired, "stamped in a burst, and spread evenly", count)
        if settled < len(packets):
            self._buffered = [packets[settled:]]
        if settled:
            self._flushed = packets.stamps[settled - 1]
        return [packets.but(stamps=stamps)[:settled]] if settled else []

    def _time(self, batches: list[Packets], final: bool) -> list[Packets]:
        batches, self._doubted = self._doubted + batches, []
        if not batches:
            return []
        packets = merge(batches)
        self._wrap_s, count = packets.wrap_s, len(packets)
        stamps = packets.stamps
        if self._wrap_s and not 0 <= stamps.min() <= stamps.max() < self._wrap_s:
            stamps = stamps % self._wrap_s
        arrivals_s = np.zeros(count) if packets.arrival_s is None else np.floor(packets.arrival_s)
        prints = fingerprints(packets.csi)
        keys = stamps + 1j * prints
        # Those that `_judge` would accept after the packet before them need not be shown to it.
        steps = np.diff(stamps, prepend=np.nan, append=np.nan)
        before, step, after = steps[:-2], steps[1:-1], steps[2:]
        ordinary = (step > 0) & ((step <= _ORDINARY_S) | ((step <= _SHORT_S) & (after >= 0)))
        ordinary |= (step == 0) & (before > 0) & (prints[1:] != prints[:-1])
        ordinary &= np.diff(arrivals_s) < _SILENCE_S
        stops = iter([*(np.flatnonzero(~ordinary) + 1).tolist(), count])

        seen, filled = np.concatenate([self._seen, keys]), len(self._seen)
        t, kept = np.empty(count), np.zeros(count, bool)
        start = stop = 0
        while start < count:
            verdict = self._judge(keys[start:], seen[max(filled - _REMEMBERED, 0) : filled], final)
            if verdict == _WAIT:
                self._doubted = [packets[np.arange(start, count)]]
                break
            if verdict != _ACCEPT:
                self._context.rejected[verdict] += 1
                start += 1
                continue
            while stop <= start:
                stop = next(stops)
            if self._move_anchor(stamps[start], arrivals_s[start]):
                self._break_rows.append(packets.rows[start])
            end = start + 1 if self._held_over else stop
            t[start:end] = stamps[start:end] - self._anchor[0] + self._anchor[1]
            kept[start:end] = True
            seen[filled : filled + end - start] = keys[start:end]
            filled += end - start
            self._stamp, self._arrival_s, self._t = stamps[end - 1], arrivals_s[end - 1], t[end - 1]
            start = end
        self._seen = seen[max(filled - _REMEMBERED, 0) : filled].copy()
        return [packets.but(stamps=t)[kept]]

    def _step(self, before: float, after: float) -> float:
        step = after - before
        if self._wrap_s:
            if step + self._wrap_s <= min(_LONGEST_GAP_AT_WRAP_S, 0.9 * self._wrap_s):
                return step + self._wrap_s
            if self._wrap_s - step < _SHORT_S:
                return step - self._wrap_s
        return step

    def _judge(
        self, keys: NDArray[np.complex128], recent: NDArray[np.complex128], final: bool
    ) -> str:
        """Accept the first of these packets, wait for more, or give a reason to drop it."""
        stamp = keys[0].real
        step = self._step(self._stamp, stamp)
        if step <= 0 and keys[0] in recent:
            return "duplicate"
        if -_SHORT_S < step < 0:
            return "out of order"
        if 0 <= step <= _ORDINARY_S or not len(recent):
            return _ACCEPT

        needed = 1 if 0 < step <= _SHORT_S else _WITNESSES
        later = keys[1 : 1 + needed].real.tolist()
        if len(later) < needed and not final:
            return _WAIT
        back_within_s = step if step > 0 else _NEAR_S
        if any(0 < self._step(self._stamp, other) < back_within_s for other in later):
            return "corrupt timestamp"
        followed = any(0 <= self._step(stamp, other) <= _NEAR_S for other in later)
        return _ACCEPT if followed or 0 <= step <= _NEAR_S else "corrupt timestamp"

    def _move_anchor(self, stamp: float, arrival_s: float) -> bool:
        """Tie an accepted stamp to the link's time. True if the device's clock has restarted."""
        step = self._step(self._stamp, stamp)
        restarted = step < 0 or step > _LONGEST_GAP_S
        if restarted or stamp < self._stamp:
            self._anchor = stamp, self._t + (_RESTART_S if restarted else step)
        elif np.isnan(step):
            self._anchor = stamp, 0.0
        # A board cannot tell how long it was off, or how often its clock wrapped, but the host can.
        if arrival_s - self._arrival_s >= _SILENCE_S:
            self._due_t, self._held_over = self._t + arrival_s - self._arrival_s, _HELD_OVER
        if self._held_over:
            self._held_over = 0 if restarted else self._held_over - 1
            lag_s = self._due_t - (stamp - self._anchor[0] + self._anchor[1])
            if not self._held_over and lag_s > (0 if restarted else _LONGEST_LAG_S):
                self._anchor = stamp, self._due_t
        return restarted

    def _begin(self, batches: list[Packets], final: bool) -> list[Packets]:
        """Drop what lay in a buffer before the first settled stretch, where the time is 0."""
        if not batches or not len(packets := merge(batches)):
            return []
        head = packets[: 2 * _SETTLED]
        jumps = (np.diff(head.stamps) > _STALE_GAP_S) | np.isin(head.rows[1:], self._break_rows)
        stretches = pairwise([0, *(np.flatnonzero(jumps) + 1).tolist(), len(head)])
        first = next((a for a, b in stretches if a >= _SETTLED or b - a >= _SETTLED), None)
        self._opening = [packets] if first is None and not final else None
        if self._opening:
            return []
        stale = first if first and first < _SETTLED else 0
        tally(self._context.rejected, "stale at the start", stale)
        self._break_rows = [row for row in self._break_rows if row > packets.rows[stale]]
        self._zero_s = packets.stamps[stale]
        return [packets[stale:]]
