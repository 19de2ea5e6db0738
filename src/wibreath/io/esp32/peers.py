"""Bytes as they arrived, and which datagrams belong together where the format names no node."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import NamedTuple

_PATIENCE_S = 0.5
_PROOF_OF_LIFE = 3


class Chunk(NamedTuple):
    """One datagram, or one read from a port. A recording is a sequence of these."""

    source: str  # the port or the socket, as the user named it
    peer: str  # a datagram's sender as HOST:PORT; empty for a byte stream
    clock_s: float  # the host's monotonic clock at arrival
    unix_s: float  # its wall clock, which can jump
    data: bytes


@dataclass
class Chunks:
    """Consecutive chunks of one source, packed, since making objects of them is slow."""

    source: str
    boot_unix_s: float  # when `clock_s` was 0
    peers: list[str]
    clock_s: Sequence[float]
    edges: Sequence[int]  # of each chunk's part of the data
    data: bytes

    def __len__(self) -> int:
        return len(self.peers)

    def __iter__(self) -> Iterator[Chunk]:
        datas = map(self.data.__getitem__, map(slice, self.edges, self.edges[1:]))
        unix_s = map(self.boot_unix_s.__add__, self.clock_s)
        return map(Chunk, repeat(self.source), self.peers, self.clock_s, unix_s, datas)

    def __getitem__(self, at: int) -> Chunk:
        clock_s, data = self.clock_s[at], self.data[self.edges[at] : self.edges[at + 1]]
        return Chunk(self.source, self.peers[at], clock_s, self.boot_unix_s + clock_s, data)


@dataclass
class _Host:
    names: dict[str, str] = field(default_factory=dict)  # By peer, the last heard last.
    held: list[Chunk] = field(default_factory=list)
    heard_meanwhile: int = 0


class Peers:
    """Renames each chunk's `peer` to a name that lasts: its host, or HOST#2 and so on.

    A sensor that restarts comes back from a new port, and so does a second sensor behind the
    same address. Only the second leaves the old port talking, so a new port's datagrams are held
    for a moment to see.
    """

    def __init__(self, most: int, rejected: Counter[str]) -> None:
        self._most, self._rejected = most, rejected
        self._hosts: dict[str, _Host] = {}

    def __len__(self) -> int:
        return len(self._hosts)

    def sort(self, chunk: Chunk) -> list[Chunk]:
        address = chunk.peer.rpartition(":")[0]
        host = self._hosts.pop(address, None) or _Host({chunk.peer: address})
        self._hosts[address] = host
        if len(self._hosts) > self._most:
            del self._hosts[next(iter(self._hosts))]
        if chunk.peer not in host.names:
            host.held.append(chunk)
            return []
        name = host.names[chunk.peer] = host.names.pop(chunk.peer)
        host.heard_meanwhile += bool(host.held)
        newcomers = self._admit(address, host) if host.heard_meanwhile >= _PROOF_OF_LIFE else []
        return [*newcomers, Chunk(chunk.source, name, *chunk[2:])]

    def is_alone(self, peer: str) -> bool:
        """Whether its host has no other port, so that `sort` would only rename its chunks."""
        host = self._hosts.get(peer.rpartition(":")[0])
        return host is not None and not host.held and host.names.keys() == {peer}

    def release(self, now_s: float) -> list[Chunk]:
        """Chunks that have been held long enough: they continue a sensor that went quiet."""
        released = []
        for host in self._hosts.values():
            if host.held and now_s - host.held[0].clock_s >= _PATIENCE_S:
                _, name = host.names.popitem()
                host.names[host.held[-1].peer] = name
                released += [chunk._replace(peer=name) for chunk in host.held]
                host.held, host.heard_meanwhile = [], 0
        return released

    def _admit(self, address: str, host: _Host) -> list[Chunk]:
        admitted = []
        for chunk in host.held:
            if chunk.peer not in host.names and len(host.names) >= self._most:
                self._rejected["too many links"] += 1
                continue
            name = host.names.setdefault(chunk.peer, f"{address}#{len(host.names) + 1}")
            admitted.append(chunk._replace(peer=name))
        host.held, host.heard_meanwhile = [], 0
        return admitted
