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
Decorator = Callable[[Command], Command]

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


PATH = click.Path(path_type=Path)
OUTPUT_FILE = click.Path(dir_okay=False, path_type=Path)


def combined(*options: Decorator) -> Decorator:
    """One decorator for several options, which the help lists in this order."""
    return lambda command: functools.reduce(lambda inner, add: add(inner), options[::-1], command)


def option_group(name: str, build: Command, *options: Decorator) -> Decorator:
    """Options that reach the command as one argument, `name`, which `build` makes of them."""
    add_options = combined(*options)
    keys = [str(option.name) for option in click.command(name)(add_options(lambda: None)).params]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_group(**arguments: Any) -> Any:
            group = build(**{key: arguments.pop(key) for key in keys})
            return command(**arguments, **{name: group})

        return add_options(with_group)

    return decorate


def field_option(flag: str, name: str, owner: type, metavar: str, text: str) -> Any:
    """An option that sets the dataclass field `name`, and shares its default and type."""
    default = getattr(owner, name)
    kind = float if default is None else type(default)
    return click.option(
        flag, name, type=kind, default=default, show_default=True, metavar=metavar, help=text
    )


def _method_option(pair: str) -> tuple[str, Any]:
    name, equals, text = pair.partition("=")
    if not equals:
        raise click.BadParameter(f"expected NAME=VALUE, not {pair!r}")
    try:
        return name, json.loads(f"[{text}]" if "," in text and "[" not in text else text)
    except (ValueError, RecursionError):
        return name, text


def _monitor_settings(no_gate: bool, **given: Any) -> dict[str, Any]:
    """Only those that were given, so that a configuration file can supply the others."""
    given |= {"gate": False if no_gate else None, "options": dict(given["options"]) or None}
    return {name: value for name, value in given.items() if value is not None}


def positive_option(flag: str, name: str, metavar: str, text: str) -> Decorator:
    return click.option(flag, name, type=Range(min=0, min_open=True), metavar=metavar, help=text)


monitor_options = option_group(
    "settings",
    _monitor_settings,
    click.option("--method", type=click.Choice(NAMES), help="[default: auto]"),
    positive_option("--window", "window_s", "SECONDS", "[default: the method's own]"),
    positive_option("--hop", "hop_s", "SECONDS", "Time between readings.  [default: 1]"),
    click.option("--no-gate", is_flag=True, help="Give any rate that is found, in any state."),
    positive_option("--min-bpm", "min_bpm", "BPM", "Slowest rate to look for."),
    positive_option("--max-bpm", "max_bpm", "BPM", "Fastest rate to look for, up to 70."),
    click.option("--model", metavar="FILE.onnx", help="Your own state model, or 'rules' for none."),
    click.option(
        "--people",
        type=click.IntRange(1, 2),
        metavar="N",
        help="2 follows two sleepers.  [default: 1]",
    ),
    click.option(
        "--option",
        "options",
        multiple=True,
        metavar="NAME=VALUE",
        type=_method_option,
        help="A setting of a published method. Repeatable.",
    ),
)
link_options = combined(
    click.option("--link", metavar="NAME", help="The link to use; `info` lists them."),
    positive_option(
        "--rate", "rate_hz", "HZ", "Packets a second, for a log that has no time column."
    ),
)
# The keyword arguments of `stream`.
file_options = option_group(
    "choices",
    dict,
    link_options,
    click.option(
        "--values",
        type=click.Choice(["iq", "iq-halves", "amplitudes", "decibels"]),
        help="What a file's numbers are.  [default: inferred]",
    ),
    click.option(
        "--axes", metavar="NAMES", help="An array's axes, such as packets,tones,antennas."
    ),
    click.option(
        "--time-unit",
        type=click.Choice(["s", "ms", "us", "ns"]),
        help="Of a file's times.  [default: inferred]",
    ),
)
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
