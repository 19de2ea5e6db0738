"""The portable half of the firmware, compiled for this machine."""

import shutil
import subprocess
from pathlib import Path

import pytest

FIRMWARE = Path(__file__).parents[2] / "firmware"
_FLAGS = ["-std=c11", "-O2", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror", "-pthread"]


def build(harness, component, folder):
    """A function that runs the harness with some arguments, and gives its output."""
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    program, source = folder / "harness", FIRMWARE / "components" / component
    files = [Path(__file__).parent / harness, *source.glob("*.c")]
    subprocess.run(["cc", *_FLAGS, "-I", source / "include", *files, "-o", program], check=True)
    return lambda *args: subprocess.check_output([program, *map(str, args)])


def build_settings(folder):
    """A function from what is stored to the status line, and the values that the firmware took."""
    harness = build("settings_harness.c", "settings", folder)

    def boot(stored):
        kinds = {int: "number", str: "text", bytes: "other"}
        triples = [
            part for key, value in stored.items() for part in (key, kinds[type(value)], value)
        ]
        line, *values = harness(*triples).splitlines(keepends=True)
        return line, dict(value.decode()[:-1].split("=", 1) for value in values)

    return boot
