from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_ReadCell: TypeAlias = Callable[[bytes, int], tuple[int, float | bytes, int] | None]

def scan(
    text: bytes, read_cell: _ReadCell, portable: bool = False
) -> tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.uint8], list[bytes]]: ...

class Sieve:
    data_lines: int
    spliced: int
    cut: int
    misshapen: int
    def __init__(
        self,
        read_cell: _ReadCell,
        shape: tuple[bool, int, int, int],
        shared: Sequence[tuple[int, int]],
        own: Sequence[tuple[int, int]],
        knows: Callable[[int], bool] = ...,
    ) -> None: ...
    def add(
        self, text: bytes, patience: int = 0, is_new_header: Callable[[bytes], bool] | None = None
    ) -> tuple[int, bool]: ...
    def result(
        self,
    ) -> tuple[NDArray[np.float64], dict[int, NDArray[Any]], list[list[float]], list[bytes]]: ...
