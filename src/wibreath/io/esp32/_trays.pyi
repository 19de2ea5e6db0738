from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Floats
from wibreath.io.esp32.peers import Chunk

class Header:
    size: int
    has_time: bool
    def __init__(self, letters: str) -> None: ...

class Inbox:
    name: str
    host: str
    heard_s: float
    dropped: int
    waiting: int
    trays: dict[Any, Tray]
    text: list[bytes]
    def __init__(self, name: str, busy: dict[str, Any]) -> None: ...
    def hear(self, host: str, arrival_s: float) -> int: ...

class Tray:
    def take(self) -> tuple[NDArray[np.int8], Floats]: ...

class Route:
    def __init__(self, inbox: Inbox, kind: Any) -> None: ...
    def add(self, packet: bytes) -> None: ...

class Sorter:
    until_s: float
    def forget(self) -> None: ...
    def learn(self, peer: str, packet: bytes, route: Route) -> None: ...
    def sort(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]: ...
    def sort_frames(self, frames: list[bytes], arrival_s: float) -> Iterator[bytes]: ...

def frames_like(data: bytes, start: int, size: int, header_size: int) -> list[bytes]: ...
