"""The database file of a running gateway, which may be deleted, moved or damaged meanwhile."""

import logging
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path

from wibreath.errors import WibreathError
from wibreath.nights.history.damage import (
    READ_ERRORS,
    SIDE_FILES,
    DamagedHistory,
    is_damage,
    rescue,
)
from wibreath.nights.history.schema import PAGE_BYTES, prepare_to_write
from wibreath.nights.history.summing import sum_up

log = logging.getLogger(__name__)


class HistoryFile:
    """With no path, the database is in memory.

    Attributes:
        db: The connection, while there is one.
        identity: Changes when another file takes this one's place.
        notice: Tells of a damaged file that was set aside.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.db: sqlite3.Connection | None = None
        self.identity = 0
        self.notice: str | None = None
        self._damaged: Path | None = None

    @property
    def is_open(self) -> bool:
        return self.db is not None and self.identity == self._inode()

    def open(self, timeout_s: float = 1.0) -> sqlite3.Connection:
        self.close()
        db = sqlite3.connect(self.path or ":memory:", timeout=timeout_s, check_same_thread=False)
        self.identity = self._inode()
        try:
            db.execute(f"PRAGMA page_size = {PAGE_BYTES}")  # A file that exists keeps its own.
            prepare_to_write(db, self.path or Path())
            if self._damaged:
                rescue(self._damaged, db)
        except BaseException:
            db.close()
            raise
        self.db, self._damaged = db, None
        return db

    def close(self) -> None:
        if self.db:
            self.db.close()
            self.db = None

    def recover(self, error: Exception) -> bool:
        """Prepare for a fresh start after an error, and say whether the file was set aside."""
        if not self.path:
            return False
        # A log that cannot grow is reused from its start once closing has emptied it.
        self.close()
        try:
            if self.identity != self._inode() or not is_damage(error, self.path):
                return False
            self.set_aside(str(error))
        except OSError:
            return False
        log.error("history: %s; a new one starts with all that can be read", self.notice)
        return True

    def set_aside(self, cause: str) -> None:
        """The next `open` starts a new file, and rescues this one's rows."""
        self._damaged = _set_aside(self.path or Path())
        self.notice = f"the file was damaged ({cause}), and is kept as {self._damaged}"

    def _inode(self) -> int:
        return self.path.stat().st_ino if self.path and self.path.exists() else 0


@contextmanager
def editing(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection for a command, which waits its turn beside a gateway."""
    try:
        with closing(HistoryFile(path)) as file:
            yield file.open(timeout_s=60)
    except READ_ERRORS as error:
        raise WibreathError(f"{path}: {error}") from error


def bring_up_to_date(path: Path, is_damaged: bool) -> str | None:
    """Do what a gateway would: upgrade the file, store its nights, and replace it if damaged.

    Returns:
        The notice of a damaged file.
    """
    with closing(HistoryFile(path)) as file:
        try:
            if is_damaged:
                file.set_aside("it could not be read")
            db = file.open(timeout_s=60)
            while sum_up(db):
                pass
        except READ_ERRORS as error:
            if is_damage(error, path) and not is_damaged:
                raise DamagedHistory(f"{path}: the history is damaged ({error})") from error
            raise WibreathError(f"{path}: {error}") from error
    return file.notice


def _set_aside(path: Path) -> Path:
    path = path.resolve()
    names = (f"{path}.corrupt-{time.strftime('%Y%m%d')}-{number}" for number in count(1))
    kept = next(Path(name) for name in names if not Path(name).exists())
    for ending in SIDE_FILES:
        with suppress(FileNotFoundError):
            Path(f"{path}{ending}").rename(f"{kept}{ending}")
    return path.rename(kept)
