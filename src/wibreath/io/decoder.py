"""A board's bytes, from a transport of the caller's own."""

import math
import time
from collections import Counter
from typing import Any

from wibreath.capture import Capture
from wibreath.errors import ArgumentTypeError, WibreathError
from wibreath.io.esp32 import datagrams
from wibreath.io.esp32.peers import Chunk
from wibreath.io.esp32.receiver import Receiver
from wibreath.io.links import MAX_LINKS, Links
from wibreath.io.packets import FASTEST_HZ, Context, Packets
from wibreath.type_checks import check_range, check_type

_UNNAMED_PEER = "board:0"


class Decoder:
    """Turns what ESP32 boards send into pieces of links, as `wibreath monitor` does.

    It finds the format by itself, and holds bounded state. Damaged input is counted, and raises
    no error. Use it from one thread at a time.

    Args:
        rate_hz: The packet rate, used only where packets carry no time.
        max_links: The most links to tell apart.

    Attributes:
        rejected: Dropped packets, by reason.
        skipped: Lines and messages that are sound, but hold no CSI.
        assumed: What the bytes did not say, and had to be inferred.

    >>> from wibreath import sim
    >>> sim.write_esp32_log("board.csv", sim.simulate(sim.Scene(10)))
    >>> decoder, pieces = Decoder(), []
    >>> with open("board.csv", "rb") as port:
    ...     while data := port.read(4096):
    ...         pieces += decoder.feed(data)
    >>> pieces += decoder.finish()
    >>> pieces[-1].source, round(pieces[-1].t[-1])
    ('1a:00:00:00:00:00', 10)
    """

    def __init__(self, *, rate_hz: float | None = None, max_links: int = MAX_LINKS) -> None:
        check_range("the packet rate", rate_hz, 1e-9, FASTEST_HZ, "Hz")
        check_type("max_links", max_links, int)
        check_range("max_links", max_links, 1, 1_000_000)
        context = Context(rate_hz)
        self._receiver = Receiver(context, int(max_links))
        self._links = Links(context, int(max_links))
        self._arrival_s, self._in_bare_row = -math.inf, False
        self.rejected: Counter[str] = context.rejected
        self.skipped: Counter[str] = context.skipped
        self.assumed: list[str] = context.assumed

    def feed(
        self,
        data: bytes | bytearray | memoryview,
        *,
        sender: str | tuple[Any, ...] | None = None,
        arrival_s: float | None = None,
    ) -> list[Capture]:
        """Add bytes, and return the pieces that they complete. Each has its link as `source`.

        Args:
            data: The next part of one stream, cut anywhere. RuView's and ESPectre's packets
                have no framing, so each needs a call of its own.
            sender: Says that `data` is one whole message, and from whom: a name, or the address
                that `recvfrom` gave. One decoder then serves many boards.
            arrival_s: When it arrived, on a clock that never goes back. By default, now. It times
                packets that carry no time, and tells how long a board was off.
        """
        if not isinstance(data, bytes | bytearray | memoryview):
            raise ArgumentTypeError(f"data must be bytes, not {type(data).__name__}")
        data = bytes(data)
        peer = _peer(data, sender)
        check_range("arrival_s", arrival_s, -1e12, 1e12, "s")
        now_s = time.monotonic() if arrival_s is None else float(arrival_s)
        if now_s < self._arrival_s:
            raise WibreathError(f"arrival_s went back, from {self._arrival_s} to {now_s}")
        self._arrival_s = now_s
        chunk = Chunk("", peer, now_s, math.nan, data if peer or not data else self._end_row(data))
        pieces = self._sort(self._receiver.feed([chunk] if data else [], now_s))
        self._links.retire_strays(now_s)
        return pieces

    def finish(self) -> list[Capture]:
        """The pieces that were held back. Call it when the bytes end."""
        return self._sort(self._receiver.flush()) + self._links.flush()

    def _end_row(self, data: bytes) -> bytes:
        """A transport of messages may give each row without its line ending."""
        opens_row = data.startswith(b"CSI_DATA,")
        ends_row = opens_row and self._in_bare_row
        self._in_bare_row = opens_row and b"\n" not in data
        return b"\n" + data if ends_row else data

    def _sort(self, blocks: list[list[Packets]]) -> list[Capture]:
        return [piece for block in blocks for piece in self._links.push(block)]


def _peer(data: bytes, sender: object) -> str:
    """As a `Chunk` has it."""
    match sender:
        case None:
            return _UNNAMED_PEER if datagrams.is_unframed(data) else ""
        case str(name) if name:
            return f"{name}:0"
        case (str(host), int(port), *_):
            return f"{host}:{port}"
    raise ArgumentTypeError(f"sender must be a name or (host, port), not {sender!r}")
