"""Lets a gateway that was killed or restarted carry on with what it had learnt.

Anything since the last save is lost to the review, so saves are frequent. That would wear an SD
card, so they go to a folder in memory.
"""

import hashlib
import logging
import os
import stat
import time
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import wibreath
from wibreath.errors import WibreathError
from wibreath.live.feeds import Arrival
from wibreath.live.rooms import LiveRoom, room_of
from wibreath.live.tracks import Place, Track
from wibreath.reading import people
from wibreath.update import Restart, Update

_log = logging.getLogger(__name__)

RECENT_S = 600.0
# After longer, the sleeper may have left unseen, so new packets do not continue the old.
JOINED_S = 30.0
_SAVE_EVERY_S = 2.0
_MOST_CPU_SHARE = 0.02
# A review comes every half minute, and a slow card may hold up the history for longer.
_REVIEWS_KEPT = 4
# Old files stay for this long after a start, so that a link can say why it starts cold.
_CLEAR_AFTER_S = 60.0
_LEAST_CLOCK_STEP_S = 2.0


class _Saved(NamedTuple):
    """One room with its links, or one link that is in no room.

    Attributes:
        boot_unix_s: The date less the monotonic clock. It changes with a boot or a clock step.
        state: What the room's or the monitor's `save` gave.
        reviews: The last ones that were given, which a kill may have kept from the history.
        dating: A room's `zero_unix_s` and `restarts`.
    """

    saved_s: float
    boot_unix_s: float
    settings: str
    state: bytes
    places: dict[str, Place]
    reviews: list[Update]
    dating: tuple[float, tuple[Restart, ...]] | None


class Resumer:
    """Saves one gateway's rooms and links, and resumes each when it is first met.

    Args:
        gateway: Any text that tells this gateway from the machine's others.
    """

    def __init__(self, gateway: str, settings: Mapping[str, Any]) -> None:
        self._gateway, self._model = gateway, settings.get("model")
        self._settings = repr(sorted(settings.items()))
        self._rooms: list[LiveRoom] = []
        self._places: dict[str, Place] = {}
        self._reviews = defaultdict[str, deque[Update]](lambda: deque(maxlen=_REVIEWS_KEPT))
        self._to_repeat: list[Update] = []
        self._start_s = self._next_save_s = time.monotonic()
        self._failing = False

    def meet_room(self, room: LiveRoom) -> None:
        self._rooms.append(room)
        if recalled := self._recall(room.name, wibreath.Room.restore):
            room.resume(recalled[0], *recalled[1])

    def meet_link(self, track: Track, first: Arrival) -> Arrival:
        """Gives the link's first packets as its monitor should get them."""
        name = track.monitor.source
        room = room_of(self._rooms, name)
        if not room and (recalled := self._recall(name, wibreath.Monitor.restore)):
            track.monitor = recalled[0]
        place = self._places.get(name)
        if place and place.saved_s < self._start_s:
            first = track.resume(place, first, joined=first.clock_s - place.saved_s <= JOINED_S)
        if room:
            room.carry_on(track.restarts[-1].downtime_s if track.restarts else None)
        return first

    def follow(self, updates: list[Update]) -> list[Update]:
        """Gives them back, and the saved reviews too. The history takes none of those twice."""
        for update in updates:
            details = update.reading.details
            if "reviewed" in details or any("reviewed" in own for own in people(details)):
                details = details | {"closing": True}
                closing = replace(update.reading, details=details, waveform=None)
                self._reviews[closing.source].append(replace(update, reading=closing))
        repeated, self._to_repeat = self._to_repeat, []
        return repeated + updates

    def save_if_due(self, tracks: Iterable[Track]) -> None:
        if time.monotonic() < self._next_save_s:
            return
        start_s = time.thread_time()
        try:
            self._save(list(tracks))
            self._failing = False
        except (OSError, WibreathError) as error:
            if not self._failing:
                _log.warning("cannot save the state, so a restart will start cold: %s", error)
            self._failing = True
        wait_s = max(_SAVE_EVERY_S, (time.thread_time() - start_s) / _MOST_CPU_SHARE)
        self._next_save_s = time.monotonic() + wait_s

    def _save(self, tracks: list[Track]) -> None:
        folder, in_rooms = _folder(), {name for own in self._rooms for name in own.room.offsets_s}
        if time.monotonic() - self._start_s > _CLEAR_AFTER_S:
            _clear_old_files(folder)
        followed = {track.monitor.source: track.place() for track in tracks}
        self._places = {n: own for n, own in self._places.items() if n in in_rooms} | followed
        for name in self._reviews.keys() - self._places.keys() - {r.name for r in self._rooms}:
            del self._reviews[name]
        for live in self._rooms:
            dating = live.zero_unix_s, live.restarts
            self._write(folder, live.name, live.room.save(), live.room.offsets_s, dating)
        for track in tracks:
            if not room_of(self._rooms, name := track.monitor.source):
                self._write(folder, name, track.monitor.save(), [name], None)

    def _write(
        self, folder: Path, name: str, state: bytes, links: Collection[str], dating: Any
    ) -> None:
        from wibreath.monitor.saving import to_bytes

        places = {link: self._places[link] for link in links if link in self._places}
        reviews = [update for own in {name, *links} for update in self._reviews.get(own, ())]
        now_s = time.monotonic()
        saved = _Saved(now_s, time.time() - now_s, self._settings, state, places, reviews, dating)
        path = folder / self._file_name(name)
        path.with_suffix(".new").write_bytes(to_bytes("gateway", saved))
        path.with_suffix(".new").replace(path)

    def _recall(self, name: str, restore: Callable[..., Any]) -> tuple[Any, Any] | None:
        """The restored room or monitor, and its dating."""
        try:
            saved = self._read(_folder() / self._file_name(name))
            if saved.saved_s >= self._start_s:  # This run's own, of a link that it has given up.
                return None
            restored = restore(saved.state, model=self._model)
        except FileNotFoundError:
            return None
        except (OSError, WibreathError) as error:
            _log.warning("%s: starting cold: %s", name, error)
            return None
        _log.info("%s: resuming from %.0f s ago", name, time.monotonic() - saved.saved_s)
        self._places |= saved.places
        self._to_repeat += saved.reviews
        for update in saved.reviews:
            self._reviews[update.reading.source].append(update)
        return restored, saved.dating

    def _read(self, path: Path) -> _Saved:
        from wibreath.monitor.saving import MAX_BYTES, from_bytes

        with path.open("rb") as file:
            data = file.read(min(os.fstat(file.fileno()).st_size, MAX_BYTES + 1))
        saved: _Saved = from_bytes("gateway", data, _Saved._make)
        now_s = time.monotonic()
        if abs(time.time() - now_s - saved.boot_unix_s) > _LEAST_CLOCK_STEP_S:
            raise WibreathError("the state was saved before the clock was set, or before a boot")
        if now_s - saved.saved_s > RECENT_S:
            raise WibreathError(f"the saved state is over {RECENT_S / 60:g} minutes old")
        if saved.settings != self._settings:
            raise WibreathError("the state was saved with other settings")
        return saved

    def _file_name(self, name: str) -> str:
        return f"{hashlib.sha256(ascii((self._gateway, name)).encode()).hexdigest()[:24]}.saved"


def _clear_old_files(folder: Path) -> None:
    for path in folder.iterdir():
        with suppress(FileNotFoundError):  # Other gateways clear this folder too.
            if time.time() - path.stat().st_mtime > RECENT_S:
                path.unlink()


def _folder() -> Path:
    """Only its owner may use it, since the state tells of a person's breathing."""
    runtime = os.environ.get("RUNTIME_DIRECTORY", "").partition(":")[0]
    folder = Path(f"{runtime}/wibreath-saved" if runtime else f"/dev/shm/wibreath-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise WibreathError(f"{folder} is not a private folder of this user")
    return folder
