"""How well a link is doing."""

from collections import deque
from typing import NamedTuple

from wibreath.capture import Capture
from wibreath.io.links.traffic import Traffic
from wibreath.update import LinkHealth

GOOD_RATE_HZ = 40.0
GOOD_RSSI_DBM, USELESS_RSSI_DBM = -70.0, -95.0


class _Mark(NamedTuple):
    t: float
    packets: int
    numbered: int
    sent: float


class HealthMeter:
    """Measures over the last `span_s` of the link's own time."""

    def __init__(self, span_s: float = 5.0) -> None:
        self._span_s = span_s
        self._marks: deque[_Mark] = deque()
        self._traffic = Traffic()

    def add(self, capture: Capture, traffic: Traffic | None) -> None:
        self._traffic = traffic or self._traffic
        marks = self._marks
        if not marks:
            marks.append(_Mark(float(capture.t[0]), 1, 0, 0.0))
        packets = len(capture) + (marks[-1].packets if len(marks) > 1 else 0)
        marks.append(_Mark(capture.t.item(-1), packets, self._traffic.numbered, self._traffic.sent))
        while len(marks) > 2 and marks[-1].t - marks[1].t >= self._span_s:
            marks.popleft()

    def restart(self) -> None:
        self._marks.clear()

    def health(self, dropped: int, rejected: int) -> LinkHealth:
        dropped += self._traffic.dropped
        if not self._marks:
            return LinkHealth(dropped=dropped, rejected=rejected)
        seconds, packets, numbered, sent = (
            float(new - old) for new, old in zip(self._marks[-1], self._marks[0], strict=True)
        )
        rate_hz = packets / seconds if seconds else 0.0
        if not numbered:  # A backlog's packets were all counted at once.
            numbered, sent = self._traffic.numbered, self._traffic.sent
        loss = max(1 - numbered / sent, 0.0) if numbered and sent > 0 else None
        rssi_dbm = self._traffic.rssi_dbm
        quality = min(rate_hz / GOOD_RATE_HZ, 1.0) * (1 - (loss or 0.0))
        if rssi_dbm is not None:
            strength = (rssi_dbm - USELESS_RSSI_DBM) / (GOOD_RSSI_DBM - USELESS_RSSI_DBM)
            quality *= min(max(strength, 0.0), 1.0)
        return LinkHealth(
            round(rate_hz, 1),
            None if loss is None else round(loss, 3),
            None if rssi_dbm is None else round(rssi_dbm, 1),
            dropped,
            rejected,
            round(quality, 2),
        )
