"""Datagrams on one address."""

import errno
import functools
import ipaddress
import logging
import socket
import struct
from collections.abc import Iterable
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from wibreath.errors import WibreathError
from wibreath.live.source import LiveSource

_log = logging.getLogger(__name__)
_SOCKET_BUFFER_BYTES = 16 << 20
_SO_MEMINFO, _MEMINFO = 55, struct.Struct("9I")  # Linux; the last number counts drops.
_CURES = {
    errno.EADDRINUSE: "the port is in use; stop the program that has it, or choose another",
    errno.EADDRNOTAVAIL: "this machine has no such address; give one of its own, not the sensor's",
    errno.EACCES: "permission denied; choose a port above 1023",
}


def resolve(url: str) -> tuple[socket.AddressFamily, Any]:
    """The socket address that udp://HOST:PORT names."""
    try:
        parts = urlsplit(url)
        if not parts.hostname or not parts.port or parts.path.strip("/") or parts.query:
            raise ValueError(url)
        found = socket.getaddrinfo(parts.hostname, parts.port, type=socket.SOCK_DGRAM)
    except ValueError as error:
        raise WibreathError(
            f"{url}: expected udp://HOST:PORT, such as udp://0.0.0.0:5005 for every interface"
        ) from error
    except socket.gaierror as error:
        raise WibreathError(f"{url}: {error.strerror}") from error
    # The sensors speak IPv4, so that is what a name such as localhost should mean.
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, address


class AllowList:
    """Addresses and networks. An empty list allows all."""

    def __init__(self, entries: Iterable[str]) -> None:
        try:
            self._networks = [ipaddress.ip_network(entry, strict=False) for entry in entries]
        except ValueError as error:
            raise WibreathError(f"allow: {error}") from error

    def __contains__(self, host: str) -> bool:
        return not self._networks or any(ipaddress.ip_address(host) in n for n in self._networks)


class UdpSource(LiveSource):
    # A datagram's sender cannot be made to wait, so there is room for a whole log sent at once.
    backlog_bytes = 64 << 20
    take_bytes = 48 << 20  # Decoding costs by the batch, so long ones catch up.

    def __init__(self, url: str, allow: Iterable[str] = (), max_links: int = 1) -> None:
        # Room for ten seconds, since saving very many links or their nights takes several.
        self.backlog_bytes *= min(1 + max_links // 300, 4)
        self.refused = 0
        self._kernel_dropped = 0
        allowed = AllowList(allow)
        self._describe = functools.lru_cache(4096)(functools.partial(_describe, allowed))
        family, address = resolve(url)
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        try:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER_BYTES)
            self._socket.bind(address)
        except OSError as error:
            self._socket.close()
            raise WibreathError(f"{url}: {_CURES.get(error.errno or 0, error.strerror)}") from error
        super().__init__(url)
        _log.info("%s: listening", url)

    @property
    def dropped(self) -> int:
        with suppress(OSError, struct.error):
            info = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
            self._kernel_dropped = _MEMINFO.unpack(info)[-1]
        return super().dropped + self._kernel_dropped

    def close(self) -> None:
        super().close()
        self._socket.close()

    def _read(self) -> None:
        self._backlog.receive(self._socket.fileno())

    def _peer(self, address: bytes) -> str | None:
        peer, welcome = self._describe(address)
        if welcome:
            return peer
        if not self.refused:
            _log.warning("%s: ignoring %s and any others that are not allowed", self.name, peer)
        self.refused += 1
        return None


def _describe(allowed: AllowList, sockaddr: bytes) -> tuple[str, bool]:
    host = ipaddress.ip_address(sockaddr[4:8] if len(sockaddr) == 16 else sockaddr[8:24])
    name = str(getattr(host, "ipv4_mapped", None) or host)
    return f"{name}:{int.from_bytes(sockaddr[2:4], 'big')}", name in allowed
