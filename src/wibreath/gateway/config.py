"""A gateway's settings. The fields of these classes are the keys of the TOML file."""

import ipaddress
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self
from urllib.parse import SplitResult, urlsplit

from wibreath.errors import WibreathError
from wibreath.live.sensor import Sensor
from wibreath.text_files import read_text
from wibreath.type_checks import check_fields, check_type, type_checked

LOG_LEVELS = ("debug", "info", "warning", "error")
PASSWORD_VARIABLE = "WIBREATH_MQTT_PASSWORD"
USERNAME_VARIABLE = "WIBREATH_MQTT_USERNAME"
TOKEN_VARIABLE = "WIBREATH_WEB_TOKEN"
_MIN_TOKEN_LENGTH = 16


class SettingError(WibreathError):
    """A bad value. The caller rewords `key` as the flag or the TOML key that gave it."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key} {problem}")
        self.key, self.problem = key, problem


@dataclass(frozen=True)
class MqttConfig:
    """The broker.

    Attributes:
        url: mqtt://HOST[:PORT], or mqtts:// for TLS.
        username, password_file: The account. By default, the environment gives it.
        ca_file: The certificate that signed the broker's, if the system does not trust it.
        cert_file, key_file: This client's own certificate, if the broker asks for one.
        topic_prefix: The first level of every topic.
        discovery, discovery_prefix: Whether to announce sensors to Home Assistant, and where.
        backlog: How many readings to hold while the broker is away.
        state_every_s: How often Home Assistant gets a new rate.

    >>> MqttConfig("mqtts://broker.example").address
    ('broker.example', 8883)
    """

    url: str
    username: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    topic_prefix: str = "wibreath"
    discovery: bool = True
    discovery_prefix: str = "homeassistant"
    backlog: int = 3600
    state_every_s: float = 60.0

    def __post_init__(self) -> None:
        check_fields(self)
        if "@" in self.url:
            raise SettingError(
                "url", f"must hold no credentials: set {USERNAME_VARIABLE} and {PASSWORD_VARIABLE}"
            )
        parts = _split_address(self.url)
        if parts is None or parts.scheme not in ("mqtt", "mqtts") or parts.port == 0:
            raise SettingError(
                "url", f"must be mqtt://HOST[:PORT] or mqtts://HOST[:PORT], not {self.url!r}"
            )
        for key in ("ca_file", "cert_file", "key_file"):
            if getattr(self, key) and not self.tls:
                raise SettingError(key, "needs an mqtts:// url")
        if self.key_file and not self.cert_file:
            raise SettingError("key_file", "needs cert_file")
        for key in ("topic_prefix", "discovery_prefix"):
            prefix = getattr(self, key)
            if "" in prefix.split("/") or set(prefix) & set("+#$") or not prefix.isprintable():
                raise SettingError(key, f"must be a topic without wildcards, not {prefix!r}")
        if self.backlog < 1:
            raise SettingError("backlog", f"must be positive, not {self.backlog}")
        if not 0 <= self.state_every_s <= 3600:
            raise SettingError("state_every_s", f"must be 0 to 3600, not {self.state_every_s}")

    @property
    def tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or (8883 if self.tls else 1883)

    def credentials(self) -> tuple[str | None, str | None]:
        username = self.username or os.environ.get(USERNAME_VARIABLE) or None
        password = _secret(self.password_file, PASSWORD_VARIABLE, "mqtt-password")
        if password and not username:
            raise WibreathError(
                f"the MQTT password needs a user name: set mqtt.username or {USERNAME_VARIABLE}"
            )
        return username, password


@dataclass(frozen=True)
class HistoryConfig:
    """The SQLite file at `path`. It keeps readings for `retention_days`, or for ever with 0.

    >>> HistoryConfig(Path("history.db")).retention_days
    30.0
    """

    path: Path
    retention_days: float = 30.0

    def __post_init__(self) -> None:
        check_fields(self)
        if not self.retention_days >= 0:
            raise SettingError("retention_days", f"must be 0 or more, not {self.retention_days}")


@dataclass(frozen=True)
class WebConfig:
    """The live page.

    Attributes:
        listen: HOST, PORT or HOST:PORT.
        token_file: Holds the token that requests must carry. By default, the environment gives it.
        hosts: Further names by which browsers may ask for it.
        trusted_proxy: The IP address of a proxy that signs people in itself. Its requests need no
            token, and it may show the page in a frame.

    >>> WebConfig("8080").address
    ('127.0.0.1', 8080)
    """

    listen: str = "127.0.0.1"
    token_file: Path | None = None
    hosts: tuple[str, ...] = ()
    trusted_proxy: str | None = None

    def __post_init__(self) -> None:
        check_fields(self)
        if _split_address(self._url) is None:
            raise SettingError("listen", f"must be HOST, PORT or HOST:PORT, not {self.listen!r}")
        if self.trusted_proxy is not None:
            try:
                ipaddress.ip_address(self.trusted_proxy)
            except ValueError as error:
                problem = f"must be one IP address, not {self.trusted_proxy!r}"
                raise SettingError("trusted_proxy", problem) from error

    @property
    def _url(self) -> str:
        return f"//127.0.0.1:{self.listen}" if self.listen.isdigit() else f"//{self.listen}"

    @property
    def address(self) -> tuple[str, int | None]:
        parts = urlsplit(self._url)
        return parts.hostname or "", parts.port

    def token(self) -> str | None:
        """The token that requests must carry. A page kept to this machine or a proxy needs none."""
        token = _secret(self.token_file, TOKEN_VARIABLE, "web-token")
        is_exposed = self.hosts or not is_loopback(self.address[0])
        if token is None and is_exposed and not self.trusted_proxy:
            where = self.hosts[0] if self.hosts else self.listen
            raise WibreathError(
                f"the live page shows health data, so serving it as {where} needs a token: "
                f"set {TOKEN_VARIABLE} or web.token_file"
            )
        if token is not None:
            check_token(token, self.token_file or TOKEN_VARIABLE)
        return token


@dataclass(frozen=True)
class RoomConfig:
    """The `sensors`, by name, whose readings are joined into those of the room `name`.

    >>> sensors = Sensor("/dev/ttyUSB0", name="door"), Sensor("/dev/ttyUSB1", name="window")
    >>> config = Config(sensors=sensors, rooms=(RoomConfig("bedroom", ("door", "window")),))
    >>> sorted(config.sensor_names)
    ['bedroom', 'door', 'window']
    """

    name: str
    sensors: tuple[str, ...]

    def __post_init__(self) -> None:
        check_fields(self)


@dataclass(frozen=True)
class Config:
    """Everything a gateway does. An output that is None is off.

    Attributes:
        name: Tells this gateway from others on the broker. By default, it is made from the
            machine's name and identity.
        log_level: "debug", "info", "warning" or "error".
        sensors, rooms: What to listen to, and which of them to join.
        settings: Keyword arguments of `Monitor`.
        mqtt, history, web: The outputs.

    >>> config = Config(web=WebConfig(), settings={"hop_s": 5.0})
    >>> config.with_settings({"people": 2}).settings
    {'hop_s': 5.0, 'people': 2}
    """

    name: str | None = None
    log_level: str = "info"
    sensors: tuple[Sensor, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    mqtt: MqttConfig | None = None
    history: HistoryConfig | None = None
    web: WebConfig | None = None
    rooms: tuple[RoomConfig, ...] = ()

    def __post_init__(self) -> None:
        check_fields(self)
        check_type("hop_s", self.settings.get("hop_s", 1.0), float)
        if self.name is not None and not self.name.strip():
            raise SettingError("name", "must not be empty")
        if self.log_level.lower() not in LOG_LEVELS:
            raise SettingError(
                "log_level", f"must be one of {', '.join(LOG_LEVELS)}, not {self.log_level!r}"
            )
        _check_rooms(self.rooms, [sensor.name for sensor in self.sensors if sensor.name])

    @property
    def stale_after_s(self) -> float:
        """How long a reading counts as current, if no other follows it."""
        return 7.0 + 3 * self.settings.get("hop_s", 1.0)

    @property
    def sensor_names(self) -> frozenset[str]:
        """The names that readings are known to carry, before any link has been heard."""
        return frozenset(room.name for room in self.rooms).union(
            sensor.name or sensor.source
            for sensor in self.sensors
            if sensor.name or not ("://" in sensor.source or sensor.source in ("auto", "-"))
        )

    @type_checked
    def with_settings(self, overrides: dict[str, Any]) -> Self:
        """Lay `Monitor` arguments over those of the file."""
        settings = self.settings | overrides
        # The file's options belong to the file's method.
        method = self.settings.get("method", "auto")
        inherited = self.settings.get("options") if settings.get("method", "auto") == method else {}
        settings.pop("options", None)
        if options := (inherited or {}) | (overrides.get("options") or {}):
            settings["options"] = options
        return replace(self, settings=settings)


def _check_rooms(rooms: tuple[RoomConfig, ...], sensors: list[str]) -> None:
    names, room_of = set(sensors), dict[str, str]()
    for room in rooms:
        if not room.name.strip():
            raise SettingError("room.name", "must not be empty")
        if room.name in names:
            raise SettingError("room.name", f"{room.name!r} is that of a sensor or another room")
        names.add(room.name)
        if not room.sensors:
            raise SettingError("room.sensors", f"of {room.name!r} must name at least one sensor")
        for sensor in room.sensors:
            if sensor not in sensors:
                known = f"the sensors are {', '.join(sensors)}" if sensors else "there is none"
                problem = f"of {room.name!r} names {sensor!r}, which is no sensor; {known}"
                raise SettingError("room.sensors", problem)
            if sensor in room_of:
                problem = f"names {sensor!r} twice, in {room_of[sensor]!r} and in {room.name!r}"
                raise SettingError("room.sensors", problem)
            room_of[sensor] = room.name


def check_token(token: str, origin: Path | str) -> None:
    if len(token) < _MIN_TOKEN_LENGTH:
        raise WibreathError(
            f"{origin}: the token needs at least {_MIN_TOKEN_LENGTH} characters, such as "
            "`openssl rand -hex 16` gives"
        )


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _split_address(url: str) -> SplitResult | None:
    """The parts of a URL that is a host and perhaps a port, and nothing more."""
    try:
        parts = urlsplit(url)
        host, _ = (parts.hostname or "").encode("idna"), parts.port
    except ValueError:
        return None
    extras = parts.path.strip("/") or parts.query or parts.fragment or parts.username
    return parts if host and b" " not in host and not extras else None


def _secret(file: Path | None, variable: str, credential: str) -> str | None:
    """From the file, else the environment, else the credential of that name from systemd."""
    if file is not None:
        if secret := read_text(Path(file)).strip("\r\n"):
            return secret
        raise WibreathError(f"{file}: the file is empty")
    folder, secret = os.environ.get("CREDENTIALS_DIRECTORY"), os.environ.get(variable, "")
    if not secret and folder and Path(folder, credential).exists():
        secret = read_text(Path(folder, credential)).strip("\r\n")
    return secret or None
