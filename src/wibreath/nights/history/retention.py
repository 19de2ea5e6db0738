"""Delete old rows, or a sensor's, and give their space back."""

import logging
import shutil
import sqlite3
import time
from pathlib import Path

from wibreath.nights.history.summing import after_deleting, unsummed_ids
from wibreath.nights.sleeps import night_of

log = logging.getLogger(__name__)

_DAY_S = 86_400
_ROWS_AT_ONCE = 20_000
_PAGES_AT_ONCE = 4000
_REST_S = 0.02
_SPARE_SHARE = 0.05  # New rows soon fill this much free space.
_WORTH_REWRITING_SHARE = 0.25


def expiry_unix_s(db: sqlite3.Connection, now_unix_s: float, retention_s: float) -> float:
    """The time before which rows are too old.

    A clock that is wrongly set forward must not expire everything. So a gap of more than a day adds
    to the rows' age only if the link's own clock shows the same gap.
    """
    before_s, later_s = now_unix_s - retention_s, now_unix_s
    for first_s, last_s in db.execute(
        """SELECT min(first_unix_s), max(last_unix_s) FROM nights WHERE night <= ?
        GROUP BY night ORDER BY night DESC""",
        (night_of(now_unix_s),),
    ):
        if later_s <= before_s:
            break
        if later_s - last_s > _DAY_S and not _is_one_run(db, last_s, later_s):
            before_s -= later_s - last_s
        later_s = first_s
    return before_s


def _is_one_run(db: sqlite3.Connection, last_s: float, later_s: float) -> bool:
    """Whether `t` goes on across a gap by as much as the date does."""
    query = "SELECT unix_time_s - t FROM readings WHERE unix_time_s {} LIMIT 1"
    one = db.execute(query.format("< ? ORDER BY unix_time_s DESC"), (last_s + 1,)).fetchone()
    other = db.execute(query.format(">= ? ORDER BY unix_time_s"), (later_s,)).fetchone()
    return bool(one and other) and abs(one[0] - other[0]) < 0.01 * (later_s - last_s)


def expire(db: sqlite3.Connection, before_unix_s: float) -> bool:
    """Delete some old rows that have been summed up, and say whether there may be more."""
    with db:
        count = db.execute(
            """DELETE FROM readings WHERE id IN (SELECT id FROM readings
                WHERE unix_time_s < ? AND +id <= (SELECT summed_id FROM progress) LIMIT ?)""",
            (before_unix_s, _ROWS_AT_ONCE),
        ).rowcount
        db.execute("DELETE FROM events WHERE unix_time_s < ?", (before_unix_s,))
        query = "DELETE FROM spans WHERE unix_time_s < ?1 AND unix_time_s + duration_s < ?1"
        db.execute(f"{query} AND summed", (before_unix_s,))
        query = "UPDATE nights SET expired = 1 WHERE first_unix_s < ? AND NOT expired"
        db.execute(query, (before_unix_s,))
        after_deleting(db)
    return count == _ROWS_AT_ONCE


def delete_sensor(db: sqlite3.Connection, source: str) -> None:
    """In short steps with rests between them, in which a gateway can write."""
    (first_id,) = db.execute("SELECT ifnull(min(id), 0) FROM readings").fetchone()
    for start in range(first_id, unsummed_ids(db).stop, _ROWS_AT_ONCE):
        with db:
            query = "DELETE FROM readings WHERE id >= ? AND id < ? AND source = ?"
            count = db.execute(query, (start, start + _ROWS_AT_ONCE, source)).rowcount
            after_deleting(db)
        time.sleep(_REST_S if count else 0)
    with db:
        for table in ("events", "spans", "nights"):
            db.execute(f"DELETE FROM {table} WHERE source = ?", (source,))


def shrink(db: sqlite3.Connection) -> bool:
    """Give some free space back to the disk, and say whether there may be more."""
    if not _pragma(db, "auto_vacuum") or _free_share(db) < _SPARE_SHARE:
        return False
    db.executescript(f"PRAGMA incremental_vacuum({_PAGES_AT_ONCE}); PRAGMA wal_checkpoint")
    return True


def is_worth_rewriting(db: sqlite3.Connection, path: Path) -> bool:
    """A file that began with schema 1 can shrink only once it has been written anew."""
    if _pragma(db, "auto_vacuum") or _free_share(db) < _WORTH_REWRITING_SHARE:
        return False
    used_bytes = (1 - _free_share(db)) * _pragma(db, "page_count") * _pragma(db, "page_size")
    return shutil.disk_usage(path.parent).free > 2.5 * used_bytes  # It is copied twice.


def rewrite(db: sqlite3.Connection) -> None:
    log.info("history: rewriting the file once, to give space back")
    db.executescript("PRAGMA auto_vacuum = INCREMENTAL; VACUUM; PRAGMA wal_checkpoint(TRUNCATE)")


def _free_share(db: sqlite3.Connection) -> float:
    return _pragma(db, "freelist_count") / _pragma(db, "page_count")


def _pragma(db: sqlite3.Connection, name: str) -> int:
    return db.execute(f"PRAGMA {name}").fetchone()[0]
