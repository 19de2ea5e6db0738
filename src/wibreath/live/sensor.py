"""What to listen to."""

from dataclasses import dataclass

from wibreath.io.reader import plain_name


@dataclass(frozen=True)
class Sensor:
    """One entry of the command line or of the configuration file.

    Attributes:
        source: A serial port, "auto" to find one, "udp://HOST:PORT", a file, or "-" for stdin.
        name: The name that its readings carry.
        link: Follow only links whose name has this part: a MAC address, a node or a host.
        baud: A serial port's baud rate. By default it is found.
        allow: Addresses or networks that may send UDP. By default any.
    """

    source: str
    name: str | None = None
    link: str | None = None
    baud: int | None = None
    allow: tuple[str, ...] = ()

    def selects(self, link: str, receiver: str) -> bool:
        return not self.link or _parts(self.link) in _parts(f"{link}/{receiver}")


def _parts(name: str) -> str:
    return f"/{plain_name(name)}/"
