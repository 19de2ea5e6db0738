"""The methods by name."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wibreath.methods.base import Method

_PUBLISHED = {
    "sa-wisense": "sa_wisense.SaWiSense",
    "rosense": "rosense.RoSense",
    "respirfi": "respirfi.RespirFi",
    "beamforming": "beamforming.Beamforming",
    "conjugate": "conjugate.Conjugate",
    "antenna-ga": "antenna_ga.AntennaGa",
    "farsense": "farsense.FarSense",
}

NAMES = ("auto", *_PUBLISHED)


def published_class(name: str) -> "type[Method]":
    """The class of a published method. It is imported only now, to keep start-up short."""
    module, _, attribute = _PUBLISHED[name].partition(".")
    return getattr(importlib.import_module(f"{__name__}.published.{module}"), attribute)
