"""MQTT topics, and the names in them."""

import errno
import hashlib
import itertools
import re
import socket
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

# Cloned SD cards share a machine ID, but not the board's serial number.
_IDENTITY_FILES = ("/etc/machine-id", "/sys/firmware/devicetree/base/serial-number")


@dataclass(frozen=True)
class Topics:
    """The topics of one gateway, whose name is already a `slug`."""

    prefix: str
    gateway: str

    @property
    def status(self) -> str:
        return f"{self.prefix}/{self.gateway}/status"

    def of(self, sensor: str, kind: str, person: int = 1) -> str:
        """`kind` is "reading", "event", "state", "night" or "forget"."""
        return f"{self.prefix}/{self.gateway}/{slug(sensor)}/{numbered(kind, person)}"

    def of_all(self, kind: str, person: int = 1) -> str:
        return f"{self.prefix}/{self.gateway}/+/{numbered(kind, person)}"


def numbered(name: str, person: int) -> str:
    """The first sleeper keeps the plain names."""
    return name if person == 1 else f"{name}_{person}"


def slug(name: str) -> str:
    """A name as one topic level that Home Assistant accepts. Different names stay different."""
    if re.fullmatch(r"[A-Za-z0-9_-]{1,48}", name):
        return name
    readable = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[-39:].strip("_")
    return f"{readable or 'sensor'}-{_digest(name)}"


def gateway_name(given: str | None) -> str:
    """By default the same on every boot, yet different on two machines called `raspberrypi`."""
    if given:
        return slug(given)
    identity = host = socket.gethostname()
    for file in _IDENTITY_FILES:
        with suppress(OSError):
            identity += Path(file).read_text(errors="replace")
    return slug(f"{host.partition('.')[0]}-{_digest(identity)}")


def reserve_name(wanted: str, broker_port: int) -> tuple[str, socket.socket]:
    """Take `wanted`, or `wanted-2` and so on if another gateway on this machine has it.

    The broker's host is left out, as one broker can go by several names.
    The reservation lasts while the socket is open. It is abstract, so a kill leaves nothing behind.
    """
    holder = socket.socket(socket.AF_UNIX)
    for number in itertools.count(1):
        name = wanted if number == 1 else f"{wanted}-{number}"
        try:
            holder.bind(f"\0wibreath-{_digest(f'{name} {broker_port}')}")
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                continue
        break  # A system without abstract sockets goes without the check.
    return name, holder


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:8]
