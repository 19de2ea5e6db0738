"""`wibreath setup`: from a plugged-in receiver to a service, and its page on the phone."""

import io
import socket
import sys
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import click

from wibreath.cli.setup_questions import Questions, warn
from wibreath.errors import WibreathError, import_extra
from wibreath.gateway.config import Config, host_and_port, is_loopback
from wibreath.gateway.service import system, trials
from wibreath.gateway.service.installation import UNIT, Installation
from wibreath.gateway.service.unit import CONFIG, check_readable
from wibreath.gateway.web.server import DEFAULT_PORT

_NEEDED = ("paho", "segno", "waitress", "werkzeug")


@click.command()
@click.option(
    "--source", metavar="SOURCE", help="A serial port or udp://HOST:PORT.  [default: found on USB]"
)
@click.option("--name", metavar="NAME", help="The sensor's name. A new name adds a sensor.")
@click.option(
    "--mqtt",
    metavar="URL|none",
    help="The broker. WIBREATH_MQTT_USERNAME and WIBREATH_MQTT_PASSWORD may give its account.",
)
@click.option("--web-listen", metavar="HOST:PORT", help="127.0.0.1 keeps the page to this machine.")
@click.option("--yes", is_flag=True, help="Ask nothing, and take each default.")
@click.option("--remove", is_flag=True, help="Remove the service. The history and settings stay.")
@click.option(
    "--root",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Write the files under this folder, and start nothing.",
)
def command(
    source: str | None,
    name: str | None,
    mqtt: str | None,
    web_listen: str | None,
    yes: bool,
    remove: bool,
    root: Path | None,
) -> None:
    """Measure every night as a service, and open its page on a phone. Run it with sudo.

    Run it again to change a setting, to see the QR code, or after an upgrade. It keeps the
    settings and the history.
    """
    if remove and (source or name or mqtt or web_listen):
        raise click.UsageError("--remove takes no settings; `wibreath forget` removes one sensor")
    if not root:
        system.check_can_install()
    if remove:
        return _remove(root)
    for module in _NEEDED:
        import_extra(module, "gateway", "The service")

    installation = Installation(root or Path("/"))
    questions = Questions(installation, yes)
    questions.sensor(source, name)
    questions.broker(mqtt)
    questions.page(web_listen)
    config = installation.config
    if not root:
        check_readable(config)
        if not system.is_running():
            trials.check_port_is_free(*_address(config))
    questions.time_zone(can_change=not root)
    for note in installation.write():
        click.echo(note)
    click.echo(f"The settings are in {installation.place(CONFIG)}.")
    if root:
        click.echo(f"Nothing was started. The unit is {installation.place(UNIT)}.")
        _show_page(*_address(config), installation.token)
    else:
        _start(config, installation.token)


def _address(config: Config) -> tuple[str, int]:
    assert config.web
    host, port = config.web.address
    return host, port or DEFAULT_PORT


def _start(config: Config, token: str) -> None:
    click.echo("Starting the service, and waiting for its first reading.")
    system.start()
    names = {sensor.name for sensor in config.sensors if sensor.name}
    found = trials.wait_for_readings(*_address(config), token, names)
    for sensor in found["sensors"]:
        click.echo(f"{sensor['source']} is heard, and measures from now on.")
    if found["outputs"]:
        _show_page(*_address(config), token)
    _judge(found, names)


def _judge(found: dict[str, Any], names: set[str]) -> None:
    faults = {name: each["error"] for name, each in found["outputs"].items() if not each["ok"]}
    if "mqtt" in faults:  # The user chose to keep a broker that is away.
        warn(faults.pop("mqtt"))
    problems = [f"its {name} fails ({error})" for name, error in faults.items()]
    silent = names - {sensor["source"] for sensor in found["sensors"]}
    if not found["outputs"]:
        problems.append("its page does not answer")
    elif silent or not found["sensors"]:
        problems.append(f"it has no reading from {', '.join(sorted(silent)) or 'any sensor'}")
    if problems:
        raise WibreathError(
            f"the service runs, but {' and '.join(problems)}. {system.log_advice()}"
        )


def _show_page(host: str, port: int, token: str) -> None:
    by_name = f"{socket.gethostname()}.local"
    # Not every phone can look up a .local name, so the code has the number.
    hosts = [system.network_address(), by_name] if host in ("0.0.0.0", "::") else [host]
    query = urlencode({"token": token})
    first, *others = (f"http://{host_and_port(each, port)}/?{query}" for each in hosts if each)
    if is_loopback(host):
        click.echo(f"\nThe page is for this machine only:\n{first}")
        return
    click.echo(f"\n{_qr_code(first)}")
    click.echo("Scan this with a phone on your network. It signs in, so keep it private.")
    click.echo("\nor ".join([first, *others]))


def _qr_code(text: str) -> str:
    """In colours of its own, since a terminal's may be light on dark or dark on light."""
    code = import_extra("segno", "gateway", "The QR code").make(text, micro=False)
    has_blocks = "utf" in (sys.stdout.encoding or "").lower()
    code.terminal(drawing := io.StringIO(), compact=has_blocks)
    lines = drawing.getvalue().splitlines()
    return "\n".join(click.style(line, "bright_white", "black") for line in lines)


def _remove(root: Path | None) -> None:
    unit, config = ((root or Path("/")) / path.relative_to("/") for path in (UNIT, CONFIG))
    if not unit.exists():
        click.echo("There is no service to remove.")
        return
    if root:
        unit.unlink()
    else:
        system.remove(unit)
    click.echo(f"The service is removed. The history stays, as do the settings in {config.parent}.")
