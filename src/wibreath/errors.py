"""Errors that a user can fix."""

import functools
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any


class WibreathError(ValueError):
    """Bad input or setup. The message is one sentence that names the cause.

    >>> import wibreath
    >>> try:
    ...     wibreath.read("missing.csv")
    ... except wibreath.WibreathError as error:
    ...     print(error)
    missing.csv: No such file or directory
    """


class ArgumentTypeError(WibreathError, TypeError):
    """An argument of the wrong type."""


class ArgumentIndexError(WibreathError, IndexError):
    """An index past the end."""


class FileError(OSError, WibreathError):
    """A file that cannot be used. It is also of the system's own kind, as FileNotFoundError."""

    def __str__(self) -> str:
        return f"{self.filename}: {self.strerror}"

    def __reduce__(self) -> Any:
        return _file_error, (type(self).__bases__[0], self.errno, self.strerror, self.filename)


@functools.cache
def _file_error_type(kind: type[OSError]) -> type[FileError]:
    return FileError if kind is OSError else type(kind.__name__, (kind, FileError), {})


def _file_error(kind: Any, *arguments: Any) -> FileError:
    return _file_error_type(kind)(*arguments)


@contextmanager
def file_errors() -> Iterator[None]:
    """Make the system's errors about a named file into `FileError`."""
    try:
        yield
    except OSError as error:
        if error.filename is None or isinstance(error, FileError):
            raise
        raise _file_error(type(error), error.errno, error.strerror, error.filename) from error


@contextmanager
def argument_errors(expected: str) -> Iterator[None]:
    """Make the errors of converting an argument ours. A TypeError or IndexError stays one too."""
    try:
        yield
    except WibreathError:
        raise
    except (TypeError, ValueError, OverflowError, IndexError) as error:
        kinds = ((TypeError, ArgumentTypeError), (IndexError, ArgumentIndexError))
        kind = next((ours for own, ours in kinds if isinstance(error, own)), WibreathError)
        raise kind(f"{expected} ({error})") from error


def check_folder(target: Path) -> None:
    """Refuse a file that could not be written because its folder is missing."""
    if not target.parent.is_dir():
        raise WibreathError(f"{target}: the folder {target.parent} does not exist")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say in one line how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise WibreathError(
            f"{purpose} needs {package}: pip install 'wibreath[{extra}]'"
        ) from error
