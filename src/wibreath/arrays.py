"""Names for the types of array that the package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Csi = NDArray[np.complex64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
