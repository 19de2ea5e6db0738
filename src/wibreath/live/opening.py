"""From what the user named to open sources."""

import re
from collections.abc import Sequence
from pathlib import Path

from wibreath.errors import WibreathError
from wibreath.live.discovery import find_sensors
from wibreath.live.sensor import Sensor
from wibreath.live.serial_port import SerialSource
from wibreath.live.source import LiveSource, LogSource, PipeSource
from wibreath.live.udp import UdpSource

AUTO = "auto"


def is_udp(source: str) -> bool:
    return source.lower().startswith("udp:")


def is_file(source: str) -> bool:
    return source not in (AUTO, "-") and Path(source).is_file()


def open_sources(sensors: Sequence[Sensor], max_links: int = 1) -> list[LiveSource]:
    """Open the source that these sensors share. Only "auto" can give more than one."""
    name = sensors[0].source
    baud = next((sensor.baud for sensor in sensors if sensor.baud), None)
    if is_udp(name):
        restricted = all(sensor.allow for sensor in sensors)
        allow = [entry for sensor in sensors for entry in sensor.allow if restricted]
        return [UdpSource(name, allow, max_links)]
    if name == AUTO:
        return list(find_sensors(baud))
    if "://" in name or re.fullmatch(r"[\w.]*:\d+", name):
        raise WibreathError(f"{name}: a source is a serial port, udp://HOST:PORT or a file")
    path = Path(name)
    if name == "-" or path.is_fifo():
        return [PipeSource(name)]
    if path.is_file():
        return [LogSource(name)]
    if path.is_dir():
        raise WibreathError(f"{name}: a folder, not a serial port or a file")
    if not (path.exists() or path.is_symlink() or name.startswith("/dev/")):
        raise WibreathError(f"{name}: no such file or port")
    # In a service, one unplugged board must not keep the others from starting.
    return [SerialSource(name, baud, patient=sensors[0].name is not None)]
