"""A feed is a source as the hub sees it: pieces of links, and word of their silences."""

import logging
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wibreath import io
from wibreath.capture import Capture
from wibreath.errors import WibreathError
from wibreath.io.esp32.peers import Chunks
from wibreath.io.esp32.receiver import FOREIGN, Receiver
from wibreath.io.links import MAX_LINKS, Links
from wibreath.io.links.traffic import Traffic
from wibreath.io.packets import Context
from wibreath.io.reader import loss_warning
from wibreath.live.source import LiveSource
from wibreath.live.udp import UdpSource

_log = logging.getLogger(__name__)
SILENCE_S = 2.0
START_PATIENCE_S = 5.0
_LEAD_S = 0.7  # Keeps no_data within 3 s of the last packet, wherever the next hop falls.
_COMPLAINT_EVERY_S = 60.0
_FAIR_SAMPLE = 200  # packets


class Arrival(NamedTuple):
    capture: Capture
    clock_s: float
    host: str = ""
    traffic: Traffic | None = None
    receiver: str = ""
    start_unix_s: float | None = None  # of a recorded link that is not dated by the present


class Silence(NamedTuple):
    """The link's time has reached `t` without a packet."""

    link: str
    t: float


Event = Arrival | Silence


class SensorFeed:
    """Decodes what a source has received, after showing it to `tap`.

    Attributes:
        kept: The links that never lose their place to another.
        wanted_s: When each link's packets are next of use, on the host's clock.
        behind: Whether more is ready than the last poll gave.
    """

    def __init__(
        self,
        source: LiveSource,
        rate_hz: float | None = None,
        max_links: int = MAX_LINKS,
        tap: Callable[[Chunks], None] | None = None,
    ) -> None:
        self.name, self.source = source.name, source
        self.receiver = Receiver(Context(rate_hz), max_links)
        self._links = Links(self.receiver.context, max_links)
        self.links, self.kept = self._links.by_name, self._links.kept
        self.rejected = self.receiver.context.rejected
        self.wanted_s: dict[str, float] = {}
        self.received_bytes = self.dropped = 0
        self.behind = self.ended = False
        self._tap = tap
        self._listening = True
        self._opened_s = time.monotonic()
        self._first_s, self._last_s = math.inf, -math.inf
        self._packets = self._reported_dropped = 0
        self._reported_s = -math.inf
        self._warned: set[str] = set()

    @property
    def format(self) -> str:
        formats = {origin.context.format for origin in self.receiver.origins.values()}
        return ", ".join(sorted(formats - {""})) if self.links else ""

    @property
    def bytes_per_s(self) -> float:
        """Between the first chunk and the last."""
        span_s = self._last_s - self._first_s
        return self.received_bytes / span_s if span_s > 0 else 0.0

    @property
    def skipped(self) -> Counter[str]:
        refused = self.source.refused if isinstance(self.source, UdpSource) else 0
        return self.receiver.context.skipped + Counter({"sender that is not allowed": refused})

    @property
    def overdue(self) -> bool:
        """Whether links should have appeared. They take a moment from the first bytes on."""
        since_s = self._first_s if self.received_bytes else self._opened_s
        return not self.behind and time.monotonic() - since_s > START_PATIENCE_S

    def poll(self) -> list[Event]:
        now_s, links, origins = time.monotonic(), self.links, self.receiver.origins
        chunks, self.behind = self.source.take()
        self.dropped = self.source.dropped  # It takes a system call, and each reading asks.
        if chunks:
            self.received_bytes += len(chunks.data)
            self._first_s, self._last_s = min(self._first_s, chunks.clock_s[0]), chunks.clock_s[-1]
        if self._tap:
            self._tap(chunks)
        # Silence is judged up to where the backlog has been read, so our own delay is not one.
        now_s = self._last_s if self.behind else now_s
        blocks = self.receiver.feed(chunks, now_s, self._unwanted_origins(now_s))
        ending = not self.ended and self.source.exhausted
        blocks += self.receiver.flush() if ending else []
        captures = [capture for block in blocks for capture in self._links.push(block)]
        captures += self._links.flush() if ending else []
        self.ended |= ending
        self._links.retire_strays(now_s)
        self._packets += sum(map(len, captures))
        self._report(now_s)
        arrivals = []
        for capture in captures:
            if (link := links.get(capture.source)) and (origin := origins.get(link.origin)):
                link.traffic.dropped = origin.dropped
                # A backlog gives several pieces at once, and `heard_s` is the last one's.
                clock_s = link.heard_s - link.t + capture.t.item(-1)
                arrivals.append(Arrival(capture, clock_s, origin.host, link.traffic, link.receiver))
        silences = [
            Silence(name, link.t + now_s - link.heard_s + _LEAD_S)
            for name, link in links.items()
            if self._listening and now_s - link.heard_s >= SILENCE_S
        ]
        return [*arrivals, *silences]

    def close(self) -> None:
        """Take nothing new. What has arrived can still be polled."""
        self._listening = False
        self.source.close()

    def _unwanted_origins(self, now_s: float) -> set[str]:
        """Decoding costs by the batch, so a board's packets gather until a monitor can use them."""
        self.wanted_s = {link: due_s for link, due_s in self.wanted_s.items() if due_s > now_s}
        links = self.links.items()
        wanted = {link.origin for name, link in links if name not in self.wanted_s}
        return {link.origin for _, link in links} - wanted

    def _report(self, now_s: float) -> None:
        warnings = {phrase: f"assumed: {phrase}" for phrase in self.receiver.context.assumed}
        if self._packets > _FAIR_SAMPLE and (warning := loss_warning(self.rejected, self._packets)):
            warnings[self.rejected.most_common(1)[0][0]] = warning
        for cause in [*warnings, *self.rejected.keys() & FOREIGN]:
            if cause not in self._warned:
                _log.warning("%s: %s", self.name, warnings.get(cause, cause))
                self._warned.add(cause)
        if now_s - self._reported_s >= _COMPLAINT_EVERY_S and self.dropped > self._reported_dropped:
            _log.warning("%s: cannot keep up; %d dropped so far", self.name, self.dropped)
            self._reported_dropped, self._reported_s = self.dropped, now_s


class FileFeed:
    """Any file that wibreath reads, at `speed` times its own pace. A speed of 0 does not wait."""

    dropped = 0
    overdue = False  # What a file lacks is known at its end.

    def __init__(
        self, path: str, rate_hz: float | None = None, speed: float = 1.0, backdate: bool = False
    ) -> None:
        self.name = path
        self.kept: set[str] = set()
        self.wanted_s: dict[str, float] = {}
        self.links: dict[str, deque[Capture]] = {}
        self.behind = self.ended = False
        self._stream = io.stream(path, rate_hz=rate_hz)
        self._pieces = iter(self._stream)
        self._speed, self._rate_hz = speed, rate_hz
        # At its own pace a file without a date stands in for a live sensor, and is dated so.
        self._backdate = backdate and speed != 1
        self._start_s: float | None = None
        self._read_to_t = -math.inf
        self._played_t: dict[str, float] = {}

    @property
    def format(self) -> str:
        return self._stream.format

    @property
    def rejected(self) -> Counter[str]:
        return self._stream.rejected

    @property
    def skipped(self) -> Counter[str]:
        return +self._stream.skipped

    def poll(self) -> list[Event]:
        clock_s = time.monotonic()
        self._start_s = self._start_s or clock_s
        now_t = (clock_s - self._start_s) * self._speed if self._speed else math.inf
        if self._read_to_t <= now_t:
            self._read_piece()
        self.behind = self._read_to_t <= now_t and self._read_to_t < math.inf
        events: list[Event] = []
        for name, pieces in self.links.items():
            while pieces and (count := int(np.searchsorted(pieces[0].t, now_t, "right"))):
                due, rest = _split(pieces.popleft(), count)
                pieces.extendleft([rest] if len(rest) else [])
                receiver = self._stream.receivers.get(name, "")
                events.append(Arrival(due, clock_s, "", None, receiver, self._start_unix_s(name)))
                self._played_t[name] = float(due.t[-1])
            if pieces and now_t - self._played_t.get(name, math.inf) >= SILENCE_S:
                events.append(Silence(name, now_t))
        self.ended = self._read_to_t == math.inf and not any(self.links.values())
        return events

    def close(self) -> None:
        self._read_to_t = math.inf
        for pieces in self.links.values():
            pieces.clear()

    def _start_unix_s(self, link: str) -> float | None:
        if link in self._stream.starts_unix_s:
            return self._stream.starts_unix_s[link]
        stamp_s = self._stream.first_stamps_s.get(link, math.inf)
        return stamp_s if stamp_s < time.time() else self._guessed_start_unix_s

    @cached_property
    def _guessed_start_unix_s(self) -> float | None:
        if not self._backdate:
            return None
        length_s = 0.0
        with suppress(WibreathError):  # Playing will meet it too.
            for piece in io.stream(self.name, rate_hz=self._rate_hz):
                length_s = float(piece.t.max(initial=length_s))
        return min(Path(self.name).stat().st_mtime, time.time()) - length_s

    def _read_piece(self) -> None:
        piece = next(self._pieces, None)
        if piece is None:
            self._read_to_t = math.inf
        elif len(piece):
            self.links.setdefault(piece.source, deque()).append(piece)
            self._read_to_t = float(piece.t[0])


Feed = SensorFeed | FileFeed


def listen(feeds: Sequence[Feed], done: Callable[[], bool]) -> Iterator[tuple[Feed, list[Event]]]:
    """Poll the feeds in turn until they end. Once `done`, only what has arrived is finished."""
    while feeds := [feed for feed in feeds if not feed.ended]:
        # Decoding costs by the batch more than by the packet, so many links get longer batches.
        links = sum(len(feed.links) for feed in feeds)
        wake_s = time.monotonic() + min(0.2 + 0.01 * links, 0.5)
        if done():
            for feed in feeds:
                feed.close()
        for feed in feeds:
            yield feed, feed.poll()
        if not any(feed.behind or feed.ended for feed in feeds):
            time.sleep(max(wake_s - time.monotonic(), 0))


def _split(capture: Capture, count: int) -> tuple[Capture, Capture]:
    before = tuple(index for index in capture.breaks if index < count)
    after = tuple(index - count for index in capture.breaks if index >= count)
    columns = {name: own for name, own in vars(capture).items() if name in ("t", "csi", "rows")}
    return (
        replace(capture, breaks=before, **{name: own[:count] for name, own in columns.items()}),
        replace(capture, breaks=after, **{name: own[count:] for name, own in columns.items()}),
    )
