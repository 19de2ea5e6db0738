from pathlib import Path

from wibreath.io.formats.recording import Recorder
from wibreath.io.reader import stream

__all__ = ["LinkStarts", "Recorder"]


class LinkStarts:
    """`Stream.starts_unix_s`, read ahead from a second stream."""

    def __init__(self, path: Path, rate_hz: float | None = None) -> None:
        self._stream = stream(path, rate_hz=rate_hz)
        self._pieces = iter(self._stream)
        next(self._pieces)
        self.dated = bool(self._stream.starts_unix_s)

    def unix_s(self, link: str) -> float:
        while self.dated and link not in self._stream.links and next(self._pieces, None):
            pass
        return self._stream.starts_unix_s.get(link, 0.0)

    def close(self) -> None:
        self._pieces = iter(())
