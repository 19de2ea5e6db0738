"""Small text files: the package's own, and users' as any editor may have saved them."""

import codecs
from importlib.resources import files
from pathlib import Path
from string import Template

from wibreath.errors import WibreathError, file_errors


def read_text(path: Path) -> str:
    with file_errors():
        return decode_text(str(path), path.read_bytes())


def decode_text(name: str, data: bytes) -> str:
    """UTF-8, or UTF-16 with a byte order mark. `name` is for the error."""
    is_utf_16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_utf_16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        # The original error holds the bytes, which may be a password.
        raise WibreathError(f"{name}: line {line} is not UTF-8 text") from None


def packaged_text(package: str, name: str) -> str:
    """A file that is installed with the code, such as a template."""
    return (files(package) / name).read_text(encoding="utf-8")


def filled_in(package: str, template: str, /, **values: object) -> str:
    return Template(packaged_text(package, template)).substitute(values)
