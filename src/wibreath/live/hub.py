"""Any number of sensors in, updates out, on the caller's thread."""

import logging
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, Self

import wibreath
from wibreath.errors import WibreathError, file_errors
from wibreath.io.esp32.peers import Chunks
from wibreath.io.formats.recording import Recorder
from wibreath.io.links import MAX_LINKS
from wibreath.live.feeds import SILENCE_S, Feed, FileFeed, SensorFeed, listen
from wibreath.live.opening import is_file, is_udp, open_sources
from wibreath.live.resume import Resumer
from wibreath.live.rooms import LiveRoom, room_of
from wibreath.live.sensor import Sensor
from wibreath.live.tracks import Tracks
from wibreath.type_checks import check_positive
from wibreath.update import Update
from wibreath.vitals.spans import is_closing

_log = logging.getLogger(__name__)
_BATCH = 64  # Work of one kind is much quicker in a row, while its code is in the cache.


class Hub:
    """A context manager that listens to sensors. `batches` gives an `Update` a link and hop.

    It ends after `stop`, or when every source is a file or a pipe that has ended.

    Args:
        sensors: Each a `Sensor`, or just its source.
        settings: Keyword arguments of `Monitor`.
        rate_hz: The packet rate of sources whose packets carry no time.
        speed: How many times faster than real time files are played; 0 for no waiting.
        backdate: Whether a file without a date is taken to end when it was last written. That
            costs a further pass over it.
        max_links: The most links that one source may have.
        record: A new file in which to save all that ports and sockets deliver.
        rooms: The names of each room's sensors, or None for a room that stands in for all links.
        resume_as: A name under which to save what is learnt, and to resume it. Only for live
            sensors.
    """

    def __init__(
        self,
        sensors: Iterable[Sensor | str],
        settings: Mapping[str, Any] | None = None,
        *,
        rate_hz: float | None = None,
        speed: float = 1.0,
        backdate: bool = False,
        max_links: int = MAX_LINKS,
        record: Path | None = None,
        overwrite: bool = False,
        rooms: Mapping[str, Collection[str] | None] | None = None,
        resume_as: str | None = None,
    ) -> None:
        self._sensors: dict[str, list[Sensor]] = {}
        for given in dict.fromkeys(sensors):
            sensor = Sensor(given) if isinstance(given, str) else given
            self._sensors.setdefault(sensor.source, []).append(sensor)
        check_positive("the packet rate", rate_hz)
        self._settings = dict(settings or {})
        self._rate_hz, self._speed, self._max_links = rate_hz, speed, max_links
        self._record, self._overwrite, self._backdate = record, overwrite, backdate
        self._recorder: Recorder | None = None
        self._recording_fails = False
        self._tracks: dict[Feed, Tracks] = {}
        self._room_sensors, self._rooms = dict(rooms or {}), list[LiveRoom]()
        self._resumer = Resumer(resume_as, self._settings) if resume_as else None
        self._cleanup = ExitStack()
        self._stops = 0

    def __enter__(self) -> Self:
        with file_errors(), ExitStack() as cleanup:
            # Listening comes first: loading the methods takes a while, and a sensor does not wait.
            for sensors in sorted(self._sensors.values(), key=lambda s: is_file(s[0].source)):
                self._open(sensors, cleanup)
            self._new_monitor("")  # Refuses bad settings now, not at the first packet.
            self._open_rooms()
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def batches(self) -> Iterator[list[Update]]:
        """The updates that are ready together, with the closing one of each link and room.

        Each poll ends with an empty batch.
        """
        if self._record:  # Only now, so that a start that fails neither leaves nor replaces a file.
            with file_errors():
                self._recorder = Recorder(self._record, self._overwrite)
            self._cleanup.callback(self._recorder.close)
        for feed, events in listen(self.feeds, done=lambda: self._stops > 0):
            updates = self._tracks[feed].follow(events)
            updates = self._with_rooms(feed, updates) if self._rooms else updates
            while batch := list(islice(updates, _BATCH)):
                yield self._resumer.follow(batch) if self._resumer else batch
            yield []
            # A stop finishes the review without hindsight, which the next run can do better.
            if self._resumer and not self._stops:
                self._resumer.save_if_due(track for own in self._tracks.values() for track in own)
            if self._stops > 1:
                return
            if feed.ended and not self._stops:
                for _, problem in self._tracks[feed].missing():
                    self._complain(problem)
        if not self._stops and not self._is_following():
            raise WibreathError("no source gave a link that could be followed")

    @property
    def feeds(self) -> list[Feed]:
        return list(self._tracks)

    def stop(self) -> None:
        """End after what has already arrived, or at once if called twice. Safe from anywhere."""
        self._stops += 1

    def _open(self, sensors: list[Sensor], cleanup: ExitStack) -> None:
        name = sensors[0].source
        if is_file(name):
            if self._record:
                raise WibreathError(f"{name}: already a file; only ports and UDP are recorded")
            feed = FileFeed(name, self._rate_hz, self._speed, self._backdate)
            self._tracks[feed] = Tracks(feed, sensors, self._new_monitor, self._complain)
            return
        for index, source in enumerate(open_sources(sensors, self._max_links)):
            cleanup.callback(source.close)
            live = SensorFeed(source, self._rate_hz, self._max_links, self._save)
            # A name can go to only one of the boards that were found.
            owners = [replace(sensor, name=None) for sensor in sensors] if index else sensors
            # Two sockets can hear links of one name.
            prefix = f"{name}/" if sum(map(is_udp, self._sensors)) > 1 else ""
            meet = self._resumer.meet_link if self._resumer else None
            self._tracks[live] = Tracks(
                live, owners, self._new_monitor, self._complain, prefix, meet
            )

    def _open_rooms(self) -> None:
        """A file's time passes at its own speed, so its links are waited for accordingly."""
        files = [
            s.name or s.source for own in self._sensors.values() for s in own if is_file(s.source)
        ]
        wait_s = SILENCE_S + (self._speed or math.inf) if files else SILENCE_S
        for name, sensors in self._room_sensors.items():
            self._rooms.append(live := LiveRoom(name, sensors, self._settings, wait_s))
            if self._resumer:
                self._resumer.meet_room(live)
            for link in filter(live.has, files):
                live.room.monitor(link)

    def _with_rooms(self, feed: Feed, updates: Iterator[Update]) -> Iterator[Update]:
        for update in updates:
            room = room_of(self._rooms, update.reading.source)
            if room and not is_closing(update.reading):
                room.note(update)
            if not room or room.reports_links:
                yield update
        # Rooms move on once every feed has had its turn.
        if feed.ended or feed is [each for each in self.feeds if not each.ended][-1]:
            going = [n for each, own in self._tracks.items() if not each.ended for n in own.names]
            for room in self._rooms:
                yield from room.collect(self._tracks[feed].names if feed.ended else ())
                if not any(map(room.has, going)):
                    yield from room.finish()

    def _is_following(self) -> bool:
        return any(tracks.following for tracks in self._tracks.values())

    def _complain(self, problem: str) -> None:
        """One sensor's problem ends the run only if there is nothing else to follow."""
        if len(self._tracks) == 1 and not self._is_following():
            raise WibreathError(problem)
        _log.error("%s", problem)

    def _new_monitor(self, name: str) -> "wibreath.Monitor":
        if live := room_of(self._rooms, name):
            return live.room.monitor(name)
        return wibreath.Monitor(**{**self._settings, "source": name})

    def _save(self, chunks: Chunks) -> None:
        if not (self._recorder and chunks):
            return
        failed, self._recording_fails = self._recording_fails, False
        try:
            self._recorder.write(chunks)
        except WibreathError as error:
            self._recording_fails = True
            if not failed:
                _log.error("%s; sensing goes on, and the recording resumes when it can", error)
        if failed and not self._recording_fails:
            _log.warning("%s: recording again", self._recorder.path)
