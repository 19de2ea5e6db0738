"""The chip's own bootloader, through esptool. That is under the GPL, so it runs as a program."""

import importlib.util
import os
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from wibreath.errors import WibreathError
from wibreath.flash.image import CHIPS, Chip, Region
from wibreath.live.serial_port import BAUD_RATES, open_port
from wibreath.live.signals import Interruption

_WRITING_BAUD = "460800"
# A native USB port can vanish for a moment when its chip restarts.
_DEFAULTS = {"ESPTOOL_OPEN_PORT_ATTEMPTS": "20"}
_PLAIN_OUTPUT = {"NO_COLOR": "1", "COLUMNS": "10000"}
_CHIP = re.compile(r"Connected to (\S+) on")
_COMPLAINT = re.compile(r"error occurred: (.*)")
_REVISION = re.compile(r"requires chip revision (.+) \(this chip is revision (\S+)\)")
_BY_HAND = "hold its BOOT button, press and release its reset button, and let BOOT go"


class Board(NamedTuple):
    port: str
    chip: Chip
    on_native_usb: bool

    def read(self, region: Region) -> bytes:
        with TemporaryDirectory() as folder:
            file = Path(folder, "read.bin")
            # So little is read that uploading esptool's faster reader would not pay.
            arguments = ("--no-stub", "read-flash", *map(str, region), str(file))
            _run(self.port, arguments, "Nothing was written. Check the cable, and try again.")
            return file.read_bytes()

    def write(self, address: int, data: bytes) -> None:
        """esptool checks the flash against `data` afterwards, and restarts the board."""
        # Only this last step changes the baud rate, as a board that cannot be reset would keep it.
        # The far end of a plain socket cannot follow at all.
        keeps_baud = "ESPTOOL_BAUD" in os.environ or self.port.startswith("socket://")
        options = ("--chip", self.chip.name) + (() if keeps_baud else ("--baud", _WRITING_BAUD))
        # The folder is private, which matters since the data may hold a password.
        with TemporaryDirectory() as folder:
            file = Path(folder, "write.bin")
            file.write_bytes(data)
            _run(
                self.port,
                (*options, "write-flash", str(address), str(file)),
                "The write did not finish. The board is unharmed, but may not start until it does: "
                "run the command again, with all the settings that you need. "
                f"If the board does not answer, {_BY_HAND}. "
                "With a poor cable, set ESPTOOL_BAUD=115200.",
            )


def detect(port: str) -> Board:
    if importlib.util.find_spec("esptool") is None:
        raise WibreathError("flashing needs esptool: pip install 'wibreath[flash]'")
    if "://" not in port:
        open_port(port, BAUD_RATES[0]).close()  # For its advice on a busy or forbidden port.
    output = _run(
        port,
        ("--no-stub", "read-mac"),
        f"Nothing was written. If this is an ESP32 board, {_BY_HAND}; then try again.",
    )
    name = found[1] if (found := _CHIP.search(output)) else "this chip"
    for chip in CHIPS:
        if chip.name == name:
            return Board(port, chip, "USB mode:" in output)
    supported = ", ".join(chip.name for chip in CHIPS)
    raise WibreathError(f"{port}: there is no firmware for {name}, only for {supported}")


def _run(port: str, arguments: tuple[str, ...], advice: str) -> str:
    """What esptool printed. If it fails or is stopped, the error ends with `advice`."""
    with (
        subprocess.Popen(
            [sys.executable, "-P", "-m", "esptool", f"--port={port}", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=_DEFAULTS | os.environ | _PLAIN_OUTPUT,
            errors="replace",
        ) as esptool,
        Interruption(esptool.terminate) as interruption,
    ):
        output: str = esptool.communicate()[0]
    if interruption.happened:
        raise WibreathError(f"{port}: interrupted.\n{advice}")
    if esptool.returncode and (revision := _REVISION.search(output)):
        raise WibreathError(
            f"{port}: the chip is of revision {revision[2]}, and the image needs revision "
            f"{revision[1]}. Nothing was written. Use another board, or build the firmware with "
            "this revision chosen under Hardware Settings in `idf.py menuconfig`."
        )
    if esptool.returncode:
        complaints = _COMPLAINT.findall(output) or output.strip().splitlines() or ["no reason"]
        raise WibreathError(f"{port}: esptool failed: {complaints[-1].strip()}\n{advice}")
    return output
