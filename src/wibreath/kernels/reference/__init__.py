"""Plain NumPy and SciPy twins of `wibreath.kernels`, which documents them.

The twins trust their input. For its checks as well, use `kernels.use_backend("reference")`.
They take `threads` for the sake of the signature, and leave threading to BLAS.
"""

from wibreath.kernels.reference.clustering import cosine_similarity, signed_clustering
from wibreath.kernels.reference.filters import hampel, lowess, resample, savgol, smooth_packets
from wibreath.kernels.reference.ratio import align_packets, amplitude, average_packets, csi_ratio
from wibreath.kernels.reference.search import genetic_search, population_fitness, weight_search
from wibreath.kernels.reference.spectra import (
    acf,
    acf_peaks,
    band_energy,
    band_ssnr,
    combination_energy,
)

__all__ = [
    "acf",
    "acf_peaks",
    "align_packets",
    "amplitude",
    "average_packets",
    "band_energy",
    "band_ssnr",
    "combination_energy",
    "cosine_similarity",
    "csi_ratio",
    "genetic_search",
    "hampel",
    "lowess",
    "population_fitness",
    "resample",
    "savgol",
    "signed_clustering",
    "smooth_packets",
    "weight_search",
]
