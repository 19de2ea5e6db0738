"""Opening a recording, in pieces or whole, and what to tell the user about it."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from wibreath.capture import Capture
from wibreath.errors import WibreathError, argument_errors, file_errors
from wibreath.io import formats
from wibreath.io.links import Links
from wibreath.io.packets import FASTEST_HZ, NOTHING_HEARD, Context
from wibreath.io.source import Files
from wibreath.io.text.timing import TICKS_PER_S
from wibreath.io.values import CHOICES
from wibreath.type_checks import check_positive, check_type

MAX_READ_BYTES = 4 << 30
WARNING = "WARNING"
_LARGE_SHARE = 0.1
_EARLIEST_UNIX_S = 1.2e9  # No radio gave out its CSI before 2008.

PathLike = str | os.PathLike[str]


@dataclass
class LinkSummary:
    packets: int = 0
    duration_s: float = 0.0
    antennas: int = 0
    subcarriers: int = 0
    breaks: int = 0


class Stream:
    """A recording as consecutive pieces of its links, told apart by their `source`.

    The attributes describe what has been read so far.

    Attributes:
        rejected, repaired: Dropped and mended rows, by reason.
        skipped: Lines and messages that are sound, but hold no CSI.
        assumed: What the file did not say, and had to be inferred.
        links: Every link by name, selected or not.
        receivers: What a log calls the board of each link that is named after its sender.
        starts_unix_s: When each link began, if the file tells, as our own recordings do.
        first_stamps_s: Each link's first stamp, where that could be a Unix time.
    """

    def __init__(self, path: PathLike, link: str | None, told: Context) -> None:
        check_type("the path", path, str | bytes | os.PathLike)
        check_type("the link", link, str | None)
        check_positive("the packet rate", told.rate_hz)
        if told.rate_hz and not 1e-9 < told.rate_hz <= FASTEST_HZ:
            raise WibreathError("the packet rate is beyond any radio's")
        for name, known in (("values", CHOICES), ("time_unit", tuple(TICKS_PER_S))):
            if (given := getattr(told, name)) is not None and str(given) not in known:
                raise WibreathError(f"{name} must be one of {', '.join(known)}, not {given!r}")
        self._path, self._link = os.fsdecode(path), link
        self._told = told.rate_hz, told.values, told.axes, told.time_unit
        if any(own == "\0" or "\ud800" <= own < "\udc80" for own in self._path):
            raise WibreathError(f"{self._path!r} has a character that no path can hold")
        self._start()

    def _start(self) -> None:
        new = Context(*self._told)
        self.rejected, self.repaired, self.assumed = new.rejected, new.repaired, new.assumed
        self.skipped = new.skipped
        self._context, self._files, self._selected = new, Files(self._path, new), set[str]()
        self.links: dict[str, LinkSummary] = {}
        self.starts_unix_s: dict[str, float] = {}
        self.first_stamps_s: dict[str, float] = {}
        self.receivers: dict[str, str] = {}

    @property
    def format(self) -> str:
        return self._context.format

    @property
    def progress(self) -> float | None:
        """From 0 to 1, or None if the length is unknown."""
        return self._files.progress

    @property
    def main_link(self) -> str:
        """The selected link, or else the one with the most packets."""
        return max(sorted(self._selected), key=lambda name: self.links[name].packets, default="")

    def __iter__(self) -> Iterator[Capture]:
        self._start()
        links, files = Links(self._context), cast(Any, iter(self._files))
        try:
            with file_errors(), closing(files):
                for block in formats.decode(files, self._context):
                    yield from self._noted(links.push(block), links)
            yield from self._noted(links.flush(), links)
            if not self.links and self.rejected:
                raise WibreathError(f"every row was rejected: {self._context.reasons()}")
            if not self.links:
                found = self._context.reasons() or f"nothing was recorded; {NOTHING_HEARD}"
                raise WibreathError(f"no CSI was found in any known format: {found}")
            if not self.main_link:
                raise WibreathError(f"it has no link {self._link}, only {', '.join(self.links)}")
            if (main := self.links[self.main_link]).packets > FASTEST_HZ * main.duration_s + 256:
                raise WibreathError(f"no radio hears {main.packets} packets in {main.duration_s} s")
        except WibreathError as error:
            if not isinstance(error, OSError):  # which names its file already
                error.args = (f"{'standard input' if self._path == '-' else self._path}: {error}",)
            raise

    def _noted(self, pieces: list[Capture], links: Links) -> Iterator[Capture]:
        for piece in pieces:
            self._files.found_packets()
            if (name := piece.source) not in self.links:
                link = links.by_name[name]
                known_as = map(plain_name, (name, link.receiver or name))
                if self._link is None or plain_name(self._link) in known_as:
                    self._selected.add(name)
                if link.receiver not in name.split("/") and link.receiver:
                    self.receivers[name] = link.receiver
                if self._context.boot_unix_s is not None:
                    self.starts_unix_s[name] = self._context.boot_unix_s + link.began_s
                stamp_s = float(link.clock.first_stamp_s)
                if stamp_s > _EARLIEST_UNIX_S and not self._context.stamps_may_be_local:
                    self.first_stamps_s[name] = stamp_s
            summary = self.links.setdefault(name, LinkSummary())
            summary.packets += len(piece)
            summary.duration_s = round(float(piece.t[-1]), 6)
            summary.antennas, summary.subcarriers = piece.csi.shape[1:]
            summary.breaks += len(piece.breaks)
            if name in self._selected:
                yield piece


def input_notes(recording: Stream, also_dropped: Mapping[str, int] | None = None) -> list[str]:
    """What was assumed, split, repaired and dropped, as lines to print, with any warning last.

    `also_dropped` counts packets of its links that a later stage could not use.
    """
    entries = [("assumed", phrase) for phrase in recording.assumed]
    if len(recording.links) > 1:
        entries.append(("split", f"into {len(recording.links)} links; --link chooses one"))
        entries += [("receiver", f"{own} is {name}") for name, own in recording.receivers.items()]
    dropped = recording.rejected + Counter(also_dropped)
    for verb, counts in (
        ("skipped", +recording.skipped),
        ("repaired", recording.repaired),
        ("dropped", dropped),
    ):
        entries += [(verb, f"{count} x {reason}") for reason, count in counts.most_common()]
    kept = sum(link.packets for link in recording.links.values())
    if warning := loss_warning(dropped, kept - Counter(also_dropped).total()):
        entries.append((WARNING, warning))
    return [f"{label:<12} {text}" for label, text in entries]


def loss_warning(dropped: Counter[str], kept: int) -> str | None:
    if (share := dropped.total() / max(dropped.total() + kept, 1)) < _LARGE_SHARE:
        return None
    return f"{share:.0%} of the rows were dropped, mostly as: {dropped.most_common(1)[0][0]}"


def plain_name(name: str) -> str:
    """A link's name, however it was typed."""
    return unicodedata.normalize("NFKC", name).casefold().replace("-", ":").replace(" ", "_")


def stream(
    path: PathLike,
    *,
    link: str | None = None,
    rate_hz: float | None = None,
    values: str | None = None,
    axes: str | None = None,
    time_unit: str | None = None,
) -> Stream:
    """Read a recording of any length in bounded memory.

    Args:
        path: A file in any known format, gzipped or not, or a folder or a zip archive of
            consecutive files. "-" is standard input.
        link: The name of the one link to give, usually its sender's MAC address. Default: all.
        rate_hz: The packet rate, used only where the file has no usable time.
        values: What the numbers are: "iq", "iq-halves", "amplitudes" or "decibels".
        axes: An array's axes in their order, such as "packets,tones,antennas".
        time_unit: "s", "ms", "us" or "ns". By default, these last three are inferred.

    >>> np.save("night.npy", np.ones((600, 30, 3)))
    >>> recording = stream("night.npy", rate_hz=10)
    >>> sum(len(piece) for piece in recording), recording.assumed
    (600, ['the axes of (600, 30, 3) are packets,tones,antennas (if not, give --axes)'])
    """
    axes = None if axes is None else str(axes)
    return Stream(path, link, Context(rate_hz, values, axes, time_unit))


def read(
    path: PathLike, *, link: str | None = None, rate_hz: float | None = None, **choices: str | None
) -> Capture:
    """Read one link of a recording whole: by default, the one with the most packets.

    The arguments are those of `stream`.

    >>> np.savez("night.npz", t=np.arange(601) / 10, csi=np.ones((601, 3, 30), complex))
    >>> capture = read("night.npz")
    >>> capture.csi.shape, capture.duration_s
    ((601, 3, 30), 60.0)
    """
    with argument_errors("bad arguments"):
        recording, pieces, held_bytes = stream(path, link=link, rate_hz=rate_hz, **choices), [], 0
    for piece in recording:
        pieces.append(piece)
        if (held_bytes := held_bytes + piece.csi.nbytes) > MAX_READ_BYTES:
            limit = f"{MAX_READ_BYTES >> 30} GiB"
            raise WibreathError(f"{path}: it holds over {limit} of CSI; use wibreath.stream")
    main_link = recording.main_link
    capture = concatenate([piece for piece in pieces if piece.source == main_link])
    capture.format, capture.rejected = recording.format, dict(recording.rejected)
    return capture


def concatenate(pieces: list[Any]) -> Capture:
    """Join one link's pieces, on the tones that all have and at its commonest channel."""
    last, parts, breaks, count = pieces[-1], [], [], 0  # A link can only lose tones.
    channels = Counter[bytes | None]()
    for piece in pieces:
        if piece.csi.shape[2] == last.csi.shape[2]:
            channels[None if piece.freq_hz is None else piece.freq_hz.tobytes()] += len(piece)
            parts.append(piece.csi)
        else:
            parts.append(piece.csi.compress(np.isin(piece.tones, last.tones), axis=2))
        breaks += [count + at for at in piece.breaks]
        count += len(piece)
    ((commonest, _),) = channels.most_common(1)
    freq_hz = None if commonest is None else np.frombuffer(commonest).copy()
    csi = np.concatenate(parts) if parts[1:] else last.csi
    return Capture(np.concatenate([p.t for p in pieces]), csi, freq_hz, last.source, tuple(breaks))
