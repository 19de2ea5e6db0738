"""Signal-processing kernels in C++ with SIMD, each with a plain twin in `kernels.reference`.

Arrays are [..., samples], of any layout and numeric type; the work is done in float32. A bad
argument raises WibreathError. So does a value that is not finite, unless the kernel says otherwise.
Kernels release the GIL, and those that take `threads` share their streams among that many.
"""

import importlib
from typing import TYPE_CHECKING, Any

from wibreath.kernels._clustering import cosine_similarity, signed_clustering
from wibreath.kernels._filters import hampel, lowess, resample, savgol, smooth_packets
from wibreath.kernels._ratio import align_packets, amplitude, average_packets, csi_ratio
from wibreath.kernels._search import genetic_search, population_fitness, weight_search
from wibreath.kernels._spectra import acf, acf_peaks, band_energy, band_ssnr, combination_energy
from wibreath.kernels._types import BandEnergy, Combination, Peaks
from wibreath.kernels.dispatch import backend, backends, use_backend

if TYPE_CHECKING:
    from wibreath.kernels import reference

__all__ = [
    "BandEnergy",
    "Combination",
    "Peaks",
    "acf",
    "acf_peaks",
    "align_packets",
    "amplitude",
    "average_packets",
    "backend",
    "backends",
    "band_energy",
    "band_ssnr",
    "combination_energy",
    "cosine_similarity",
    "csi_ratio",
    "genetic_search",
    "hampel",
    "lowess",
    "population_fitness",
    "reference",
    "resample",
    "savgol",
    "signed_clustering",
    "smooth_packets",
    "use_backend",
    "weight_search",
]


def __getattr__(name: str) -> Any:
    """Loads the twins on first use, since SciPy takes long to import."""
    if name != "reference":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return importlib.import_module(f"{__name__}.reference")
