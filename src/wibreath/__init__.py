"""Breathing rate, waveform and pauses from Wi-Fi channel state information (CSI)."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wibreath import kernels
    from wibreath.capture import Capture
    from wibreath.errors import WibreathError
    from wibreath.io import Decoder, read, stream
    from wibreath.monitor import Monitor, analyze
    from wibreath.monitor.room import Room
    from wibreath.nights.from_readings import summarize
    from wibreath.reading import Reading

__version__ = "0.2.0"
__all__ = [
    "Capture",
    "Decoder",
    "Monitor",
    "Reading",
    "Room",
    "WibreathError",
    "analyze",
    "kernels",
    "read",
    "stream",
    "summarize",
]

# Loaded on first use, so that `wibreath --help` does not wait for NumPy.
_HOMES = {
    "Capture": "capture",
    "Decoder": "io",
    "Monitor": "monitor",
    "Reading": "reading",
    "Room": "monitor.room",
    "WibreathError": "errors",
    "analyze": "monitor",
    "read": "io",
    "stream": "io",
    "summarize": "nights.from_readings",
}


def __getattr__(name: str) -> Any:
    if name == "kernels":
        return importlib.import_module("wibreath.kernels")
    if name in _HOMES:
        return getattr(importlib.import_module(f"wibreath.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'wibreath' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
