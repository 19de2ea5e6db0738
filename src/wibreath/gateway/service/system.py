"""What setting up asks of the machine: systemd, the time zone, and its address."""

import os
import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from wibreath.errors import WibreathError

_SERVICE = "wibreath.service"
_LOG_LINES = "8"


def check_can_install() -> None:
    if os.geteuid():
        # sudo has a PATH of its own, which lacks a virtual environment.
        command = shlex.join([sys.executable, "-m", "wibreath", *sys.argv[1:]])
        raise WibreathError(f"this needs root; run `sudo {command}`")
    if not Path("/run/systemd/system").is_dir():
        raise WibreathError(
            "systemd does not run here; use the container (docs/gateway.md), or write the files "
            "for another system with --root"
        )


def is_running() -> bool:
    return _output("systemctl", "is-active", _SERVICE) in ("active", "activating")


def start() -> None:
    """Now and at each boot. Returns once the service says that it is sensing."""
    _run("systemctl", "daemon-reload")
    _run("systemctl", "enable", _SERVICE)
    try:
        _run("systemctl", "restart", _SERVICE)
    except WibreathError as error:
        raise WibreathError(f"the service did not start. {log_advice()}") from error


def remove(unit: Path) -> None:
    _run("systemctl", "disable", "--now", _SERVICE)
    unit.unlink()
    _run("systemctl", "daemon-reload")


def log_advice() -> str:
    _output("journalctl", "--sync")
    run = _output("systemctl", "show", "--value", "--property=InvocationID", _SERVICE)
    which = f"_SYSTEMD_INVOCATION_ID={run}" if run else f"--unit={_SERVICE}"
    log = _output("journalctl", which, "--lines", _LOG_LINES, "--output=cat", "--quiet")
    return (
        f"Its log ends:\n\n{log}\n\n"
        "Mend that, and run `sudo wibreath setup` again. `journalctl -u wibreath` has more."
    )


def time_zone(localtime: Path) -> str:
    if not localtime.is_symlink():
        return "unknown" if localtime.exists() else "UTC"
    return str(localtime.readlink()).rpartition("zoneinfo/")[2]


def set_time_zone(name: str) -> None:
    _run("timedatectl", "set-timezone", "--", name)


def network_address() -> str | None:
    """The first IPv4 address that is not loopback's."""
    return next((each for each in _output("hostname", "-I").split() if ":" not in each), None)


def _run(*command: str) -> None:
    result = subprocess.run(command, capture_output=True, errors="replace", check=False)
    if result.returncode:
        raise WibreathError(f"`{shlex.join(command)}` failed: {result.stderr.strip()}")


def _output(*command: str) -> str:
    with suppress(OSError):
        result = subprocess.run(command, capture_output=True, errors="replace", check=False)
        return result.stdout.strip()
    return ""
