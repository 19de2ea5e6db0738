"""How well a link is doing."""

from collections import deque
from operator import sub

from wibreath.capture import Capture
from wibreath.io.links.traffic import Traffic
from wibreath.update import LinkHealth

GOOD_RATE_HZ = 40.0
GOOD_RSSI_DBM, USELESS_RSSI_DBM = -70.0, -95.0
_SPAN_S = 5.0


class HealthMeter:
    """Measures over the last few seconds of the link's own time."""

    def __init__(self) -> None:
        self._marks: deque[tuple[float, int, int, float]] = deque()  # t, packets, numbered, sent
        self._traffic = Traffic()

    def add(self, capture: Capture, traffic: Traffic | None) -> None:
        traffic = self._traffic = traffic or self._traffic
        marks, t = self._marks, capture.t.item(-1)
        packets = len(capture.t) + (marks[-1][1] if marks else 0)
        if not marks:
            marks.append((capture.t.item(0), 1, 0, 0.0))
        marks.append((t, packets, traffic.numbered, traffic.sent))
        while t - marks[1][0] >= _SPAN_S:
            marks.popleft()

    def restart(self) -> None:
        self._marks.clear()

    def health(self, dropped: int, rejected: int) -> LinkHealth:
        dropped += self._traffic.dropped
        if not self._marks:
            return LinkHealth(dropped=dropped, rejected=rejected)
        seconds, packets, numbered, sent = map(sub, self._marks[-1], self._marks[0])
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
