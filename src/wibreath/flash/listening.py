"""What a board says after it has been written."""

import time
from contextlib import suppress

from wibreath.errors import WibreathError
from wibreath.flash.settings import BoardSettings
from wibreath.io.esp32.wire import has_frame
from wibreath.live.serial_port import PORT_ERRORS, open_port
from wibreath.live.status_line import StatusLine, last_status_line

_POLL_S = 0.1
_RECENT_BYTES = 4096


def confirm(port: str, settings: BoardSettings, seconds: float) -> StatusLine | None:
    """Check that the board runs on these settings, and return its status line.

    Older firmware sends packets but no status line, which gives None.
    """
    status, has_frames = _listen(port, settings, seconds)
    if not (status or has_frames):
        raise WibreathError(
            f"{port}: the settings were written, but the board did not speak, so they could not "
            "be confirmed. Press its reset button, then run `wibreath doctor PORT`. If it stays "
            "silent, flash the image again."
        )
    if status and status.stamp != settings.stamp:
        raise WibreathError(
            f"{port}: could not confirm the settings, as the board runs on others. Press its "
            "reset button, or flash the image again."
        )
    if status and status.problem:
        raise WibreathError(f"{port}: the board has the settings, but reports: {status.problem}")
    if status and settings.limits_power and status.tx_power_dbm is None:
        raise WibreathError(
            f"{port}: the board has the settings, but its firmware is too old for --tx-power; "
            "flash a newer image"
        )
    return status


def _listen(port: str, settings: BoardSettings, seconds: float) -> tuple[StatusLine | None, bool]:
    """A problem may pass, as when the board is joining the Wi-Fi, so only success ends it early."""
    status, has_frames, recent = None, False, b""
    end_s = time.monotonic() + seconds
    while time.monotonic() < end_s:
        # The port may go and come back while the board restarts.
        with suppress(*PORT_ERRORS), open_port(port, settings.baud) as connection:
            connection.timeout = _POLL_S
            while time.monotonic() < end_s:
                recent = recent[-_RECENT_BYTES:] + connection.read(_RECENT_BYTES)
                status = last_status_line(recent) or status
                has_frames = has_frames or has_frame(recent)
                if status and status.stamp == settings.stamp and not status.problem:
                    return status, has_frames
        time.sleep(_POLL_S)
    return status, has_frames
