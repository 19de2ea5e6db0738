"""Every released name, parameter, command and flag is still there. More may be added."""

import json
import pkgutil
from inspect import Parameter, signature
from pathlib import Path

import click
import pytest

from wibreath.cli import main

INTERFACE = json.loads(Path(__file__).with_name("interface.json").read_text())
COMMANDS = [name for name in INTERFACE if " " in name]
NAMES = [name for name in INTERFACE if " " not in name]


def released(name):
    """The parameters that go by position, in order, and the keywords or flags."""
    by_position = [word for word in INTERFACE[name] if not word.startswith("*")]
    return by_position, {word[1:] for word in INTERFACE[name] if word.startswith("*")}


@pytest.mark.parametrize("name", NAMES)
def test_a_released_name_takes_the_calls_that_it_took(name):
    found, (by_position, keywords) = pkgutil.resolve_name(name), released(name)
    if not callable(found) or (isinstance(found, type) and issubclass(found, Exception)):
        assert not INTERFACE[name]
        return
    now = {key: each for key, each in signature(found).parameters.items() if key != "self"}
    places = [key for key, each in now.items() if each.kind is Parameter.POSITIONAL_OR_KEYWORD]
    needed = {key for key, each in now.items() if each.default is Parameter.empty}
    assert places[: len(by_position)] == by_position
    assert keywords <= now.keys()
    assert needed <= {*by_position, *keywords}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_released_command_has_its_flags_and_needs_no_new_one(name):
    command = main.get_command(click.Context(main), name.removeprefix("wibreath "))
    options = [each for each in command.params if isinstance(each, click.Option)]
    _, flags = released(name)
    assert flags <= {flag for each in options for flag in (*each.opts, *each.secondary_opts)}
    assert all(flags.intersection(each.opts) for each in options if each.required)
