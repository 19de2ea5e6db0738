"""Which links are followed, under what names, and their monitors."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import wibreath
from wibreath.errors import WibreathError
from wibreath.live.advice import explain_silence
from wibreath.live.feeds import SILENCE_S, Arrival, Event, Feed, Silence
from wibreath.live.health import HealthMeter
from wibreath.live.opening import is_udp
from wibreath.live.sensor import Sensor
from wibreath.live.udp import AllowList
from wibreath.monitor.clock import MAX_DELAY_S
from wibreath.reading import Reading
from wibreath.update import LinkHealth, Restart, Update, with_restart

_log = logging.getLogger(__name__)
_MAX_DRIFT = 1e-3  # Of a board's clock against the host's, and then some.


class Place(NamedTuple):
    """How far a track had come. `saved_s` and `zero_s` are on the host's monotonic clock."""

    link: str
    t: float
    saved_s: float
    zero_s: float
    restarts: tuple[Restart, ...]


class Track:
    """The monitor of one name. It may pass from one link to the next.

    Attributes:
        refused: Whether the monitor could not take the latest packets.
    """

    def __init__(self, monitor: "wibreath.Monitor", sensor: Sensor, first: Arrival) -> None:
        self.monitor, self.sensor = monitor, sensor
        self.meter = HealthMeter()
        self.silent = self.refused = False
        self.restarts: tuple[Restart, ...] = ()
        self._first_link, self._host = first.capture.source, first.host
        self._t = self._shift_s = 0.0
        self._heard_s, self._start_unix_s = first.clock_s, first.start_unix_s
        self._zero_s = first.clock_s - float(first.capture.t[-1])  # The host's clock when t was 0.

    def push(self, arrival: Arrival) -> list[Reading]:
        capture = arrival.capture
        if (behind_s := self._t - self._shift_s - capture.t.item(0)) > MAX_DELAY_S:
            # The link's clock stood still while silence was reported.
            self._shift_s, capture = self._shift_s + behind_s, replace(capture, breaks=(0,))
        if self._shift_s:
            capture = replace(capture, t=capture.t + self._shift_s)
        if self.silent:
            _log.info("%s: packets again", self.monitor.source)
        self._t, self.silent = capture.t.item(-1), False
        self.meter.add(capture, arrival.traffic)
        readings = self.monitor.push_capture(capture)
        self._follow_clock(arrival.clock_s, bool(readings))
        return readings

    def wait(self, t: float) -> list[Reading]:
        if not self.silent:
            _log.warning("%s: silent", self.monitor.source)
        self._t, self.silent = t + self._shift_s, True
        self.meter.restart()
        return self.monitor.advance(self._t)

    def yields_to(self, arrival: Arrival) -> bool:
        """A name stays with its place if the board or the router there is replaced.

        The newcomer may be only a passing sender, so the first link can take the name back.
        """
        replaced = self.silent and arrival.host == self._host
        return bool(self.sensor.name) and (replaced or arrival.capture.source == self._first_link)

    def hand_over(self, arrival: Arrival) -> Arrival:
        self._shift_s = self._t - float(arrival.capture.t[0])
        self.meter = HealthMeter()
        return arrival._replace(capture=replace(arrival.capture, breaks=(0,)))

    def place(self) -> Place:
        return Place(self._first_link, self._t, time.monotonic(), self._zero_s, self.restarts)

    def resume(self, place: Place, first: Arrival, joined: bool) -> Arrival:
        """Go on from an earlier run. The downtime is cut out, since a gap would cost the rate."""
        self._t, self._shift_s = place.t, place.t - float(first.capture.t[0])
        self._zero_s = max(self._zero_s - self._shift_s, place.zero_s)
        self.restarts = with_restart(place.restarts, Restart(place.t, self._zero_s - place.zero_s))
        if joined and place.link == self._first_link:
            return first
        return first._replace(capture=replace(first.capture, breaks=(0,)))

    def unix_time_s(self, t: float) -> float:
        if self._start_unix_s is not None:
            return self._start_unix_s + t
        return time.time() - time.monotonic() + self._zero_s + t

    def _follow_clock(self, clock_s: float, gave_readings: bool) -> None:
        """Move slowly, so that delays do not show and a quick replay keeps its pace.

        Packets that were held up fall in hops that silence has already reported. If late ones
        give readings, it is the link's time that has fallen behind.
        """
        late_s = clock_s - self._t - self._zero_s
        drift_s = _MAX_DRIFT * max(clock_s - self._heard_s, 0.0)
        behind = gave_readings and late_s > SILENCE_S
        self._zero_s += late_s if behind else min(max(late_s, -drift_s), drift_s)
        self._heard_s = clock_s


class Tracks:
    """Follows the links of one feed on behalf of the sensors that named it.

    `complain` is told of a link that its monitor cannot take. The others go on. `meet` sees
    each new track, and may resume it.
    """

    def __init__(
        self,
        feed: Feed,
        sensors: Sequence[Sensor],
        new_monitor: Callable[[str], "wibreath.Monitor"],
        complain: Callable[[str], None],
        prefix: str = "",
        meet: Callable[[Track, Arrival], Arrival] | None = None,
    ) -> None:
        self.feed, self._prefix, self._meet = feed, prefix, meet
        # The most particular sensor gets first choice.
        ordered = sorted(sensors, key=lambda sensor: (not sensor.link, not sensor.allow))
        self._sensors = {sensor: AllowList(sensor.allow) for sensor in ordered}
        self._new_monitor, self._complain = new_monitor, complain
        self._tracks: dict[str, Track] = {}
        self._patient = True

    def __iter__(self) -> Iterator[Track]:
        return iter(self._tracks.values())

    @property
    def following(self) -> bool:
        return not all(track.refused for track in self._tracks.values())

    @property
    def names(self) -> set[str]:
        """Of its links, and of any that it has waited for in vain."""
        awaited = filter(None, map(self._name_of, self._sensors))
        return {*awaited, *(track.monitor.source for track in self._tracks.values())}

    def follow(self, events: list[Event]) -> Iterator[Update]:
        for event in events:
            if isinstance(event, Silence):
                if track := self._tracks.get(event.link):
                    yield from self._updates(track, track.wait(event.t))
            elif track := self._tracks.get(event.capture.source):
                yield from self._push(track, event)
            elif sensor := next((s for s in self._sensors if self._wants(s, event)), None):
                yield from self._push(*self._adopt(sensor, event))
        for link in self._tracks.keys() - self.feed.links:
            yield from self._finish(self._tracks.pop(link))
        if self.feed.ended:
            for track in self._tracks.values():
                yield from self._finish(track)
        if self._patient and self.feed.overdue:
            self._patient = False
            yield from self._report_missing()

    def missing(self) -> Iterator[tuple[Sensor, str]]:
        """Each sensor that has no link, with a sentence on why."""
        heard = {track.sensor for track in self._tracks.values()}
        for sensor in (sensor for sensor in self._sensors if sensor not in heard):
            yield sensor, f"{sensor.name or self.feed.name}: {explain_silence(self.feed)}"

    def _push(self, track: Track, arrival: Arrival) -> Iterator[Update]:
        try:
            readings, track.refused = track.push(arrival), False
        except WibreathError as error:
            known, track.refused = track.refused, True
            if not known:
                self._complain(f"{track.monitor.source}: {error}")
        else:
            self.feed.wanted_s[arrival.capture.source] = arrival.clock_s + track.monitor.idle_s
            yield from self._updates(track, readings)

    def _finish(self, track: Track) -> Iterator[Update]:
        return self._updates(track, track.monitor.finish())

    def _updates(self, track: Track, readings: list[Reading]) -> Iterator[Update]:
        if readings:
            health = track.meter.health(self.feed.dropped, self.feed.rejected.total())
        for reading in readings:
            own = replace(health, quality=0.0) if reading.state == "no_data" else health
            yield Update(reading, track.unix_time_s(reading.t), own, track.restarts)

    def _adopt(self, sensor: Sensor, arrival: Arrival) -> tuple[Track, Arrival]:
        link, name = arrival.capture.source, self._name_of(sensor)
        holder = next((key for key, t in self._tracks.items() if t.monitor.source == name), None)
        if holder and self._tracks[holder].yields_to(arrival):
            track = self._tracks.pop(holder)
            self.feed.kept.discard(holder)
            arrival = track.hand_over(arrival)
        else:
            if name is None:
                name = self._prefix + link
            elif holder:
                name = f"{name}/{link}"
            track = Track(self._new_monitor(name), sensor, arrival)
            arrival = self._meet(track, arrival) if self._meet else arrival
        self._tracks[link] = track
        if sensor.link or track.monitor.source == self._name_of(sensor):
            self.feed.kept.add(link)
        _log.info("%s: following %s", sensor.name or self.feed.name, link)
        return track, arrival

    def _wants(self, sensor: Sensor, arrival: Arrival) -> bool:
        allowed = not arrival.host or arrival.host in self._sensors[sensor]
        return allowed and sensor.selects(arrival.capture.source, arrival.receiver)

    def _name_of(self, sensor: Sensor) -> str | None:
        """On UDP the order in which links appear is chance, so they go by their own names."""
        return sensor.name or (None if is_udp(self.feed.name) else self.feed.name)

    def _report_missing(self) -> Iterator[Update]:
        """A link's time starts with its first packet, so until then there is only t = 0."""
        for sensor, problem in self.missing():
            _log.warning("%s", problem)
            if name := self._name_of(sensor):
                reading = Reading(0.0, name, self._new_monitor(name).method, "no_data", None, 0.0)
                yield Update(reading, time.time(), LinkHealth(rejected=self.feed.rejected.total()))
