"""`wibreath flash`: write the firmware and its settings to a board."""

import re
from typing import Any, BinaryIO

import click

from wibreath.cli.options import Decorator, Range
from wibreath.errors import WibreathError
from wibreath.flash.listening import confirm
from wibreath.flash.release import HOW_TO_GET_IMAGES, own_release
from wibreath.flash.settings import RANGES, ROLES, BoardSettings
from wibreath.flash.writing import write_image, write_settings
from wibreath.live.discovery import candidate_ports
from wibreath.text_files import decode_text

_UPLINK = re.compile(r"(uart|usb)|udp://([^:]+)(?::(\d{1,5}))?")
_MAX_PASSWORD_FILE_BYTES = 1024
_TOO_OLD = (
    "the board speaks, but could not confirm the settings; its firmware seems too old to read "
    "them, so flash a newer image"
)


def _number_option(flag: str, name: str, text: str) -> Decorator:
    text += f"  [default: {getattr(BoardSettings, name)}]"
    return click.option(flag, name, type=click.IntRange(*RANGES[name]), metavar="N", help=text)


def _uplink(text: str) -> dict[str, Any]:
    if not (found := _UPLINK.fullmatch(text.lower())):
        raise click.BadParameter(f"expected uart, usb or udp://HOST:PORT, not {text!r}")
    wire, host, port = found.groups()
    if wire:
        return {"uplink": wire}
    return {"uplink": "udp", "udp_host": host, "udp_port": int(port or BoardSettings.udp_port)}


@click.command()
@click.argument("port", required=False)
@click.option(
    "--role",
    type=click.Choice(ROLES),
    prompt="What is this board to be",
    help="A router-receiver pings a router, and needs no transmitter.",
)
@click.option(
    "--image",
    metavar="FILE|FOLDER|URL",
    envvar="WIBREATH_IMAGE",
    show_envvar=True,
    help="A merged image, or a folder or release that has SHA256SUMS and an image for each chip."
    "  [default: this package's release]",
)
@click.option(
    "--settings-only", is_flag=True, help="Keep the firmware, and the settings that are not given."
)
@_number_option("--channel", "channel", "The same on both boards.")
@click.option(
    "--country", type=str.upper, metavar="CODE", help="Such as DE; needed for channels 12 and 13."
)
@_number_option("--pair", "pair", "The same on both boards, and different for each pair in range.")
@_number_option("--rate", "rate_hz", "Packets a second.")
@_number_option(
    "--tx-power", "tx_power_dbm", "In dBm. Some small C3 boards work only at 8 or less."
)
@click.option(
    "--uplink",
    metavar="uart|usb|udp://HOST:PORT",
    type=_uplink,
    help="How a receiver sends its packets.  [default: the connector in use]",
)
@_number_option("--baud", "baud", "Of the UART.")
@click.option("--ssid", metavar="NAME", help="The Wi-Fi to join. Its password is asked for.")
@click.option("--password-file", type=click.File("rb"), help="Read the password from this file.")
@click.option(
    "--wait",
    "wait_s",
    type=Range(0, 3600),
    default=15.0,
    metavar="SECONDS",
    help="How long to listen for the board afterwards; 0 skips that.  [default: 15]",
)
def command(
    port: str | None,
    image: str | None,
    settings_only: bool,
    uplink: dict[str, Any] | None,
    password_file: BinaryIO | None,
    wait_s: float,
    **options: Any,
) -> None:
    """Write the firmware and its settings to the ESP32 board on PORT, and check that it runs.

    PORT is a serial port, or anything else that esptool takes. Leave it out if only one board
    is plugged in.
    """
    image = image or own_release()
    if not (image or settings_only):
        raise WibreathError(HOW_TO_GET_IMAGES)
    port = port or _find_port(options["role"])
    given = {name: value for name, value in options.items() if value is not None} | (uplink or {})
    if password_file or given.get("ssid"):
        given["password"] = _read_password(password_file)
    if image and not settings_only:
        settings = write_image(port, image, given, click.echo)
    else:
        settings = write_settings(port, given, click.echo)
    for caution in settings.cautions():
        click.echo(f"Warning: {caution}.", err=True)
    if not wait_s:
        click.echo("Written. It was not confirmed that the board runs on these settings.")
        return

    click.echo(f"Written. Listening to the board for up to {wait_s:g} s.")
    if status := confirm(port, settings, wait_s):
        click.echo(f"The board runs as a {status.role}, on channel {status.channel}.")
        if restart := status.explain_restart():
            click.echo(f"Warning: {restart}.", err=True)
        click.echo(_next_step(settings, status.channel))
    elif settings_only:
        raise WibreathError(f"{port}: {_TOO_OLD}")
    else:
        click.echo(f"Warning: {_TOO_OLD}.", err=True)


def _find_port(role: str) -> str:
    """Other devices have the same USB chips, so a port that was not named is asked about."""
    match candidate_ports():
        case []:
            raise WibreathError(
                "found no ESP32 on USB; plug one in, with a cable that carries data"
            )
        case [port]:
            click.confirm(f"Make the board on {port} a {role}?", default=True, abort=True)
            return port
        case ports:
            raise WibreathError(f"found {', '.join(ports)}; name one, or unplug the others")


def _read_password(file: BinaryIO | None) -> str:
    if file:
        text = decode_text("the password file", file.read(_MAX_PASSWORD_FILE_BYTES))
        return "\n".join(filter(str.strip, text.splitlines()))
    question = "Wi-Fi password (none for an open network)"
    return str(click.prompt(question, "", hide_input=True, show_default=False, err=True))


def _next_step(settings: BoardSettings, channel: int) -> str:
    source = f" --source udp://0.0.0.0:{settings.udp_port}" if settings.sends_udp else ""
    if settings.role == "transmitter":
        return "From now on it needs only power."
    if settings.role == "receiver":
        return (
            f"With a transmitter on channel {channel} as pair {settings.pair}, "
            f"run `sudo wibreath setup{source}`."
        )
    return f"Next, run `sudo wibreath setup{source}`."
