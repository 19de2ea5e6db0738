"""A serial port that finds its baud rate and survives being unplugged."""

import errno
import itertools
import logging
import os
import re
import select
import termios
import time
from contextlib import suppress
from pathlib import Path

import serial

from wibreath.errors import WibreathError
from wibreath.io.esp32.wire import MAGIC
from wibreath.live.source import LAST_BYTES, READ_BYTES, WAKE_S, LiveSource
from wibreath.live.status_line import StatusLine, last_status_line

BAUD_RATES = (
    921_600,
    115_200,
    2_000_000,
    1_552_000,
    1_152_000,
    460_800,
    230_400,
    1_500_000,
    1_000_000,
)
PORT_ERRORS = (OSError, ValueError, termios.error)

_log = logging.getLogger(__name__)
_BAUD_TRIAL_S = 1.2  # Long enough for a status frame.
_RETRY_S = 0.25
_GATHER_S = 0.01
_PACKET = re.compile(re.escape(MAGIC) + rb"|CSI_DATA|(?:-?\d{1,4}[,: ]){24}")
_LOG_LINE = re.compile(rb"[\t\x1b -~]{24}\r?\n\Z")


class _Port(serial.Serial):
    def _reset_input_buffer(self) -> None:
        """pyserial calls this on opening, but what has already arrived is data too."""


def open_port(path: str, baud: int) -> serial.Serial:
    """Open a device, or one of pyserial's URLs, without restarting the board."""
    try:
        opener = serial.serial_for_url if "://" in path else _Port
        port = opener(path, baud, exclusive=True)
    except (*PORT_ERRORS, OverflowError) as error:
        raise WibreathError(f"{path}: {_explain(error, path)}") from error
    # Opening asserts both lines. On the usual boards RTS alone resets the chip, so it is cleared
    # first. pyserial, if told before opening, would clear DTR first.
    with suppress(*PORT_ERRORS):  # A pseudo-terminal has no such lines.
        port.rts = False
        port.dtr = False
    return port


class SerialSource(LiveSource):
    """Only ever reads. With `patient`, a port that cannot be opened yet is waited for.

    Attributes:
        recognised: Whether anything that looks like a packet has come since the port was opened.
        status: What our firmware last said of itself, on a port that gives no packets.
    """

    def __init__(self, path: str, baud: int | None = None, *, patient: bool = False) -> None:
        self.baud = baud or BAUD_RATES[0]
        self.recognised = False
        self.status: StatusLine | None = None
        self._path = path
        self._other_bauds = None if baud else itertools.cycle(BAUD_RATES[1:] + BAUD_RATES[:1])
        self._recent = b""
        self._garbled_since_s: float | None = None
        self._port: serial.Serial | None = None
        try:
            self._port = self._open()
        except WibreathError as error:
            if not patient:
                raise
            _log.warning("%s (still trying)", error)
        super().__init__(path)

    @property
    def is_open(self) -> bool:
        return self._port is not None

    def _open(self) -> serial.Serial:
        port = open_port(self._path, self.baud)
        _log.info("%s: listening", self._path)
        return port

    def _read(self) -> None:
        while not self._closing.is_set():
            if self._port is None:
                self._port = self._reopen()
                continue
            try:
                self._read_port(self._port)
            except PORT_ERRORS:
                _log.warning("%s: disconnected; waiting for it to come back", self._path)
                self.status, self._recent = None, b""
            finally:
                self._port.close()
                self._port, self.recognised = None, False
        if self._port:
            self._port.close()

    def _reopen(self) -> serial.Serial | None:
        if not self._closing.wait(_RETRY_S):
            with suppress(WibreathError, OSError):
                return None if _is_someones_terminal(self._path) else self._open()
        return None

    def _read_port(self, port: serial.Serial) -> None:
        is_program = os.path.realpath(self._path).startswith("/dev/pts/")
        while not self._closing.is_set():
            data = self._read_once(port, WAKE_S)
            if data and not self.recognised:
                self._check_baud(port, data)
            if is_program:
                self._wait_for_room()
            elif len(data) < READ_BYTES // 4:
                self._closing.wait(_GATHER_S)
        with suppress(*PORT_ERRORS):
            for _ in range(LAST_BYTES // READ_BYTES):
                if not self._read_once(port, 0):
                    break

    def _read_once(self, port: serial.Serial, timeout_s: float) -> bytes:
        if not select.select([port], [], [], timeout_s)[0]:
            return b""
        if not (data := os.read(port.fileno(), READ_BYTES)):
            raise OSError(errno.EIO, "hung up")
        self._backlog.put(data)
        return data

    def _check_baud(self, port: serial.Serial, data: bytes) -> None:
        """Move on to the next rate after a while of neither packets nor readable text."""
        self._recent = self._recent[-256:] + data
        self.recognised = bool(_PACKET.search(self._recent))
        self.status = None if self.recognised else last_status_line(self._recent) or self.status
        if self.recognised and self._other_bauds and self.baud != BAUD_RATES[0]:
            _log.info("%s: found packets at %d baud", self._path, self.baud)
        if self.recognised or self.status or _LOG_LINE.search(self._recent):
            self._garbled_since_s = None
        elif self._garbled_since_s is None:
            self._garbled_since_s = time.monotonic()
        elif self._other_bauds and time.monotonic() - self._garbled_since_s > _BAUD_TRIAL_S:
            self._garbled_since_s = None
            with suppress(*PORT_ERRORS):  # Not every adapter has every rate.
                port.baudrate = next(self._other_bauds)
                self.baud = port.baudrate


def _explain(error: Exception, path: str) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EACCES, errno.EPERM):
        return (
            f"permission denied; run `sudo usermod -aG {_group_of(path)} $USER`, then log in again"
        )
    if number in (errno.EBUSY, errno.EAGAIN):
        return (
            "another program has the port; close it (idf.py monitor, screen, another wibreath), "
            f"or find it with `fuser -v {path}`"
        )
    if number == errno.ENOENT:
        return "no such port; check the cable, and run `wibreath doctor` to list the ports"
    if isinstance(error, ValueError | OverflowError):
        return "the port cannot run at that baud rate"
    return os.strerror(number) if number else "not a serial port"


def _group_of(path: str) -> str:
    with suppress(OSError, KeyError):
        if (group := Path(path).group()) not in ("root", "tty"):
            return group
    return "dialout"


def _is_someones_terminal(path: str) -> bool:
    """A closed pseudo-terminal's number may go to a new login, whose typing is not ours to read."""
    if not os.path.realpath(path).startswith("/dev/pts/"):
        return False
    device = Path(path).stat().st_rdev
    for status in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            if int(status.read_bytes().rpartition(b")")[2].split()[4]) == device:
                return True
    return False
