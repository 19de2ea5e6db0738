"""Refuses arguments that do not fit their annotations, before they fail somewhere deep."""

import functools
import inspect
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping
from os import PathLike
from types import UnionType
from typing import Any, ParamSpec, TypeGuard, TypeVar, Union, get_args, get_origin, get_type_hints

from wibreath.errors import ArgumentTypeError, is_number

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_hints: Callable[[Any], dict[str, Any]] = functools.cache(get_type_hints)


def check_type(name: str, value: object, hint: Any) -> None:
    """Lenient: a list or an array passes for a tuple, a string for a path, and 2.0 for an integer.

    >>> check_type("pauses", [(10, "long")], list[tuple[float, float]])
    Traceback (most recent call last):
    wibreath.errors.ArgumentTypeError: pauses must be list[tuple[float, float]], not [(10, 'long')]
    """
    if not _fits(value, hint):
        wanted = hint.__name__ if isinstance(hint, type) else str(hint)
        raise ArgumentTypeError(f"{name} must be {wanted}, not {reprlib.repr(value)}")


def check_field_types(owner: object) -> None:
    """For a dataclass, at the start of `__post_init__`."""
    for name, hint in _hints(type(owner)).items():
        check_type(name, getattr(owner, name), hint)


def type_checked(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """It takes microseconds, so it is not for what is called with every packet."""
    signature = inspect.signature(function)
    kinds = {own.kind for own in signature.parameters.values()}
    gathers = kinds & {inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD}

    @functools.wraps(function)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if gathers:
            given = signature.bind(*args, **kwargs).arguments
        else:  # Binding would take most of the time, and the call itself refuses a mismatch.
            given = dict(zip(signature.parameters, args, strict=False)) | kwargs
        for name, value in given.items():
            check_type(name, value, _hints(function).get(name, Any))
        return function(*args, **kwargs)

    return checked


def _fits(value: Any, hint: Any) -> bool:
    if type(value) is hint or hint is Any:
        return True
    kind, parts = get_origin(hint) or hint, get_args(hint)
    if kind in (Union, UnionType):
        return any(_fits(value, part) for part in parts)
    if not isinstance(kind, type) or getattr(kind, "_is_protocol", False):
        return True
    if kind is bool:
        return is_number(value) or value is None  # As a test of truth takes them.
    if kind in (int, float):
        return is_number(value) and (kind is float or value % 1 == 0)
    if issubclass(kind, PathLike):
        return isinstance(value, str | PathLike)
    if issubclass(kind, Mapping):
        return isinstance(value, Mapping)
    if not (issubclass(kind, Iterable) and parts):
        return isinstance(value, kind)
    if isinstance(value, str | bytes) or not isinstance(value, Iterable):
        return False
    if kind is tuple and ... not in parts:
        return _sized(value) and len(value) == len(parts) and all(map(_fits, value, parts))
    # Looking into an iterator would use it up.
    return not _sized(value) or all(_fits(item, parts[0]) for item in value)


def _sized(value: object) -> TypeGuard[Collection[Any]]:
    return isinstance(value, Collection) and getattr(value, "ndim", 1) > 0
