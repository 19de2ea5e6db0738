"""Opening a recording: in pieces, or whole."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wibreath.capture import Capture
from wibreath.errors import ArgumentTypeError, WibreathError, check_positive, file_errors
from wibreath.io import values as meanings
from wibreath.io.formats import Format, find_format
from wibreath.io.links import Links, Piece
from wibreath.io.packets import Context
from wibreath.io.source import BarrenError, Files, Source
from wibreath.io.text.timing import TICKS_PER_S

MAX_READ_BYTES = 4 << 30

PathLike = str | os.PathLike[str]

_VALUES = (meanings.IQ, meanings.IQ_HALVES, meanings.AMPLITUDES, meanings.DECIBELS)


@dataclass
class LinkSummary:
    """One link, as far as it has been read."""

    packets: int = 0
    duration_s: float = 0.0
    antennas: int = 0
    subcarriers: int = 0
    breaks: int = 0


class Stream:
    """A recording as consecutive pieces of its links, told apart by their `source`.

    The attributes describe what has been read so far.

    Attributes:
        format: The file format's name.
        rejected: Dropped rows by reason.
        repaired: Mended rows by damage.
        assumed: What the file did not say, and had to be inferred.
        links: Every link by name, selected or not.
        receivers: What a log calls the board of each link that is named after its sender.
        starts_unix_s: When each link began, if the file tells, as our own recordings do.
    """

    def __init__(self, path: PathLike, link: str | None, told: Context) -> None:
        if not isinstance(path, str | bytes | os.PathLike) or not isinstance(link, str | None):
            raise ArgumentTypeError(f"expected a path and a link's name, not {path!r} and {link!r}")
        check_positive("the packet rate", told.rate_hz)
        for name, given, known in (
            ("values", told.values, _VALUES),
            ("time_unit", told.time_unit, tuple(TICKS_PER_S)),
        ):
            if given not in (None, *known):
                raise WibreathError(f"{name} must be one of {', '.join(known)}, not {given!r}")
        self._path, self._link = os.fsdecode(path), link
        self._name = "standard input" if self._path == "-" else self._path
        if "\0" in self._path:
            raise WibreathError(f"{self._path!r}: a path cannot hold a NUL")
        self._context = told
        self._start()

    def _start(self) -> None:
        self.rejected, self.repaired = Counter[str](), Counter[str]()
        self.assumed: list[str] = []
        counts: dict[str, Any] = {n: getattr(self, n) for n in ("rejected", "repaired", "assumed")}
        self._context = replace(self._context, **counts)
        self._files = Files(self._path, self._context)
        self.links: dict[str, LinkSummary] = {}
        self.starts_unix_s: dict[str, float] = {}
        self.receivers: dict[str, str] = {}
        self._selected: set[str] = set()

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
        with file_errors():
            try:
                yield from self._pieces()
            except BarrenError as error:
                problem = f"{error} ({self._reasons()})" if self.rejected else str(error)
                raise WibreathError(f"{self._name}: {problem}") from None
            except WibreathError as error:
                raise WibreathError(f"{self._name}: {error}") from error

    def _pieces(self) -> Iterator[Capture]:
        links = Links(self._context)
        files: Any = iter(self._files)
        with closing(files):
            first = next(files)
            if not first.head and not self.rejected:
                raise WibreathError("it is empty")
            file_format = find_format(first.head)
            self._context.format = file_format.NAME
            alike = (_checked(file, file_format) for file in files)
            for block in file_format.decode(chain([first], alike), self._context):
                yield from self._noted(links.push(block), links)
        yield from self._noted(links.flush(), links)
        if not self.links and self.rejected:
            raise WibreathError(f"every row was rejected: {self._reasons()}")
        if not self.links:
            raise WibreathError("no CSI was found in any known format")
        if not self.main_link:
            raise WibreathError(f"it has no link {self._link}, only {', '.join(self.links)}")

    def _noted(self, pieces: list[Capture], links: Links) -> Iterator[Capture]:
        for piece in pieces:
            self._files.bore_fruit()
            if (name := piece.source) not in self.links:
                link = links.by_name[name]
                known_as = map(plain_name, (name, link.receiver or name))
                if self._link is None or plain_name(self._link) in known_as:
                    self._selected.add(name)
                if link.receiver not in name.split("/") and link.receiver:
                    self.receivers[name] = link.receiver
                if self._context.boot_unix_s is not None:
                    self.starts_unix_s[name] = self._context.boot_unix_s + link.began_s
            summary = self.links.setdefault(name, LinkSummary())
            summary.packets += len(piece)
            summary.duration_s = round(float(piece.t[-1]), 6)
            summary.antennas, summary.subcarriers = piece.csi.shape[1:]
            summary.breaks += len(piece.breaks)
            if name in self._selected:
                yield piece

    def _reasons(self) -> str:
        return "; ".join(f"{count} x {reason}" for reason, count in self.rejected.most_common(3))


def _checked(file: Source, file_format: Format) -> Source:
    if find_format(file.head) is not file_format:
        raise WibreathError(f"{file.name} is not of the same format as the files before it")
    return file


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
    """
    return Stream(path, link, Context(rate_hz, values, axes and str(axes), time_unit))


def read(
    path: PathLike, *, link: str | None = None, rate_hz: float | None = None, **choices: str | None
) -> Capture:
    """Read one link of a recording whole: by default, the one with the most packets.

    The arguments are those of `stream`.
    """
    recording, held_bytes = stream(path, link=link, rate_hz=rate_hz, **choices), 0
    pieces = []
    for piece in recording:
        pieces.append(piece)
        held_bytes += piece.csi.nbytes
        if held_bytes > MAX_READ_BYTES:
            raise WibreathError(
                f"{path}: it holds over {MAX_READ_BYTES >> 30} GiB of CSI; use wibreath.stream"
            )
    main_link = recording.main_link
    capture = concatenate([piece for piece in pieces if piece.source == main_link])
    capture.format, capture.rejected = recording.format, dict(recording.rejected)
    return capture


def concatenate(pieces: list[Capture]) -> Capture:
    """Join one link's pieces, on the tones that all have and at its commonest channel."""
    last = pieces[-1]  # a link can only lose tones
    narrowest = [piece for piece in pieces if piece.csi.shape[2] == last.csi.shape[2]]
    channels = Counter[bytes | None]()
    for piece in narrowest:
        channels[None if piece.freq_hz is None else piece.freq_hz.tobytes()] += len(piece)
    commonest = channels.most_common(1)[0][0]
    firsts = np.cumsum([0, *map(len, pieces)]).tolist()
    return Capture(
        np.concatenate([piece.t for piece in pieces]),
        np.concatenate([_on_tones_of(last, piece) for piece in pieces]) if pieces[1:] else last.csi,
        None if commonest is None else np.frombuffer(commonest).copy(),
        last.source,
        tuple(first + at for first, p in zip(firsts, pieces, strict=False) for at in p.breaks),
    )


def _on_tones_of(narrowest: Capture, piece: Capture) -> NDArray[np.complex64]:
    if piece.csi.shape[2] == narrowest.csi.shape[2]:
        return piece.csi
    assert isinstance(piece, Piece) and isinstance(narrowest, Piece)
    return piece.csi.compress(np.isin(np.asarray(piece.tones), np.asarray(narrowest.tones)), axis=2)
