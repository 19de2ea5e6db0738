"""A board's settings. The firmware reads them in firmware/components/settings."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from string import hexdigits

from wibreath.errors import WibreathError
from wibreath.type_checks import check_range

ROLES = ("transmitter", "receiver", "router-receiver")
UPLINKS = ("uart", "usb", "udp")
RANGES = {
    "channel": (1, 13),
    "pair": (0, 255),
    "rate_hz": (20, 200),
    "tx_power_dbm": (2, 20),
    "baud": (115_200, 2_000_000),
    "udp_port": (1, 65_535),
}

_WORLD = "01"
_UP_TO_CHANNEL_11 = (_WORLD, "CA", "US")
# The codes that ESP-IDF 5.3 to 6.0 all take.
_COUNTRIES = (
    "01 AT AU BE BG BR CA CH CN CY CZ DE DK EE ES FI FR GB GR HK HR HU IE IN IS IT JP KR LI LT LU "
    "LV MT MX NL NO NZ PL PT RO SE SI SK TW US"
)
_BITS_PER_FRAME = 10 * 301  # With the 256 bytes of CSI that our transmitter causes on most chips.


@dataclass(frozen=True)
class BoardSettings:
    """Each field is a key in the board's storage.

    Attributes:
        stamp: A number that the board repeats in its status line, to confirm these settings.
    """

    role: str
    channel: int = 11
    pair: int = 0
    rate_hz: int = 100
    uplink: str = "uart"
    baud: int = 921_600
    udp_host: str = ""
    udp_port: int = 5005
    country: str = _WORLD
    ssid: str = ""
    password: str = field(default="", repr=False)
    stamp: int = 0
    tx_power_dbm: int = 20

    def __post_init__(self) -> None:
        for name, choices in (("role", ROLES), ("uplink", UPLINKS)):
            if getattr(self, name) not in choices:
                raise WibreathError(f"the {name} must be one of {', '.join(choices)}")
        for name, (least, most) in RANGES.items():
            check_range(name, getattr(self, name), least, most)
        self._check_country()
        self._check_wifi()

    @property
    def sends_udp(self) -> bool:
        return self.role != "transmitter" and self.uplink == "udp"

    @property
    def joins_router(self) -> bool:
        return self.role == "router-receiver" or self.sends_udp

    @property
    def limits_power(self) -> bool:
        return self.tx_power_dbm < BoardSettings.tx_power_dbm

    def describe(self) -> str:
        routes = {
            "uart": f"UART at {self.baud} baud",
            "usb": "native USB",
            "udp": f"UDP to {self.udp_host}:{self.udp_port}",
        }
        facts = [
            self.role,
            f"Wi-Fi {self.ssid!r}" if self.joins_router else f"channel {self.channel}",
            self.country != _WORLD and f"country {self.country}",
            self.role != "router-receiver" and f"pair {self.pair}",
            f"{self.rate_hz} packets a second",
            self.limits_power and f"at most {self.tx_power_dbm} dBm",
            self.role != "transmitter" and f"over {routes[self.uplink]}",
        ]
        return ", ".join(fact for fact in facts if fact)

    def cautions(self) -> Iterator[str]:
        """What is allowed, but probably not meant."""
        if self.ssid and not self.joins_router:
            yield "the Wi-Fi is joined only with --role router-receiver or --uplink udp://HOST"
        if self.joins_router and not self.password:
            yield "with no password, the Wi-Fi has to be open"
        if self.password != self.password.strip():
            yield "the password begins or ends with a space"
        if self.sends_udp and IPv4Address(self.udp_host).is_loopback:
            yield f"to a board, {self.udp_host} is itself; give the host's address on the network"
        sends_uart = self.role != "transmitter" and self.uplink == "uart"
        if sends_uart and self.rate_hz * _BITS_PER_FRAME > self.baud:
            yield f"{self.baud} baud may not carry {self.rate_hz} packets a second"

    def _check_country(self) -> None:
        if self.country not in _COUNTRIES.split():
            raise WibreathError(f"unknown country {self.country!r}; choose from {_COUNTRIES}")
        if self.channel > 11 and self.country in _UP_TO_CHANNEL_11:
            raise WibreathError(
                f"channel {self.channel} needs a --country that allows it, which "
                f"{', '.join(_UP_TO_CHANNEL_11)} do not"
            )

    def _check_wifi(self) -> None:
        if self.sends_udp and not _is_destination(self.udp_host):
            raise WibreathError(
                f"UDP needs the IPv4 address of the host that listens, not {self.udp_host!r}"
            )
        if self.joins_router and not self.ssid:
            raise WibreathError("this board has to join the Wi-Fi; give its name with --ssid")
        if not _fits(self.ssid, 1, 32):
            raise WibreathError("a Wi-Fi name is one line of UTF-8, of at most 32 bytes")
        is_key = len(self.password) == 64 and set(self.password) <= set(hexdigits)
        if not (is_key or _fits(self.password, 8, 63)):
            raise WibreathError("a Wi-Fi password is one line of 8 to 63 bytes, or 64 hex digits")


def _is_destination(host: str) -> bool:
    with suppress(ValueError):
        return not IPv4Address(host).is_unspecified
    return False


def _fits(text: str, least_bytes: int, most_bytes: int) -> bool:
    """An empty text means that the setting is not used, and always fits."""
    with suppress(UnicodeEncodeError):
        return not text or (min(text) >= " " and least_bytes <= len(text.encode()) <= most_bytes)
    return False
