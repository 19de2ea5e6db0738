"""Several links, one room."""

import math
from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from os import PathLike
from types import MappingProxyType
from typing import Any, Self

from numpy.typing import ArrayLike

from wibreath.capture import TOLERANCE_S, Capture
from wibreath.errors import WibreathError
from wibreath.methods.auto import Told
from wibreath.methods.auto.finding import Finding, Found
from wibreath.methods.auto.fusion import fuse
from wibreath.monitor.intake import Schedule
from wibreath.monitor.link import Monitor, monitor_with, restored_settings, settings_to_save
from wibreath.monitor.saving import from_bytes, to_bytes
from wibreath.monitor.sleepers import Sleepers
from wibreath.reading import Reading, State
from wibreath.review.fusion import fuse_hindsight
from wibreath.review.lookback import LONGEST_WAIT_S, TOLD_S, Seconds
from wibreath.review.stretch import Hindsight
from wibreath.type_checks import check_range, check_type

# One more link takes the place of the one that was heard longest ago.
MAX_LINKS = 64
# A link's last finding stands in for this long, as when its clock slips against the room's.
_FRESH_S = 2
_ORDER_MEMORY = 0.95


class Room:
    """Joins the links of one room, and gives one reading a hop. Like `Monitor`, it does no I/O.

    Each link may have its own clock. Push packets about as they arrive: the room keeps the time of
    the link that is furthest ahead, and a link that falls behind is moved up to it.

    Args:
        links: Names of links that start together. Any other joins with its first packet.
        wait_s: For how long a reading waits for a link that lags. For recordings, give `math.inf`,
            push them in any order, and `remove` each link at its end.
        settings: Those of `Monitor`, with `source` the room's name. The method must be `auto`.

    Example:
        >>> from wibreath import Room, sim
        >>> room = Room(["left", "right"], wait_s=math.inf, source="bedroom")
        >>> room.push_capture(sim.simulate(sim.Scene(40, seed=1)).capture, "left")
        []
        >>> right = sim.simulate(sim.Scene(40, seed=2)).capture
        >>> round(room.push_capture(right, "right")[-1].rate_bpm)
        15
    """

    def __init__(self, links: Iterable[str] = (), *, wait_s: float = 2.0, **settings: Any) -> None:
        links = check_type("links", links, Iterable[Hashable])
        check_range("wait_s", wait_s := check_type("wait_s", wait_s, float), 0, math.inf, "s")
        example = monitor_with(settings)
        if example.method != "auto":
            raise WibreathError(f"only auto can join links, and {example.method} cannot")
        self.source, self.hop_s = example.source, example.hop_s
        self._settings, self._wait_s = MappingProxyType(settings), wait_s
        self._sleepers = Sleepers(example.people, example._gated)
        self._schedule = Schedule(self.hop_s)
        self._links: dict[str, _Member] = {}
        self._leads = [""] * example.people
        self._weights: dict[str, float] = {}
        self._closed_s = self._reviewed_s = 0
        # For each sleeper, the links' chances by the second, until all links have had their say.
        self._told = [defaultdict[int, list[Hindsight]](list) for _ in range(example.people)]
        self._last: Reading | None = None
        for link in links:
            self.monitor(link)

    @property
    def time_s(self) -> int:
        """The last second that has been judged."""
        return self._closed_s

    @property
    def offsets_s(self) -> dict[str, int]:
        """The room's time less each link's own."""
        return {name: link.offset_s for name, link in self._links.items()}

    def push(self, link: str, t: ArrayLike, csi: ArrayLike) -> list[Reading]:
        """Add a link's packets as for `Monitor.push`, and return the room's new readings."""
        self.monitor(link).push(t, csi)
        return self.collect()

    def push_capture(self, capture: Capture, link: str | None = None) -> list[Reading]:
        """The link is `capture.source`, unless it is named."""
        check_type("capture", capture, Capture)
        self.monitor(capture.source if link is None else link).push_capture(capture)
        return self.collect()

    def advance(self, link: str, t: float) -> list[Reading]:
        """Say that a link's clock reached `t` in silence. It matters once all links are silent."""
        self.monitor(link).advance(t)
        return self.collect()

    def remove(self, link: str) -> list[Reading]:
        """Wait no longer for a link. What it has given still counts."""
        check_type("link", link, Hashable)
        if link in self._links:
            self._links[link].review_the_rest()
            self._links[link].ended = True
        return self.collect()

    def finish(self) -> list[Reading]:
        """Review the last minutes with what there is, as `Monitor.finish` does."""
        for link in self._links.values():
            link.review_the_rest()
            self._gather(link, math.inf)
        self._review_until(self._closed_s)
        return self._sleepers.closing(self._last)

    def save(self) -> bytes:
        """Its settings and all that it and its links have learnt, as `Monitor.save` gives."""
        channels = {name: link._channel() for name, link in self._links.items()}
        return to_bytes("room", (settings_to_save(self._settings), channels), self)

    @classmethod
    def restore(cls, data: bytes, *, model: str | PathLike[str] | None = None) -> Self:
        """A room that goes on exactly as the saved one would have. See `Monitor.restore`."""

        def blank(outline: Any) -> Any:
            settings, channels = outline
            if len(channels) > MAX_LINKS:
                raise ValueError("too many links")
            room = cls(channels, **restored_settings(settings, model))
            for name, link in room._links.items():
                link._open_channel(channels[name], len(data))
            return room

        return from_bytes("room", data, blank)

    def monitor(self, link: str) -> Monitor:
        """The link's own monitor. Feed it yourself to get its readings too, then call `collect`."""
        check_type("link", link, Hashable)
        known = self._links.get(link)
        if known is None or known.ended:
            if len(self._links) >= MAX_LINKS and known is None:
                del self._links[min(self._links, key=lambda name: self._links[name].latest_s)]
            elif known:
                self._gather(known, math.inf)
            known = self._links[link] = _Member(self._closed_s, dict(self._settings))
            known.source = link  # It may be any key, such as a number.
        return known

    def collect(self) -> list[Reading]:
        """The readings that the links' packets have completed."""
        links = self._links.values()
        for link in links:
            link.catch_up(self._closed_s)
        front_s = max((link.latest_s for link in links), default=0)
        awaited = [
            link.latest_s
            for link in links
            if not link.ended and link.latest_s >= front_s - self._wait_s
        ]
        readings = self._run_until(min(awaited, default=front_s))
        for name, link in list(self._links.items()):
            if link.ended and link.latest_s + _FRESH_S <= self._closed_s:
                self._gather(self._links.pop(name), math.inf)
        return readings

    def _run_until(self, now_s: int) -> list[Reading]:
        readings: list[Reading] = []
        while self._schedule.next_s - TOLERANCE_S <= now_s:
            tick = self._schedule.tick(silent=False)
            if tick.second:
                self._judge(round(tick.t))
            if tick.hop:
                readings.append(self._read(tick.t))
            if self._sleepers.followed.machine.state == "no_data":
                news_s = min((link.next_news_s for link in self._links.values()), default=now_s)
                self._schedule.skip_silence(min(news_s, now_s), len(readings))
        return readings

    def _judge(self, t: int) -> None:
        self._closed_s = t
        rates_bpm = [sleeper.rate_bpm() for sleeper in self._sleepers.all]
        by_link = {name: link.found_at(t, rates_bpm) for name, link in self._links.items()}
        joined: list[Found] = []
        for person, sleeper in enumerate(self._sleepers.all):
            own = {name: found[person] for name, found in by_link.items()}
            weights: dict[str, float] = {}
            if findings := {name: f for name, f in own.items() if isinstance(f, Finding)}:
                self._leads[person], finding, weights = fuse(findings, self._leads[person])
                joined.append(replace(finding, end_s=t))
            else:
                lacks = ("nobody", "warming_up", "no_data")
                joined.append(min(own.values(), key=lacks.index, default="no_data"))
            if sleeper is self._sleepers.followed:
                self._weights = weights
        self._sleepers.update(t, joined)
        for link in self._links.values():
            self._gather(link, t)
        if t - self._reviewed_s >= LONGEST_WAIT_S + _FRESH_S + TOLD_S:
            self._review_until(t - LONGEST_WAIT_S - _FRESH_S)

    def _gather(self, link: "_Member", until_s: float) -> None:
        for person, seconds in link.told_by(until_s):
            for t, second in seconds:
                self._told[person][t].append(second)

    def _review_until(self, until_s: int) -> None:
        self._reviewed_s = until_s
        for sleeper, told in zip(self._sleepers.all, self._told, strict=True):
            ready = sorted(t for t in told if t < until_s)
            sleeper.chronicle.add([(t, fuse_hindsight(told.pop(t))) for t in ready])

    def _read(self, t: float) -> Reading:
        self._last = self._sleepers.read(t, self.source)
        self._last.details["links"] = [
            {"source": name, "state": link.state, "weight": round(self._weights.get(name, 0), 3)}
            for name, link in self._links.items()
        ]
        return self._last


class _Member(Monitor):
    """A link's monitor. It keeps its findings, by the second of the room in which each belongs."""

    def __init__(self, start_s: int, settings: dict[str, Any]) -> None:
        super().__init__(**settings)
        self.ended = False
        self.state: State = "warming_up"
        self.offset_s = self.latest_s = self._taken_s = start_s
        self._waiting: deque[tuple[int, Sequence[Found], State]] = deque()
        self._found: Sequence[Found] = ["warming_up"] * self.people
        self._swapped = 0.0
        self._told: deque[tuple[int, int, Seconds]] = deque()

    @property
    def next_news_s(self) -> float:
        return next((t for t, _, state in self._waiting if state != "no_data"), math.inf)

    def _update(self, t: float, found: Sequence[Found]) -> None:
        super()._update(t, found)
        self.latest_s = math.floor(t) + self.offset_s
        self._waiting.append((self.latest_s, found, self._sleepers.followed.machine.state))

    def _review(self, told: Told) -> None:
        super()._review(told)
        for person, seconds in told:
            self._told.append((self.latest_s, person, [(t + self.offset_s, s) for t, s in seconds]))

    def review_the_rest(self) -> None:
        """Its own closing reading is still there for whoever calls `finish`."""
        self._review_the_rest()

    def told_by(self, t: float) -> Iterator[tuple[int, Seconds]]:
        """What its review had said by that second of the room, for each of the room's sleepers."""
        while self._told and self._told[0][0] <= t:
            _, person, seconds = self._told.popleft()
            yield (1 - person if self._swapped > 0 else person), seconds

    def catch_up(self, closed_s: int) -> None:
        """Its clock is slow, or began again, if even its newest finding comes too late."""
        if self._waiting and self.latest_s < closed_s:
            _, found, state = self._waiting[-1]
            self.offset_s += closed_s - self.latest_s
            self.latest_s, self._waiting = closed_s, deque([(closed_s, found, state)])

    def found_at(self, t: int, rates_bpm: Sequence[float | None]) -> Sequence[Found]:
        """For each of the room's sleepers, whose rates were last `rates_bpm`."""
        while self._waiting and self._waiting[0][0] <= t:
            self._taken_s, self._found, self.state = self._waiting.popleft()
        if t - self._taken_s >= _FRESH_S:
            self._found, self.state = ["no_data"] * len(self._found), "no_data"
        if len(self._found) == 1:
            return self._found
        # Each link numbers the sleepers as it found them. Their rates tell who is who.
        straight, crossed = (_mismatch_bpm(self._found[::way], rates_bpm) for way in (1, -1))
        self._swapped = _ORDER_MEMORY * self._swapped + straight - crossed
        return self._found[:: -1 if self._swapped > 0 else 1]


def _mismatch_bpm(found: Sequence[Found], rates_bpm: Sequence[float | None]) -> float:
    """A sleeper of the room who has no rate is as near to any as two people's usually are."""
    return sum(
        own.evidence.rate_chance * (min(abs(own.evidence.rate_bpm - bpm), 4) if bpm else 2)
        for own, bpm in zip(found, rates_bpm, strict=True)
        if isinstance(own, Finding)
    )
