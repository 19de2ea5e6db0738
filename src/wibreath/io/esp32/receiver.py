"""Chunks in, packets out: the one decoder behind live sensing and its recordings.

Whatever depends on arrival times is decided from the chunks' own stamps, in whole seconds, so a
recording gives the packets that the live run saw.

The first packet of each kind is judged here. `Sorter` sends those like it the same way, with no
Python for each.
"""

import math
import re
from collections.abc import Container, Iterable, Iterator
from dataclasses import replace
from typing import Any, cast

import numpy as np

from wibreath.io.esp32 import datagrams, wire
from wibreath.io.esp32._trays import Inbox, Route, Sorter
from wibreath.io.esp32.datagrams import Kind
from wibreath.io.esp32.peers import Chunk, Peers
from wibreath.io.links import MAX_LINKS
from wibreath.io.links._nodes import Nodes
from wibreath.io.packets import Context, Packets
from wibreath.io.text import TextDecoder
from wibreath.io.text.lines import NO_CSI

_BINARY = re.compile(rb"[\x01-\x08\x0e-\x1a]|\0{4}|\A\Z")
_IDLE_S = 2
_FULL_BATCH = 200  # packets, beyond which waiting for more saves little
_NEXMON = "Nexmon datagram (Nexmon is read only from pcap: save it with `tcpdump -w`)"
_NO_RAW_CSI = (
    "summary from a RuView node that sends no raw CSI "
    "(make it stream raw frames and ping it, or flash wibreath's firmware)"
)
FOREIGN = _NEXMON, _NO_RAW_CSI  # Each stands for a whole sensor that is not heard.


class Origin(Inbox):
    """One board as the host hears it. Input gathers until `decode`, which costs by the batch."""

    def __init__(self, name: str, busy: dict[str, Any], context: Context, now_s: float) -> None:
        super().__init__(name, busy)
        self.context = replace(context, format="")  # It shares the source's counts.
        self.due_s = now_s + _IDLE_S
        self._nodes, self._stampers = Nodes(), dict[int, datagrams.Stamper]()
        self._decoder = TextDecoder(self.context)

    def decode(self, final: bool) -> Iterator[list[Packets]]:
        text, trays = b"".join(self.text), self.trays
        self.text, self.trays, self.waiting = [], {}, 0
        if text or final:
            self._decoder.add(text)
            for block in self._decoder.take(final):
                yield [own.but(arrival_s=np.full(len(own), self.heard_s)) for own in block]
        batches = [datagrams.empty(tray, kind) for kind, tray in trays.items()]
        if frames := [own for own in batches if not own.host_timed]:
            self.context.format = "wibreath"
            yield list(datagrams.decode(frames, self.context))
        if untimed := [own for own in batches if own.host_timed]:
            self.context.format = untimed[0].sender
            for node, own in datagrams.by_node(untimed, self._nodes):
                stamper = self._stampers.pop(node, None) or datagrams.Stamper(self.context)
                self._stampers[node], stamper.held = stamper, stamper.held + own
            self._stampers = dict(list(self._stampers.items())[-MAX_LINKS:])
        for node, stamper in self._stampers.items():
            parts = datagrams.decode(stamper.take(final) if stamper.held else [], self.context)
            yield [own.but(sender=f"{own.sender}#{node + 1}") if node else own for own in parts]


class Receiver:
    """Decodes one source, whatever mixture of formats and boards it carries."""

    def __init__(self, context: Context, max_links: int = MAX_LINKS, prefix: str = "") -> None:
        self.context = context
        self.origins: dict[str, Origin] = {}  # by the name that their packets carry
        self.statuses: dict[str, wire.StatusFrame] = {}  # the latest of each of our own boards
        self._most_origins, self._prefix = 2 * max_links, prefix
        self._peers = Peers(max_links, context.rejected)
        self._port = wire.FrameScanner(context.rejected, parse=wire.parse_run)
        self._socket, self._sorter = wire.FrameScanner(context.rejected), Sorter()
        self._framed, self._second = False, -math.inf
        self._busy: dict[str, Origin] = {}

    def feed(
        self, chunks: Iterable[Chunk], now_s: float | None = None, may_wait: Container[str] = ()
    ) -> list[list[Packets]]:
        """Give `now_s` when all that arrived before then has been fed.

        The packets of the origins that `may_wait` can be kept for a later call.
        """
        blocks = []
        for chunk in self._sorter.sort(chunks):
            if chunk.clock_s >= self._second + 1:
                blocks += self._begin_second(chunk.clock_s)
            if chunk.peer:
                self._add_datagram(chunk)
            else:
                self._add_stream(self._port.feed(chunk.data), chunk.clock_s)
        if now_s is not None and now_s >= self._second + 1:
            blocks += self._begin_second(now_s)
        busy = self._busy.items()
        due = [name for name, own in busy if name not in may_wait or own.waiting >= _FULL_BATCH]
        return blocks + self._decode(due)

    def flush(self) -> list[list[Packets]]:
        """The input has ended: give up what was held back."""
        self._add_stream(self._port.feed(b"", final=True), self._second)
        self._add_anonymous(self._peers.release(math.inf))
        self._busy.clear()
        self._busy |= self.origins
        return self._decode(list(self._busy), final=True)

    def _begin_second(self, clock_s: float) -> list[list[Packets]]:
        """Rows of text have no arrival time of their own, so a batch of them spans no seconds."""
        self._second = math.floor(clock_s)
        self._sorter.until_s = self._second + 1
        if self._peers:  # It forgets the hosts that it does not hear itself.
            self._sorter.forget()
        self._add_anonymous(self._peers.release(self._second))
        return self._decode([name for name, origin in self._busy.items() if origin.text])

    def _add_stream(
        self, items: list[list[bytes] | wire.StatusFrame | bytes], clock_s: float
    ) -> None:
        for item in items:
            # Between frames there are only logs and wreckage, until the board is flashed anew.
            self._framed = type(item) is not bytes or (self._framed and b"CSI_DATA" not in item)
            if isinstance(item, list):
                for data in self._sorter.sort_frames(item, clock_s):
                    self._add_frame(cast(wire.Frame, wire.parse(data, 0)[0]), "", clock_s)
            elif not isinstance(item, bytes):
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
                if kind := datagrams.ruview_kind(data):
                    self._put(data, kind, origin, chunk.peer)
                elif data.startswith(datagrams.RUVIEW_MAGIC):
                    self.context.reject("wrong length")
                elif origin.trays or origin.context.format or chunk.clock_s < origin.due_s:
                    self.context.skip("RuView summary, which is no raw CSI")
                else:
                    self.context.reject(_NO_RAW_CSI)
        elif wire.MAGIC in data:
            for frame in self._socket.feed(data, final=True):
                if not isinstance(frame, bytes):
                    self._add_frame(frame, chunk.peer, chunk.clock_s)
        elif data.startswith(b"SC") or not _BINARY.search(data, 0, 32):
            if not (named := self._peers.sort(chunk)):  # `Peers` must now hear the other ports.
                self._sorter.forget()
            self._add_anonymous(named, chunk.peer)
        else:
            self.context.reject(_NEXMON if data.startswith(b"\x11\x11") else "unknown datagram")

    def _add_anonymous(self, chunks: list[Chunk], peer: str = "") -> None:
        for _, name, clock_s, _, data in chunks:
            if not (origin := self._origin(name, name.partition("#")[0], clock_s)):
                continue
            is_text = not data.startswith(b"SC") or data[2:8].isalnum()
            if (kind := None if is_text else datagrams.espectre_kind(data)) or is_text:
                self._put(data, kind, origin, peer if self._peers.is_alone(peer) else None)
            else:
                self.context.reject("wrong length")

    def _add_frame(self, frame: wire.Frame, peer: str, clock_s: float) -> None:
        name, host = f"node-{frame.node[3:].hex()}", peer.rpartition(":")[0]
        if not (origin := self._origin(name, host, clock_s)):
            return
        if isinstance(frame, wire.StatusFrame):
            origin.dropped, self.statuses[name] = frame.dropped, frame
        else:
            self._put(wire.encode(frame), datagrams.frame_kind(frame), origin, peer)

    def _put(self, data: bytes, kind: Kind | None, origin: Origin, peer: str | None) -> None:
        """Add the packet that the origin was just heard with. Those like it from `peer` follow."""
        (route := Route(origin, kind)).add(data)
        if peer is not None:
            self._sorter.learn(peer, data, route)

    def _origin(self, name: str, host: str, clock_s: float) -> Origin | None:
        if name not in self.origins and len(self.origins) >= self._most_origins:
            # Make room, first at the cost of one that has sent only junk.
            idle = [
                (bool(own.context.format or own.trays), own.heard_s, key)
                for key, own in self.origins.items()
                if self._second - own.heard_s >= _IDLE_S
            ]
            if not idle:
                self.context.reject("too many links")
                return None
            del self.origins[gone := min(idle)[2]]
            self.statuses.pop(gone, None)
            self._sorter.forget()
        known = self.origins.get(name) or self._busy.get(name)
        origin = self.origins[name] = known or Origin(name, self._busy, self.context, clock_s)
        origin.hear(host, clock_s)
        return origin

    def _decode(self, names: list[str], final: bool = False) -> list[list[Packets]]:
        blocks = []
        for name in names:
            for block in filter(None, self._busy.pop(name).decode(final)):
                for batch in block:
                    batch.origin = "/".join(filter(None, (self._prefix, name)))
                blocks.append(block)
        return blocks
