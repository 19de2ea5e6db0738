"""The systemd unit that runs this very installation."""

import os
import stat
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import wibreath
from wibreath.errors import WibreathError
from wibreath.gateway.config import Config
from wibreath.text_files import filled_in

CONFIG = Path("/etc/wibreath/wibreath.toml")
STATE = Path("/var/lib/wibreath")
HEADING = "# Written by `wibreath setup`."

# The service finds these empty, but for what the unit binds into them.
_HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")
_PACKAGE = Path(wibreath.__file__).parent


def unit_text(config: Config) -> str:
    lines = [f"BindReadOnlyPaths={_quoted(f'-{path}')}" for path in _bound(_needed(config))]
    if search_path := _python_path():
        lines.append(f"Environment={_quoted('PYTHONPATH=' + ':'.join(map(str, search_path)))}")
    if config.history and not config.history.path.is_relative_to(STATE):
        lines += _access_to(config.history.path)
    return filled_in(
        __package__,
        "wibreath.service",
        heading=HEADING,
        python=_quoted(sys.executable),
        config=CONFIG,
        access="".join(f"{line}\n" for line in lines),
    )


def check_readable(config: Config) -> None:
    """The service is nobody in particular, so it reads only what everybody may."""
    needed = _needed(config)
    bound = _bound(needed)
    for path in needed:
        for step in (path, *path.parents):
            mode = stat.S_IXOTH if step.is_dir() else stat.S_IROTH
            if step.exists() and not step.stat().st_mode & mode:
                flags = "-R o+rX" if step == path else "o+x"
                raise WibreathError(
                    f"the service could not read {path}; run `sudo chmod {flags} '{step}'`"
                )
            if step in bound:
                break


def _needed(config: Config) -> list[Path]:
    """Python, the package, and the files that the settings name."""
    named = [config.settings.get("model"), *(sensor.source for sensor in config.sensors)]
    for output in filter(None, (config.mqtt, config.web)):
        named += [value for value in vars(output).values() if isinstance(value, Path)]
    paths = [Path(name) for name in named if name]
    found = [path for path in paths if path.is_absolute() and path.is_file()]
    return [Path(sys.prefix), Path(sys.base_prefix), _PACKAGE, *_python_path(), *found]


def _python_path() -> list[Path]:
    folders = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    return [Path(folder).absolute() for folder in folders if folder]


def _bound(needed: Iterable[Path]) -> list[Path]:
    paths = {each for path in needed for each in (path, path.resolve())}
    hidden = {path for path in paths if any(map(path.is_relative_to, _HIDDEN))}
    return sorted(path for path in hidden if hidden.isdisjoint(path.parents))


def _access_to(history: Path) -> list[str]:
    """A history that was put elsewhere by hand stays there, and is written as its owner."""
    lines = [f"BindPaths={_quoted(history.parent)}"]
    with suppress(OSError, KeyError):
        lines.append(f"User={(history if history.exists() else history.parent).owner()}")
    return lines


def _quoted(word: object) -> str:
    text = str(word)
    if not text.isprintable() or set(text) & set("\"'\\"):
        raise WibreathError(f"systemd cannot use {text!r}; choose a path without quotes in it")
    return '"' + text.replace("%", "%%") + '"'
