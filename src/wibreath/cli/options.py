"""Options that several commands share."""

import functools
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from wibreath.methods import NAMES

Command = Callable[..., Any]

# The name of the room that --combine makes.
ROOM = "room"


class Range(click.FloatRange):
    """Click's own lets NaN through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


class Numbers(click.ParamType):
    """Finite numbers in the pattern of `name`, such as START:SECONDS."""

    def __init__(self, name: str, separator: str) -> None:
        self.name, self._separator = name, separator

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> tuple[float, ...]:
        if isinstance(value, tuple):
            return value
        try:
            numbers = tuple(float(part) for part in value.split(self._separator))
        except ValueError:
            numbers = ()
        expected = self.name.count(self._separator) + 1
        if len(numbers) != expected or not all(map(math.isfinite, numbers)):
            self.fail(f"expected {self.name}, not {value!r}", param, ctx)
        return numbers


POSITIVE = Range(min=0, min_open=True)
PATH = click.Path(path_type=Path)
OUTPUT_FILE = click.Path(dir_okay=False, path_type=Path)


def combined(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """One decorator for several options, which the help lists in this order."""
    return lambda command: functools.reduce(lambda inner, add: add(inner), options[::-1], command)


def field_option(flag: str, name: str, owner: type, metavar: str, text: str) -> Any:
    """An option that sets the dataclass field `name`, and shares its default and type."""
    default = getattr(owner, name)
    kind = float if default is None else type(default)
    return click.option(
        flag, name, type=kind, default=default, show_default=True, metavar=metavar, help=text
    )


def _parse_method_options(
    _context: click.Context, _parameter: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, Any] | None:
    options = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"expected NAME=VALUE, not {pair!r}")
        try:
            options[name] = json.loads(f"[{text}]" if "," in text and "[" not in text else text)
        except (ValueError, RecursionError):
            options[name] = text
    return options or None


_MONITOR_OPTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "method": ("--method", {"type": click.Choice(NAMES), "help": "[default: auto]"}),
    "window_s": (
        "--window",
        {"type": POSITIVE, "metavar": "SECONDS", "help": "[default: the method's own]"},
    ),
    "hop_s": (
        "--hop",
        {"type": POSITIVE, "metavar": "SECONDS", "help": "Time between readings.  [default: 1]"},
    ),
    "gate": (
        "--no-gate",
        {"is_flag": True, "help": "Give the raw rate of every full window, whatever the state."},
    ),
    "min_bpm": (
        "--min-bpm",
        {"type": POSITIVE, "metavar": "BPM", "help": "Slowest rate to look for."},
    ),
    "max_bpm": (
        "--max-bpm",
        {"type": POSITIVE, "metavar": "BPM", "help": "Fastest rate to look for, up to 70."},
    ),
    "model": (
        "--model",
        {"metavar": "FILE.onnx", "help": "Your own state model, or 'rules' for none."},
    ),
    "people": (
        "--people",
        {
            "type": click.IntRange(1, 2),
            "metavar": "N",
            "help": "2 follows two sleepers.  [default: 1]",
        },
    ),
    "options": (
        "--option",
        {
            "multiple": True,
            "metavar": "NAME=VALUE",
            "callback": _parse_method_options,
            "help": "A setting of a published method. Repeatable.",
        },
    ),
}


def monitor_options(command: Command) -> Command:
    """Add the monitor's flags, and pass those that were given as `settings`."""

    @functools.wraps(command)
    def with_settings(**arguments: Any) -> Any:
        given = {name: arguments.pop(name) for name in _MONITOR_OPTIONS}
        given["gate"] = False if given["gate"] else None
        settings = {name: value for name, value in given.items() if value is not None}
        return command(settings=settings, **arguments)

    flags = (click.option(flag, name, **rest) for name, (flag, rest) in _MONITOR_OPTIONS.items())
    return combined(*flags)(with_settings)


link_options = combined(
    click.option("--link", metavar="NAME", help="The link to use; `info` lists them."),
    click.option(
        "--rate",
        "rate_hz",
        type=POSITIVE,
        metavar="HZ",
        help="Packets a second, for a log that has no time column.",
    ),
)
_CHOICES = {
    "values": click.option(
        "--values",
        type=click.Choice(["iq", "iq-halves", "amplitudes", "decibels"]),
        help="What a file's numbers are.  [default: inferred]",
    ),
    "axes": click.option(
        "--axes", metavar="NAMES", help="An array's axes, such as packets,tones,antennas."
    ),
    "time_unit": click.option(
        "--time-unit",
        type=click.Choice(["s", "ms", "us", "ns"]),
        help="Of a file's times.  [default: inferred]",
    ),
}


def file_options(command: Command) -> Command:
    """Add --link and --rate, and pass the rest of `stream`'s arguments as `choices`."""

    @functools.wraps(command)
    def with_choices(**arguments: Any) -> Any:
        return command(choices={name: arguments.pop(name) for name in _CHOICES}, **arguments)

    return combined(link_options, *_CHOICES.values())(with_choices)


source_options = combined(
    click.option(
        "--baud",
        type=click.IntRange(300, 20_000_000),
        metavar="RATE",
        help="Of a serial port.  [default: found by trying]",
    ),
    click.option(
        "--allow",
        multiple=True,
        metavar="ADDRESS",
        help="Take UDP only from this address or network. Repeatable.",
    ),
)
overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace the recording if its file exists."
)
