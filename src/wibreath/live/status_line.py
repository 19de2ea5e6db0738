"""The line of text that our firmware prints once a second, on every serial connector."""

import re
from typing import NamedTuple

_LINE = re.compile(
    rb"wibreath: role=([a-z-]+) uplink=([a-z]+) channel=(\d{1,3}) pair=(\d{1,3}) "
    rb"settings=([0-9a-f]{8}|missing)((?: (?!problem=)\w+=[!-~]*)*)(?: problem=([ -~]+))?\r?\n"
)
_ROUTES = {"uart": "its UART connector", "usb": "its native USB connector", "udp": "Wi-Fi, as UDP"}
_BAD_RESTARTS = {
    "brownout": "its supply voltage fell; try another cable or power supply, or a lower --tx-power",
    "stall": "its packets had stopped; check the power of both boards",
    "watchdog": "it hung; if that recurs, flash it again",
    "crash": "it crashed; if that recurs, flash it again",
}


class StatusLine(NamedTuple):
    """`stamp` is that of the stored settings, or None if the board runs on its defaults.

    Older firmware tells neither `tx_power_dbm` nor `restart`.
    """

    role: str
    uplink: str
    channel: int
    pair: int
    stamp: int | None
    problem: str
    tx_power_dbm: int | None = None
    restart: str = ""

    def explain_restart(self) -> str | None:
        """None if the board was simply switched on or reset."""
        cause = _BAD_RESTARTS.get(self.restart)
        return cause and f"the board last restarted because {cause}"

    def explain_silence(self) -> str:
        """Why a port that carries this line carries no packets."""
        if self.problem:
            reason = f"the board reports: {self.problem}"
        elif self.role == "transmitter":
            return (
                f"this is the transmitter, on channel {self.channel} as pair {self.pair}; "
                "the packets come from the receiver"
            )
        else:
            reason = f"the board sends its packets over {_ROUTES.get(self.uplink, self.uplink)}"
        if self.stamp is None:
            reason += " (it has no stored settings)"
        return f"{reason}; `wibreath flash --settings-only` changes its settings"


def last_status_line(data: bytes) -> StatusLine | None:
    if not (lines := _LINE.findall(data)):
        return None
    role, uplink, channel, pair, stamp, more, problem = (field.decode() for field in lines[-1])
    number = None if stamp == "missing" else int(stamp, 16)
    fields = dict(field.split("=", 1) for field in more.split())
    power_dbm = int(text) if (text := fields.get("tx_power_dbm", "")).isdigit() else None
    restart = fields.get("restart", "")
    return StatusLine(role, uplink, int(channel), int(pair), number, problem, power_dbm, restart)
