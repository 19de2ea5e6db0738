"""Try the receiver, the broker and the page, so that a mistake shows while the user is there."""

import json
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any
from urllib.parse import urlencode

from wibreath.errors import WibreathError
from wibreath.gateway.config import MqttConfig
from wibreath.gateway.mqtt.connection import Connection
from wibreath.gateway.web.server import listen
from wibreath.live.discovery import find_sensors
from wibreath.live.opening import AUTO, is_udp
from wibreath.live.udp import resolve

_SERIAL_LINKS = Path("/dev/serial")
_RECEIVER_S = 15.0  # Enough to try every baud rate.
_FIRST_READING_S = 30.0
_POLL_S = 0.2


def find_receivers() -> list[str]:
    """The ports that carry packets, by names that survive a reboot."""
    with ExitStack() as cleanup:
        ports = [cleanup.enter_context(closing(port)) for port in find_sensors()]
        # A lone port comes back unheard, and may be the transmitter's.
        first, end_s = ports[0], time.monotonic() + _RECEIVER_S
        while not first.recognised and time.monotonic() < end_s:
            if first.status and first.status.role == "transmitter":
                break
            time.sleep(_POLL_S)
        if not first.recognised:
            unknown = "no packets; run `wibreath flash --role receiver`, or `wibreath doctor auto`"
            reason = first.status.explain_silence() if first.status else unknown
            raise WibreathError(f"{first.name}: {reason}")
        return [lasting_name(port.name) for port in ports]


def lasting_name(port: str) -> str:
    """ttyUSB numbers change. So does a by-id name, if two boards have the same serial number."""
    device = Path(port).resolve()
    by_id, by_path = (sorted(_SERIAL_LINKS.glob(f"{kind}/*")) for kind in ("by-id", "by-path"))
    are_distinct = len(by_id) >= len({link.resolve() for link in by_path})
    links = by_id + by_path if are_distinct else by_path
    return next((str(link) for link in links if link.resolve() == device), port)


def checked_source(source: str) -> str:
    """As the service has to be told it."""
    if source == AUTO:
        return source
    if is_udp(source):
        resolve(source)
        return source
    path = Path(source).absolute()
    is_unplugged = path.is_relative_to("/dev") and not path.exists()
    if not (path.is_char_device() or path.is_file() or is_unplugged):
        raise WibreathError(f"{source}: expected a serial port, or udp://HOST:PORT")
    return str(path) if path.is_symlink() else lasting_name(str(path))


def try_broker(config: MqttConfig, password: str) -> str | None:
    """What is wrong, if anything. Nothing is published."""
    with NamedTemporaryFile() as file:
        Path(file.name).write_text(password, encoding="utf-8")
        config = replace(config, password_file=Path(file.name) if password else None)
        try:
            with closing(Connection(config)) as connection:
                connection.flush()
        except WibreathError as error:
            return str(error)
    return None


def check_port_is_free(host: str, port: int) -> None:
    """Otherwise another gateway's readings could pass for the service's."""
    try:
        listen(host, port).close()
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise WibreathError(
            f"the page cannot listen on {host}:{port} ({cause}); stop any `wibreath monitor` that "
            "you started yourself, or choose another address with --web-listen"
        ) from error


def wait_for_readings(host: str, port: int, token: str, names: set[str]) -> dict[str, Any]:
    """The page's /api/sensors, with only the sensors that are heard, once all of `names` are."""
    found: dict[str, Any] = {"sensors": [], "outputs": {}}
    end_s = time.monotonic() + _FIRST_READING_S
    while time.monotonic() < end_s:
        with suppress(OSError, HTTPException, ValueError, KeyError):
            answer = _ask(host, port, token)
            heard = [sensor for sensor in answer["sensors"] if sensor["state"] != "no_data"]
            found = {"sensors": heard, "outputs": answer["outputs"]}
            if heard and names <= {sensor["source"] for sensor in heard}:
                break
        time.sleep(_POLL_S)
    return found


def _ask(host: str, port: int, token: str) -> Any:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    with closing(HTTPConnection(host, port, timeout=5)) as connection:
        query = urlencode({"token": token})
        connection.request("GET", f"/api/sensors?{query}", headers={"Host": "localhost"})
        return json.load(connection.getresponse())
