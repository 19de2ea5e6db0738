from collections.abc import Callable

from wibreath.io.esp32.peers import Chunk

class Backlog:
    capacity: int
    size: int
    dropped: int
    def __init__(self, capacity: int) -> None: ...
    def put(self, data: bytes) -> None: ...
    def receive(self, fd: int) -> None: ...
    def close(self) -> None: ...
    def take(
        self,
        most_bytes: int,
        source: str,
        name_peer: Callable[[bytes], str | None],
        boot_unix_s: float,
    ) -> list[Chunk]: ...
