"""Chunks in, packets out: the one decoder behind live sensing and its recordings.

Whatever depends on arrival times is decided from the chunks' own stamps, in whole seconds, so a
recording gives the packets that the live run saw.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from wibreath.io import wire
from wibreath.io.esp32 import datagrams
from wibreath.io.esp32.datagrams import Datagram, Dialect, Stamper
from wibreath.io.esp32.peers import Chunk, Peers, host_of
from wibreath.io.links import MAX_LINKS
from wibreath.io.packets import Context, Packets, tally
from wibreath.io.text import TextDecoder

_ROW_START = re.compile(rb"CSI_DATA,|\d{13},")
_IDLE_S = 2


class Origin:
    """One board as the host hears it. Input gathers until `decode`, which costs by the batch.

    Attributes:
        context: Shares the source's counts. Its format is empty until a packet has come.
        host: The address that its datagrams come from. Empty for a byte stream.
        heard_s: When it was last heard, on the host's monotonic clock.
        dropped: Packets that it heard but could not pass on, where it says.
    """

    def __init__(self, context: Context) -> None:
        self.context = replace(context, format="")
        self.host, self.heard_s, self.dropped = "", 0.0, 0
        self._decoder = TextDecoder(self.context)
        self._stamper: Stamper | None = None
        self._text: list[bytes] = []
        self._timed: list[Datagram] = []
        self._untimed: list[Datagram] = []
        self._in_row = False

    def add_text(self, data: bytes, datagram: bool = False) -> None:
        """A datagram is a piece of a stream, or a row that has no line ending."""
        self._text.append(b"\n" + data if self._in_row and _ROW_START.match(data) else data)
        self._in_row = datagram and not data.endswith(b"\n")

    def add_frame(self, frame: wire.CsiFrame) -> None:
        self.context.format = "wibreath"
        self._timed.append(datagrams.from_frame(frame))

    def add_untimed(self, datagram: Datagram, dialect: Dialect) -> None:
        self.context.format = dialect.name
        self._stamper = self._stamper or Stamper(dialect, self.context)
        self._untimed.append(datagram)

    def decode(self, final: bool) -> Iterator[list[Packets]]:
        text, timed, untimed = b"".join(self._text), self._timed, self._untimed
        self._text, self._timed, self._untimed = [], [], []
        if text:
            self._decoder.add(text)
        yield from self._decoder.take(final)
        yield list(datagrams.decode(timed, self.context, own_clock=True))
        if self._stamper:
            stamped = self._stamper.push(untimed, final)
            yield list(datagrams.decode(stamped, self.context, own_clock=False))


class Receiver:
    """Decodes one source, whatever mixture of formats and boards it carries.

    Attributes:
        origins: By the name that their packets carry, after the prefix.
        statuses: The latest status frame of each board that runs our firmware.
    """

    def __init__(self, context: Context, max_links: int = MAX_LINKS, prefix: str = "") -> None:
        self.context = context
        self.origins: dict[str, Origin] = {}
        self.statuses: dict[str, wire.StatusFrame] = {}
        self._most_origins, self._prefix = 2 * max_links, prefix
        self._peers = Peers(max_links, context.rejected)
        self._scanner = wire.FrameScanner(context.rejected)
        self._framed = False
        self._busy: dict[str, Origin] = {}
        self._second = -math.inf

    def feed(self, chunks: Iterable[Chunk], now_s: float | None = None) -> list[list[Packets]]:
        """Give `now_s` when all that arrived before then has been fed."""
        blocks = []
        for chunk in chunks:
            blocks += self._reach(chunk.clock_s)
            if chunk.peer:
                self._add_datagram(chunk)
            else:
                self._add_stream(self._scanner.feed(chunk.data), chunk.clock_s)
        if now_s is not None:
            blocks += self._reach(now_s)
        return blocks + self._decode()

    def flush(self) -> list[list[Packets]]:
        """The input has ended: give up what was held back."""
        self._add_stream(self._scanner.flush(), self._second)
        for chunk in self._peers.release(math.inf):
            self._add_anonymous(chunk)
        self._busy = dict(self.origins)
        return self._decode(final=True)

    def _reach(self, clock_s: float) -> list[list[Packets]]:
        if clock_s < self._second + 1:
            return []
        self._second = math.floor(clock_s)
        for chunk in self._peers.release(self._second):
            self._add_anonymous(chunk)
        return self._decode()

    def _add_stream(self, items: list[wire.Frame | bytes], clock_s: float) -> None:
        for item in items:
            if not isinstance(item, bytes):
                self._framed = True
                self._add_frame(item, "", clock_s)
                continue
            # Between frames there are only logs and wreckage, until the board is flashed anew.
            self._framed = self._framed and b"CSI_DATA" not in item
            if not self._framed and (origin := self._origin("", "", clock_s)):
                origin.add_text(item)

    def _add_datagram(self, chunk: Chunk) -> None:
        data, host, rejected = chunk.data, host_of(chunk.peer), self.context.rejected
        if wire.MAGIC in data:
            for frame in wire.frames_in(data, rejected):
                self._add_frame(frame, host, chunk.clock_s)
        elif datagrams.dialect_of(data) is not datagrams.RUVIEW:
            for named in self._peers.sort(chunk):
                self._add_anonymous(named)
        elif parsed := datagrams.parse_ruview(data, chunk.clock_s):
            node, datagram = parsed
            if origin := self._origin(f"{host}/node-{node}", host, chunk.clock_s):
                origin.add_untimed(datagram, datagrams.RUVIEW)
        else:
            tally(rejected, "wrong length", datagrams.is_ruview_csi(data))

    def _add_anonymous(self, chunk: Chunk) -> None:
        origin = self._origin(chunk.peer, chunk.peer.partition("#")[0], chunk.clock_s)
        if origin is None:
            return
        if datagrams.dialect_of(chunk.data) is None:
            origin.add_text(chunk.data, datagram=True)
        elif datagram := datagrams.parse_espectre(chunk.data, chunk.clock_s):
            origin.add_untimed(datagram, datagrams.ESPECTRE)
        else:
            self.context.rejected["wrong length"] += 1

    def _add_frame(self, frame: wire.Frame, host: str, clock_s: float) -> None:
        name = f"node-{frame.node[3:].hex()}"
        if origin := self._origin(name, host, clock_s):
            origin.dropped = frame.dropped
            if isinstance(frame, wire.CsiFrame):
                origin.add_frame(frame)
            else:
                self.statuses[name] = frame

    def _origin(self, name: str, host: str, clock_s: float) -> Origin | None:
        if name not in self.origins:
            if len(self.origins) >= self._most_origins and not self._forget_origin():
                self.context.rejected["too many links"] += 1
                return None
            self.origins[name] = Origin(self.context)
        origin = self._busy[name] = self.origins[name]
        origin.host, origin.heard_s = host, clock_s
        return origin

    def _forget_origin(self) -> bool:
        """Make room, first at the cost of one that has sent only junk."""
        idle = [
            (bool(origin.context.format), origin.heard_s, name)
            for name, origin in self.origins.items()
            if self._second - origin.heard_s >= _IDLE_S
        ]
        if idle:
            del self.origins[name := min(idle)[2]]
            self.statuses.pop(name, None)
        return bool(idle)

    def _decode(self, final: bool = False) -> list[list[Packets]]:
        busy, self._busy = self._busy, {}
        blocks = []
        for name, origin in busy.items():
            for block in filter(None, origin.decode(final)):
                for batch in block:
                    batch.origin = "/".join(filter(None, (self._prefix, name)))
                    batch.arrival_s = np.full(len(batch), origin.heard_s)
                blocks.append(block)
        return blocks
