"""Find the serial ports that have a sensor on them."""

import re
import time

from serial.tools import list_ports

from wibreath.errors import WibreathError
from wibreath.live.serial_port import BAUD_RATES, SerialSource

# Espressif's native USB, and the bridges on its boards: Silicon Labs, WCH, FTDI.
_VENDORS = (0x303A, 0x10C4, 0x1A86, 0x0403)
# Home automation sticks use the same bridges, and opening one would disturb its owner.
_OTHER_RADIO = re.compile(r"zigbee|z-?wave|sonoff|skyconnect|conbee|nabu casa", re.IGNORECASE)
_SEARCH_S = 1.5 * len(BAUD_RATES)
_GRACE_S = 1.5


def candidate_ports() -> list[str]:
    """Ports that could be an ESP32 board, judged without opening them."""
    return sorted(
        port.device
        for port in list_ports.comports()
        if port.vid in _VENDORS and not _OTHER_RADIO.search(f"{port.manufacturer} {port.product}")
    )


def find_sensors(baud: int | None = None) -> list[SerialSource]:
    """Listen to the candidates, and keep open those that send packets."""
    sources, problems = [], []
    for path in candidate_ports():
        try:
            sources.append(SerialSource(path, baud))
        except WibreathError as error:
            problems.append(str(error))
    if len(sources) == 1 and not problems:
        return sources

    deadline_s = time.monotonic() + _SEARCH_S
    while time.monotonic() < deadline_s and not all(source.recognised for source in sources):
        if any(source.recognised for source in sources):
            deadline_s = min(deadline_s, time.monotonic() + _GRACE_S)
        time.sleep(0.05)
    found = [source for source in sources if source.recognised]
    for source in sources:
        if source not in found:
            source.close()
            unknown = "no packets; check it with `wibreath doctor PORT`"
            reason = source.status.explain_silence() if source.status else unknown
            problems.append(f"{source.name}: {reason}")
    if not found:
        raise WibreathError(
            "\n".join(problems)
            if problems
            else "found no ESP32 on USB; plug one in, or name a port, udp://HOST:PORT or a file"
        )
    return found
