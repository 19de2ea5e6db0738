from typing import Any

import numpy as np
from numpy.typing import NDArray

class Shapes:
    def label(self, csi: NDArray[np.complex64], *columns: NDArray[Any]) -> NDArray[np.intp]: ...
