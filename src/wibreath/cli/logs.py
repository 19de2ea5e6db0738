"""Send the standard `logging` module's records to stderr, for a terminal or for systemd."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from wibreath.cli.printer import has_room

_TIMEOUT_S = 0.2
_SYSLOG_PRIORITY = {"DEBUG": 7, "INFO": 6, "WARNING": 4, "ERROR": 3, "CRITICAL": 2}


class _StderrHandler(logging.Handler):
    """Drops lines while stderr is not read, since any thread that logs would wait for it."""

    def __init__(self) -> None:
        super().__init__()
        self._lost = 0
        self._journal = _stderr_is_journal()
        layout = "%(message)s" if self._journal else "%(asctime)s %(levelname)s %(message)s"
        self.setFormatter(logging.Formatter(layout, "%Y-%m-%d %H:%M:%S"))

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"<{_SYSLOG_PRIORITY.get(record.levelname, 6)}>" if self._journal else ""
        for line in self.format(record).splitlines():
            note = f" ({self._lost} earlier lines were lost)" if self._lost else ""
            self._lost = 0 if self._write(f"{prefix}{line}{note}\n") else self._lost + 1

    def _write(self, line: str) -> bool:
        # sys.stderr is looked up each time: the terminal view swaps it to print above itself.
        with suppress(OSError):
            if has_room(sys.stderr, 0 if self._lost else _TIMEOUT_S):
                sys.stderr.write(line)
                sys.stderr.flush()
                return True
        return False


@contextmanager
def logging_to_stderr(level: str) -> Iterator[None]:
    """Show wibreath's records from `level` up, and other libraries' warnings."""
    handler, ours = _StderrHandler(), logging.getLogger("wibreath")
    previous = ours.level
    handler.setLevel(level.upper())
    ours.setLevel(level.upper())
    logging.root.addHandler(handler)
    try:
        yield
    finally:
        logging.root.removeHandler(handler)
        ours.setLevel(previous)


def _stderr_is_journal() -> bool:
    """The journal adds its own times, and reads a line's level from a prefix."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except (OSError, ValueError):
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
