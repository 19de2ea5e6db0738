"""Turns a link's packets into a few evenly sampled streams, and keeps their last minutes."""

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Complex, Real
from wibreath.kernels import tuning
from wibreath.kernels.reference.auto.describer import Describer
from wibreath.kernels.tuning import STREAM_RATE_HZ


class StreamHistory:
    """One link's last `history_s` seconds. Gaps of up to `bridged_s` are interpolated."""

    def __init__(self, antennas: int, tones: int, history_s: int, bridged_s: float) -> None:
        self._describer = Describer(antennas, tones)
        self._capacity, self._bridged_s = history_s * STREAM_RATE_HZ, bridged_s
        self._history = _Sliding(0, 0)
        self._quality = np.array([1, 1, 0], np.float32)
        self._qualities = _Sliding(len(self._quality), history_s)
        self._end_s = -np.inf
        self._held = self._samples = self._unbroken_s = 0
        self._packet_rate_hz = 0.0

    @property
    def recent(self) -> tuple[Real, Real, Real, int, int, float]:
        """In this order:

        history: [streams, samples], in units of the channel's amplitude. The last is its level.
        heard: 0 for each sample that lies in a gap of over a second, else 1.
        qualities: [3, seconds], as the describer measured them.
        samples: How many have been added in all.
        unbroken_s: Seconds of history since the last gap that was not bridged.
        packet_rate_hz: Over the last few seconds.
        """
        rows, qualities = self._rows, self._qualities.recent[:, -self._unbroken_s :]
        return rows[:-1], rows[-1], qualities, self._samples, self._unbroken_s, self._packet_rate_hz

    @property
    def _rows(self) -> Real:
        return self._history.recent

    def interrupt(self) -> None:
        """The next packets do not continue these."""
        self._end_s = -np.inf

    def add_second(self, end_s: float, t: NDArray[np.float64], csi: Complex) -> tuple[int, float]:
        """Takes the packets of the second before `end_s`. Gives the last two of `recent`."""
        means, weights = self._describer.describe(
            t, csi, end_s - 1 - tuning.BIN_TOLERANCE_S, self._quality
        )
        skipped_s, self._end_s = end_s - 1 - self._end_s, end_s
        if skipped_s > self._bridged_s:
            skipped_s, self._unbroken_s, self._packet_rate_hz = 1 if self._samples else 0, 0, len(t)
        else:
            self._unbroken_s += round(skipped_s)
        self._unbroken_s += 1
        self._packet_rate_hz += tuning.PACKET_RATE_FOLLOW_SHARE * (len(t) - self._packet_rate_hz)
        if not self._samples:
            self._history = _Sliding(len(means) + 1, self._capacity)

        self._qualities.extend(round(skipped_s + 1))[:] = self._quality[:, None]
        count = round(skipped_s + 1) * STREAM_RATE_HZ
        new = self._history.extend(count)
        if (
            count == STREAM_RATE_HZ
            and not self._held
            and min(weights.tolist()) > tuning.LEAST_TRUST
        ):
            new[:-1], new[-1] = means, 1
        else:
            self._interpolate(count, means, weights)
        self._samples += count
        return self._unbroken_s, self._packet_rate_hz

    def _interpolate(self, count: int, means: Real, weights: Real) -> None:
        """Over empty bins. The newest ones are held, and redone when packets follow."""
        (filled,) = (weights > min(tuning.LEAST_TRUST, weights.max() / 2)).nonzero()
        rows = self._rows[:, -(count + self._held + 1) :]
        places, values = filled + (rows.shape[1] - STREAM_RATE_HZ), means[:, filled]
        if self._samples:
            places, values = np.append(0, places), np.hstack([rows[:-1, :1], values])
        position = np.interp(np.arange(rows.shape[1]), places, np.arange(len(places)))
        before, after = position.astype(np.intp), np.ceil(position).astype(np.intp)
        earlier = values[:, before]
        rows[:-1] = earlier + (values[:, after] - earlier) * (position - before)
        rows[-1] = places[after] - places[before] <= tuning.LONGEST_HEARD_GAP_S * STREAM_RATE_HZ
        self._held = rows.shape[1] - 1 - int(places[-1])


class _Sliding:
    """The last `capacity` columns. They move along a longer array, and are seldom copied."""

    def __init__(self, rows: int, capacity: int) -> None:
        self._capacity, self._stop = capacity, 0
        self._values = np.zeros((rows, capacity + capacity // 8 + 1), np.float32)

    @property
    def recent(self) -> Real:
        return self._values[:, max(0, self._stop - self._capacity) : self._stop]

    def extend(self, count: int) -> Real:
        """The new columns, for the caller to fill."""
        if self._stop + count > self._values.shape[1]:
            kept = self.recent[:, count - self._capacity :]
            self._stop = kept.shape[1]
            self._values[:, : self._stop] = kept
        self._stop += count
        return self.recent[:, -count:]
