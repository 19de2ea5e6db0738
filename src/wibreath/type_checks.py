"""Refuses arguments of the wrong type or out of range, before they fail somewhere deep."""

import dataclasses
import functools
import inspect
import math
import os
import reprlib
from collections.abc import Callable, Iterable, Mapping, Set
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, Union, get_args, get_origin, get_type_hints

from wibreath.errors import ArgumentTypeError, WibreathError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    os.PathLike: "a path",
    Path: "a path",
    list: "a list",
    dict: "a table",
    Mapping: "a table",
    NoneType: "None",
}
_hints: Callable[[Any], dict[str, Any]] = functools.cache(get_type_hints)


def check_type(name: str, value: object, hint: Any) -> Any:
    """`value` as the type that `hint` names, if it plainly stands for one.

    NumPy's numbers pass for Python's, 2.0 for an integer, 1 or None for a flag, a string for a
    path, and a list, an array or a generator for a tuple. NaN is not a number.

    >>> check_type("place", iter([1.0, 2]), tuple[int, int])
    (1, 2)
    >>> check_type("seed", "one", int | None)
    Traceback (most recent call last):
    wibreath.errors.ArgumentTypeError: seed must be a whole number or None, not 'one'
    """
    try:
        return _as(hint, value)
    except (TypeError, OverflowError):
        raise ArgumentTypeError(f"{name} must be {in_words(hint)}, not {_shown(value)}") from None


def check_range(name: str, value: float | None, least: float, most: float, unit: str = "") -> None:
    """Refuse all but a number in its range. None stands for a default, and passes.

    >>> check_range("the hop", 0.0, 0.1, 3600, "s")
    Traceback (most recent call last):
    wibreath.errors.WibreathError: the hop must be from 0.1 to 3600 s, not 0
    """
    if value is not None and not least <= (value := _comparable(name, value)) <= most:
        span = f"{least:g} to {most:g} {unit}".rstrip()
        raise WibreathError(f"{name} must be from {span}, not {value:g}")


def check_positive(name: str, value: float | None) -> None:
    """As `check_range`, for any finite number over 0."""
    if value is not None and not 0 < _comparable(name, value) < math.inf:
        raise WibreathError(f"{name} must be finite and positive, not {value}")


def check_fields(owner: Any, **limits: tuple[float, float]) -> None:
    """For `__post_init__`: give each field its annotated type, and keep some within limits."""
    for name in (field.name for field in dataclasses.fields(owner) if field.init):
        value = check_type(name, getattr(owner, name), _hints(type(owner))[name])
        object.__setattr__(owner, name, value)  # The dataclass may be frozen.
    for name, (least, most) in limits.items():
        check_range(name, getattr(owner, name), least, most)


def type_checked(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Give each argument its annotated type. That takes microseconds, too long for each packet."""
    names = list(inspect.signature(function).parameters)

    def typed(name: str, value: object) -> Any:
        return check_type(name, value, _hints(function).get(name, Any))

    @functools.wraps(function)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        given: Any = [*map(typed, names, args), *args[len(names) :]]  # The call refuses a surplus.
        return function(*given, **{name: typed(name, value) for name, value in kwargs.items()})

    return checked


def in_words(hint: Any) -> str:
    """What a value must be, for an error."""
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        return " or ".join(map(in_words, parts))
    if kind in _WORDS or not (parts and issubclass(kind, Iterable)):
        return _WORDS.get(kind) or f"of type {kind.__name__}"
    records = {2: "a pair", 3: "a triple"} if kind is tuple and ... not in parts else {}
    return f"{records.get(len(parts), 'a list')} (each {in_words(parts[0])})"


def _comparable(name: str, value: object) -> float:
    """A NaN passes, so that its error gives the range."""
    return value if isinstance(value, float) else check_type(name, value, float)


def _as(hint: Any, value: Any) -> Any:
    """Raises TypeError if the value does not fit."""
    if hint is Any or (type(value) is hint and (hint is not float or not math.isnan(value))):
        return value
    if hint in (bool, int, float):
        return _as_number(hint, value)
    if isinstance(hint, type) and hint is not Path and isinstance(value, hint):
        return value
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        for part in parts:
            with suppress(TypeError):
                return _as(part, value)
    elif not isinstance(kind, type) or getattr(kind, "_is_protocol", False):
        return value  # Such as ArrayLike, which NumPy checks as it converts.
    elif issubclass(kind, os.PathLike):
        if "\0" not in str(path := Path(value)):
            return value and path  # An empty name stays false, where Path("") would be a folder.
    elif parts and issubclass(kind, Iterable) and not issubclass(kind, Mapping):
        return _as_sequence(kind, parts, value)
    elif isinstance(value, Mapping if kind is dict else kind):
        return value
    raise TypeError


def _as_number(kind: type, value: Any) -> Any:
    if kind is bool and value is None:
        return False
    if hasattr(value, "item") and value.size == 1 and not (kind is bool and value.ndim):
        value = value.item()
    if not isinstance(value, Real | Decimal) or math.isnan(value):
        raise TypeError
    if kind is float:
        return value if type(value) is int else float(value)
    if kind(value) != value:
        raise TypeError
    return kind(value)


def _as_sequence(kind: type, parts: tuple[Any, ...], value: Any) -> Any:
    """A record, such as (x, y), has a type for each place. Other sequences have one for all."""
    is_record = kind is tuple and ... not in parts
    if isinstance(value, str | bytes) or (is_record and isinstance(value, Set)):
        raise TypeError
    if isinstance(value, Mapping) and kind is not Iterable:
        raise TypeError
    items = list(value)
    hints = parts if is_record else parts[:1] * len(items)
    if len(items) != len(hints):
        raise TypeError
    return (list if isinstance(value, list) else tuple)(map(_as, hints, items))


def _shown(value: object) -> str:
    return " ".join(reprlib.repr(value).split())  # An array's may take several lines.
