from numpy.typing import NDArray

from wibreath.arrays import Floats, Indices

def spaced_peaks(wave: NDArray, distance: float, window: int) -> tuple[Indices, Floats]: ...
