"""The line of text that our firmware prints once a second, on every serial connector."""

import re
from typing import NamedTuple

_LINE = re.compile(
    rb"wibreath: role=([a-z-]+) uplink=([a-z]+) channel=(\d{1,3}) pair=(\d{1,3}) "
    rb"settings=([0-9a-f]{8}|missing)(?: (?!problem=)\w+=[!-~]*)*(?: problem=([ -~]+))?\r?\n"
)
_ROUTES = {"uart": "its UART connector", "usb": "its native USB connector", "udp": "Wi-Fi, as UDP"}


class StatusLine(NamedTuple):
    """`stamp` is that of the stored settings, or None if the board runs on its defaults."""

    role: str
    uplink: str
    channel: int
    pair: int
    stamp: int | None
    problem: str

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
    role, uplink, channel, pair, stamp, problem = (field.decode() for field in lines[-1])
    number = None if stamp == "missing" else int(stamp, 16)
    return StatusLine(role, uplink, int(channel), int(pair), number, problem)
