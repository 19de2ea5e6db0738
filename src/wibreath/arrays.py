"""Names for the types of array that the package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# The kernels work in single precision.
Real = NDArray[np.float32]
Complex = NDArray[np.complex64]
Csi = Complex  # [packets, antennas, tones]
