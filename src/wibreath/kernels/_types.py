"""What the kernels and their twins take and give."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Complex, Floats

Band = tuple[float, float]


class BandEnergy(NamedTuple):
    """The parts of each stream's sum of squares. Both signs of frequency count."""

    static: Floats
    below: Floats
    within: Floats
    above: Floats


class Peaks(NamedTuple):
    """Local maxima in order of lag. Lags are in samples, with a fraction."""

    lags: Floats
    heights: Floats


class Combination(NamedTuple):
    """The stream `weights @ csi[numerators] / csi[denominator]`, and its SSNR."""

    numerators: NDArray[np.int32]
    weights: Complex
    denominator: int
    ssnr: float
