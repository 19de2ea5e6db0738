"""Read the TOML file, naming the key of any mistake."""

import dataclasses
import difflib
import ipaddress
import tomllib
from collections.abc import Collection
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from wibreath.errors import WibreathError
from wibreath.gateway.config import (
    PASSWORD_VARIABLE,
    TOKEN_VARIABLE,
    Config,
    RoomConfig,
    SettingError,
)
from wibreath.live.sensor import Sensor
from wibreath.text_files import read_text
from wibreath.type_checks import in_words

_Section = TypeVar("_Section")

_MONITOR_KEYS = {
    "method": str,
    "window_s": float,
    "hop_s": float,
    "gate": bool,
    "min_bpm": float,
    "max_bpm": float,
    "model": str,
    "options": dict,
    "people": int,
}
_SECRETS = {"mqtt.password": PASSWORD_VARIABLE, "web.token": TOKEN_VARIABLE}


def load_config(path: Path) -> Config:
    """Read a config file. Relative paths in it start from the file's folder."""
    return parse_config(read_text(path), path.parent, str(path))


def parse_config(text: str, folder: Path, name: str) -> Config:
    """`name` is for the errors."""
    try:
        return _Reader(folder).config(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise WibreathError(f"{name}: not valid TOML: {error}") from error
    except SettingError as error:
        raise WibreathError(f"{name}: {error}") from error


@dataclasses.dataclass(frozen=True)
class _Reader:
    folder: Path

    def config(self, document: dict[str, Any]) -> Config:
        kinds = get_type_hints(Config) | {"sensors": dict, "monitor": dict, "room": list}
        del kinds["settings"], kinds["rooms"]
        if isinstance(document.get("room"), dict):
            raise SettingError("room", "must be written [[room]], with a name and its sensors")
        values = self.table(document, kinds, "")
        settings = self.table(values.pop("monitor", {}), _MONITOR_KEYS, "monitor.")
        if settings.get("model", "rules") != "rules":
            settings["model"] = self.value(settings["model"], Path, "monitor.model")
        _check_settings(settings)
        sensors = tuple(self.sensor(*item) for item in values.pop("sensors", {}).items())
        rooms = tuple(self.section(RoomConfig, table, "room") for table in values.pop("room", []))
        return Config(**values, sensors=sensors, settings=settings, rooms=rooms)

    def sensor(self, name: str, table: Any) -> Sensor:
        sensor = self.section(Sensor, table, f"sensors.{name}", name=name)
        if not name.strip():
            raise SettingError("sensors", "must each have a name, as in [sensors.bedroom]")
        if sensor.baud is not None and sensor.baud <= 0:
            raise SettingError(f"sensors.{name}.baud", f"must be positive, not {sensor.baud}")
        for network in sensor.allow:
            try:
                ipaddress.ip_network(network, strict=False)
            except ValueError as error:
                problem = f"must list IP addresses or networks, not {network!r}"
                raise SettingError(f"sensors.{name}.allow", problem) from error
        beside = self.folder / sensor.source
        is_path = beside.exists() or beside.is_symlink()  # As opposed to a URL, `auto` or `-`.
        return dataclasses.replace(sensor, source=str(beside)) if is_path else sensor

    def section(self, kind: type[_Section], table: Any, key: str, **given: Any) -> _Section:
        kinds = {name: hint for name, hint in get_type_hints(kind).items() if name not in given}
        values = self.table(self.value(table, dict, key), kinds, f"{key}.")
        for name in kinds:
            has_default = hasattr(kind, name)
            if name not in values and not has_default:
                raise SettingError(f"{key}.{name}", "is missing")
        try:
            return kind(**values, **given)
        except SettingError as error:
            raise SettingError(f"{key}.{error.key}", error.problem) from error

    def table(self, table: dict[str, Any], kinds: dict[str, Any], prefix: str) -> dict[str, Any]:
        for name in table:
            if name not in kinds:
                raise _unknown_key(prefix, name, kinds)
        return {name: self.value(item, kinds[name], prefix + name) for name, item in table.items()}

    def value(self, value: Any, kind: Any, key: str) -> Any:
        if isinstance(kind, UnionType):  # X | None, and TOML has no None
            kind = get_args(kind)[0]
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            return self.section(kind, value, key)
        if get_origin(kind) is tuple:
            return tuple(self.value(item, str, key) for item in self.value(value, list, key))
        if kind is Path:
            try:
                return self.folder / Path(self.value(value, str, key)).expanduser()
            except RuntimeError as error:
                raise SettingError(key, f"starts in an unknown home folder: {value!r}") from error
        if kind is float and type(value) is int:
            return float(value)
        if type(value) is not kind:  # TOML has each of these types, so none stands for another.
            found = in_words(type(value)) if isinstance(value, list | dict) else repr(value)
            raise SettingError(key, f"must be {in_words(kind)}, not {found}")
        if value != value:
            raise SettingError(key, "must be a number, not nan")
        if value == "":
            raise SettingError(key, "must not be empty")
        if kind is str and "\0" in value:
            raise SettingError(key, "must not hold a NUL character")
        return value


def _unknown_key(prefix: str, name: str, known: Collection[str]) -> SettingError:
    key = prefix + name
    if key in _SECRETS:
        return SettingError(key, f"does not belong in this file: set {key}_file or {_SECRETS[key]}")
    if close := difflib.get_close_matches(name, known, n=1):
        return SettingError(key, f"is not a setting; did you mean {prefix}{close[0]}?")
    return SettingError(key, f"is not a setting; here they are {', '.join(known)}")


def _check_settings(settings: dict[str, Any]) -> None:
    """Let the monitor check its own arguments. Keys are added one by one to find the bad one."""
    from wibreath.monitor import Monitor

    def problem(arguments: dict[str, Any]) -> str | None:
        try:
            Monitor(**arguments)
        except WibreathError as error:
            return str(error)
        return None

    if settings and (cause := problem(settings)):
        keys = [key for key in _MONITOR_KEYS if key in settings]
        for count, key in enumerate(keys, 1):
            if problem({key: settings[key] for key in keys[:count]}) == cause:
                raise SettingError(f"monitor.{key}", f"is wrong: {cause}")
