"""The package's metadata that depends on where it is built, for setup.py."""

import os
import sysconfig
from email import message_from_string
from pathlib import Path

_CORE = ["click>=8.1", "numpy>=1.24", "pyserial>=3.5", "rich>=13", "scipy>=1.10"]
_ONNXRUNTIME = "onnxruntime>=1.17; python_version < '3.15'"


def dependencies() -> list[str]:
    """onnxruntime has no 32-bit wheels, and no marker can tell a 32-bit Python.

    `platform_machine` is the kernel's, which on a Pi 4 or 5 is aarch64 even under 32-bit Pi OS.
    A cross build gives the target's sysconfig.
    """
    return _CORE if sysconfig.get_config_var("SIZEOF_VOID_P") == 4 else [*_CORE, _ONNXRUNTIME]


def urls() -> dict[str, str]:
    """Where `wibreath flash` finds its images. A release's sdist passes that on to its wheels."""
    if url := os.environ.get("WIBREATH_RELEASE_URL"):
        return {"Release": url}
    if not Path("PKG-INFO").exists():
        return {}
    recorded = message_from_string(Path("PKG-INFO").read_text(encoding="utf-8"))
    return dict(entry.split(", ", 1) for entry in recorded.get_all("Project-URL", []))
