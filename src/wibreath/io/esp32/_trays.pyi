from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Floats
from wibreath.io.esp32.peers import Chunk

class Header:
    size: int
    has_time: bool
    def __init__(self, letters: str) -> None: ...

class Inbox:
    host: str
    heard_s: float
    dropped: int

class Tray:
    count: int
    def take(self) -> tuple[NDArray[np.int8], Floats]: ...

class Route:
    def __init__(
        self, header: Header, inbox: Inbox, host: str, find_tray: Callable[[], Tray]
    ) -> None: ...
    def add(self, packet: bytes, arrival_s: float) -> int: ...

class Sorter:
    def reset(self, until_s: float) -> None: ...
    def learn(self, peer: str, packet: bytes, route: Route) -> None: ...
    def sort(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]: ...
    def sort_frames(self, frames: list[bytes], arrival_s: float) -> Iterator[bytes]: ...

def frames_like(data: bytes, start: int, size: int, header_size: int) -> list[bytes]: ...
