"""`wibreath analyze --combine`: recordings as the links of one room."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from wibreath.capture import Capture
from wibreath.cli.options import ROOM
from wibreath.monitor.room import Room
from wibreath.reading import Reading

# A passing sender is not waited for once its file has moved on by this much.
_STRAY_S = 60.0


def combine(files: Mapping[str, Iterable[Capture]], settings: dict[str, Any]) -> Iterator[Reading]:
    """Always reads on in the file that is furthest behind, so that memory stays bounded.

    A file's first link goes by the file's name, and any further one by `FILE:LINK`. The last
    reading may be a closing one.
    """
    room = Room(files, wait_s=math.inf, source=ROOM, **settings)
    pieces = {file: iter(recording) for file, recording in files.items()}
    reached_s = dict.fromkeys(files, 0.0)
    names: dict[str, dict[str, str]] = {file: {} for file in files}
    heard_s: dict[str, dict[str, float]] = {file: {file: 0.0} for file in files}
    while reached_s:
        file = min(reached_s, key=reached_s.__getitem__)
        heard, piece = heard_s[file], next(pieces[file], None)
        if piece is None:
            del reached_s[file]
            before_s = math.inf
        else:
            known = names[file]
            link = known.setdefault(piece.source, f"{file}:{piece.source}" if known else file)
            before_s = heard.get(link, 0.0)
            yield from room.push_capture(piece, link)
            heard[link] = room.offsets_s.get(link, 0) + float(piece.t[-1])
            reached_s[file] = max(heard.values())
        for stray in [name for name, last_s in heard.items() if last_s < before_s - _STRAY_S]:
            del heard[stray]
            yield from room.remove(stray)
    yield from room.finish()
