"""The file that `nights`, `report` and `export` write."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from wibreath.errors import WibreathError
from wibreath.nights.history.damage import is_database


@contextmanager
def output_file(target: Path, source: Path) -> Iterator[TextIO]:
    """Stdout for "-". A file appears whole or not at all, and never in place of the data."""
    if str(target) == "-":
        yield sys.stdout
        return
    if target.exists() and not target.is_file():  # A pipe or a device cannot be replaced.
        with target.open("w", encoding="utf-8", errors="replace", newline="") as file:
            yield file
        return
    if target.exists() and (target.samefile(source) or is_database(target)):
        raise WibreathError(f"{target}: writing here would destroy the data; choose another name")
    partial = target.resolve().with_name(f".{target.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
            if target.exists():
                shutil.copymode(target, partial)  # A private file stays private.
            yield file
        partial.replace(target.resolve())
    except OSError as error:
        if error.filename not in (None, str(partial)):
            raise
        raise WibreathError(f"{target}: {error.strerror}") from error
    finally:
        partial.unlink(missing_ok=True)
