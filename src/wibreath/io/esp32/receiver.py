"""Chunks in, packets out: the one decoder behind live sensing and its recordings.

Whatever depends on arrival times is decided from the chunks' own stamps, in whole seconds, so a
recording gives the packets that the live run saw.
"""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from wibreath.io.esp32 import datagrams, wire
from wibreath.io.esp32.peers import Chunk, Peers
from wibreath.io.links import MAX_LINKS
from wibreath.io.links._nodes import Nodes
from wibreath.io.packets import Context, Packets
from wibreath.io.text import TextDecoder
from wibreath.io.text.lines import NO_CSI

_ROW_START = re.compile(rb"CSI_DATA,|\d{13},")
_WORD = re.compile(rb"[A-Za-z{]|\d{13},")
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x1a]|\0{4}|\A\Z")
_IDLE_S = 2
_NEXMON = "Nexmon datagram (Nexmon is read only from pcap: save it with `tcpdump -w`)"
_NO_RAW_CSI = (
    "summary from a RuView node that sends no raw CSI "
    "(make it stream raw frames and ping it, or flash wibreath's firmware)"
)
FOREIGN = _NEXMON, _NO_RAW_CSI  # Each stands for a whole sensor that is not heard.


class Origin:
    """One board as the host hears it. Input gathers until `decode`, which costs by the batch."""

    def __init__(self, context: Context, clock_s: float) -> None:
        self.context = replace(context, format="")  # It shares the source's counts.
        self.host = ""  # the address that its datagrams come from
        self.heard_s, self.due_s = clock_s, clock_s + _IDLE_S  # on the host's monotonic clock
        self.dropped = 0  # packets that it heard but could not pass on, where it says
        self.text: list[bytes] = []
        self.in_row = False  # whether its last datagram of text had no line ending
        self.has_lines = False  # whether any had one
        self.frames: list[datagrams.Datagram] = []
        self.untimed: list[datagrams.Datagram] = []
        self._nodes, self._stampers = Nodes(), dict[int, datagrams.Stamper]()
        self._decoder = TextDecoder(self.context)

    def decode(self, final: bool) -> Iterator[list[Packets]]:
        text, frames, self.text, self.frames = b"".join(self.text), self.frames, [], []
        if text or final:
            self._decoder.add(text)
            for block in self._decoder.take(final):
                yield [own.but(arrival_s=np.full(len(own), self.heard_s)) for own in block]
        if frames:
            self.context.format = "wibreath"
            yield list(datagrams.decode(frames, self.context, host_timed=False))
        if untimed := self.untimed:
            self.untimed, self.context.format = [], untimed[0][0][0]
            for node, own in datagrams.by_node(untimed, self._nodes):
                stamper = self._stampers.pop(node, None) or datagrams.Stamper(self.context)
                self._stampers[node], stamper.held = stamper, stamper.held + own
            self._stampers = dict(list(self._stampers.items())[-MAX_LINKS:])
        for node, stamper in self._stampers.items():
            stamped = list(stamper.take(final)) if stamper.held else []
            parts = datagrams.decode(stamped, self.context, host_timed=True)
            yield [own.but(sender=f"{own.sender}#{node + 1}") if node else own for own in parts]


class Receiver:
    """Decodes one source, whatever mixture of formats and boards it carries."""

    def __init__(self, context: Context, max_links: int = MAX_LINKS, prefix: str = "") -> None:
        self.context = context
        self.origins: dict[str, Origin] = {}  # by the name that their packets carry
        self.statuses: dict[str, wire.StatusFrame] = {}  # the latest of each of our own boards
        self._most_origins, self._prefix = 2 * max_links, prefix
        self._peers = Peers(max_links, context.rejected)
        self._port, self._socket = (wire.FrameScanner(context.rejected) for _ in range(2))
        self._framed, self._second = False, -math.inf
        self._busy: dict[str, Origin] = {}

    def feed(self, chunks: Iterable[Chunk], now_s: float | None = None) -> list[list[Packets]]:
        """Give `now_s` when all that arrived before then has been fed."""
        blocks = []
        for chunk in chunks:
            if chunk.clock_s >= self._second + 1:
                blocks += self._begin_second(chunk.clock_s)
            if chunk.peer:
                self._add_datagram(chunk)
            else:
                self._add_stream(self._port.feed(chunk.data), chunk.clock_s)
        if now_s is not None and now_s >= self._second + 1:
            blocks += self._begin_second(now_s)
        return blocks + self._decode(list(self._busy))

    def flush(self) -> list[list[Packets]]:
        """The input has ended: give up what was held back."""
        self._add_stream(self._port.flush(), self._second)
        self._add_anonymous(self._peers.release(math.inf))
        self._busy = dict(self.origins)
        return self._decode(list(self._busy), final=True)

    def _begin_second(self, clock_s: float) -> list[list[Packets]]:
        """Rows of text have no arrival time of their own, so a batch of them spans no seconds."""
        self._second = math.floor(clock_s)
        self._add_anonymous(self._peers.release(self._second))
        return self._decode([name for name, origin in self._busy.items() if origin.text])

    def _add_stream(self, items: list[wire.Frame | bytes], clock_s: float) -> None:
        for item in items:
            # Between frames there are only logs and wreckage, until the board is flashed anew.
            self._framed = type(item) is not bytes or (self._framed and b"CSI_DATA" not in item)
            if not isinstance(item, bytes):
                self._add_frame(item, "", clock_s)
            elif self._framed:
                self.context.skip(NO_CSI, item.count(b"\n"))
            elif origin := self._origin("", "", clock_s):
                origin.text.append(item)

    def _add_datagram(self, chunk: Chunk) -> None:
        data, host = chunk.data, chunk.peer.rpartition(":")[0]
        if data[2:4] == datagrams.RUVIEW_MAGIC[2:]:
            if data[1] or not data[4:]:  # These name no node.
                self.context.skip("RuView status message")
            elif origin := self._origin(f"{host}/node-{data[4]}", host, chunk.clock_s):
                if datagram := datagrams.parse_ruview(data, chunk.clock_s):
                    origin.untimed.append(datagram)
                elif data.startswith(datagrams.RUVIEW_MAGIC):
                    self.context.reject("wrong length")
                elif origin.untimed or origin.context.format or chunk.clock_s < origin.due_s:
                    self.context.skip("RuView summary, which is no raw CSI")
                else:
                    self.context.reject(_NO_RAW_CSI)
        elif fields := wire.lone_csi_fields(data):
            self._add_frame(fields, host, chunk.clock_s)
        elif wire.MAGIC in data:
            for frame in self._socket.feed(data, final=True):
                if not isinstance(frame, bytes):
                    self._add_frame(frame, host, chunk.clock_s)
        elif data.startswith(b"SC") or not _BINARY.search(data, 0, 32):
            self._add_anonymous(self._peers.sort(chunk))
        else:
            self.context.reject(_NEXMON if data.startswith(b"\x11\x11") else "unknown datagram")

    def _add_anonymous(self, chunks: list[Chunk]) -> None:
        for _, name, clock_s, _, data in chunks:
            if not (origin := self._origin(name, name.partition("#")[0], clock_s)):
                continue
            if not data.startswith(b"SC") or data[2:8].isalnum():
                # A datagram of text is a piece of a stream, or a row that has no line ending.
                origin.has_lines = origin.has_lines or b"\n" in data
                opens = origin.in_row and (_ROW_START if origin.has_lines else _WORD).match(data)
                origin.text.append(b"\n" + data if opens else data)
                origin.in_row = not data.endswith(b"\n")
            elif datagram := datagrams.parse_espectre(data, clock_s):
                origin.untimed.append(datagram)
            else:
                self.context.reject("wrong length")

    def _add_frame(self, frame: tuple[Any, ...], host: str, clock_s: float) -> None:
        if not isinstance(frame, wire.StatusFrame):
            name, dropped, datagram = datagrams.from_frame(frame, clock_s)
            if origin := self._origin(name, host, clock_s):
                origin.dropped = dropped
                origin.frames.append(datagram)
        elif origin := self._origin(name := datagrams.name_of(frame.node), host, clock_s):
            origin.dropped, self.statuses[name] = frame.dropped, frame

    def _origin(self, name: str, host: str, clock_s: float) -> Origin | None:
        if name not in self.origins and len(self.origins) >= self._most_origins:
            # Make room, first at the cost of one that has sent only junk.
            idle = [
                (bool(own.context.format or own.frames or own.untimed), own.heard_s, key)
                for key, own in self.origins.items()
                if self._second - own.heard_s >= _IDLE_S
            ]
            if not idle:
                self.context.reject("too many links")
                return None
            del self.origins[gone := min(idle)[2]]
            self.statuses.pop(gone, None)
        origin = self.origins.get(name) or self._busy.get(name) or Origin(self.context, clock_s)
        self.origins[name] = self._busy[name] = origin
        origin.host, origin.heard_s = host, clock_s
        return origin

    def _decode(self, names: list[str], final: bool = False) -> list[list[Packets]]:
        blocks = []
        for name in names:
            for block in filter(None, self._busy.pop(name).decode(final)):
                for batch in block:
                    batch.origin = "/".join(filter(None, (self._prefix, name)))
                blocks.append(block)
        return blocks
