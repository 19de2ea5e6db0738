"""Recognise a damaged history, and copy all that can still be read of it."""

import json
import os
import re
import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any

from wibreath.errors import WibreathError
from wibreath.nights.history import schema
from wibreath.nights.history.days import from_summary
from wibreath.nights.sleep_record import SleepRecord

READ_ERRORS = (sqlite3.Error, json.JSONDecodeError, zlib.error)
SIDE_FILES = ("-wal", "-shm")

_HEADER_BYTES, _BLOCK_BYTES, _SMALLEST_PAGE_BYTES = 100, 4096, 512
_PAGE_SIZES = (schema.PAGE_BYTES, 4096)  # Files of schemas 1 and 2 began with the second.
_SEARCHED_BYTES = 1 << 17
# The schema, or a row's method and state as SQLite lays them side by side.
_TRACES = re.compile(schema.MARK.encode() + rb"|auto(warming_up|breathing|absent|no_data)")
_ROWS_AT_ONCE = 20_000
_HIGHEST_ID = 1 << 40
_SPARE_BYTES = 200 << 20  # Old readings must not take the room that new ones need.
_TABLES = ("nights", "events", "spans", "readings", "waveforms")
_TYPES = {"INTEGER": int, "REAL": float, "TEXT": str, "BLOB": bytes}

_Row = dict[str, Any]


class DamagedHistory(WibreathError):
    """A history of which a rescue may still read parts."""


def is_database(path: Path) -> bool:
    """Also true of a history whose header is damaged."""
    with path.open("rb") as file:
        head = file.read(_SEARCHED_BYTES if path.is_file() else len(schema.MAGIC))
    return head.startswith(schema.MAGIC) or _is_ours(head)


def is_damage(error: Exception, path: Path) -> bool:
    """Whether a history is damaged. A file that never was one is a mistake in the setup."""
    unreadable = schema.error_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    garbled = str(error).startswith(("unsupported file format", "Could not decode"))
    if not (unreadable or garbled or isinstance(error, zlib.error | json.JSONDecodeError)):
        return False
    with path.open("rb") as file:
        head = file.read(_SEARCHED_BYTES)
    if _is_ours(head) or Path(f"{path}-lock").exists():
        return True
    if schema.error_code(error) == sqlite3.SQLITE_CORRUPT:
        return False  # The header is whole, and names another program.
    return head.startswith(schema.MAGIC) or path.stat().st_size % _SMALLEST_PAGE_BYTES == 0


def rescue(damaged: Path, db: sqlite3.Connection) -> int:
    """Copy into a new history, and return the number of rows. The damaged file is not changed.

    The nights go first, since they are the least that must be kept. The new history then sums up
    the readings again, which adds to its nights only what they lack.
    """
    with _opened(damaged) as old:
        if old is None:
            return 0
        # Another gateway that shares the file may have begun to write to the new one.
        (shift,) = db.execute("SELECT ifnull(max(id), 0) FROM readings").fetchone()
        tables = {
            "nights": (row | {"expired": 1} for row in _rows(old, "nights") if _is_a_night(row)),
            "events": _rows(old, "events"),
            "spans": (row | {"id": None, "summed": 0} for row in _rows(old, "spans")),
            "readings": (
                row | {"id": row["id"] + shift}
                for row in _rows(old, "readings")
                if _is_an_object(row["details"])
            ),
            "waveforms": (
                row | {"reading_id": row["reading_id"] + shift}
                for row in _rows(old, "waveforms")
                if len(row["samples"]) % 4 == 0
            ),
        }
        return sum(_insert(db, table, rows, damaged.parent) for table, rows in tables.items())


def _is_ours(head: bytes) -> bool:
    return int.from_bytes(head[68:72]) == schema.APPLICATION_ID or bool(_TRACES.search(head))


@contextmanager
def _opened(damaged: Path) -> Iterator[sqlite3.Connection | None]:
    """The file itself, or else a copy with a new header, or else with a whole new first block."""
    with closing(_connect(damaged)) as old:
        if _has_tables(old):
            yield old
            return
    near = damaged.parent if os.access(damaged.parent, os.W_OK) else None
    with tempfile.TemporaryDirectory(dir=near) as folder:
        copy = Path(folder, "copy.db")
        blocks = [_first_block(Path(folder, f"{size}.db"), size) for size in _PAGE_SIZES]
        with suppress(OSError):  # The disk may be too full.
            shutil.copyfile(damaged, copy)
            shutil.copyfile(f"{damaged}-wal", f"{copy}-wal")
        for mended in *(block[:_HEADER_BYTES] for block in blocks), *blocks:
            with copy.open("r+b") as file:
                file.write(mended)
            with closing(_connect(copy)) as old:
                if _has_tables(old):
                    yield old
                    return
    yield None


def _first_block(path: Path, page_bytes: int) -> bytearray:
    """That of a new history."""
    with closing(sqlite3.connect(path)) as new:
        new.execute(f"PRAGMA page_size = {page_bytes}")
        schema.prepare_to_write(new, path)
    block = bytearray(path.read_bytes()[:_BLOCK_BYTES])
    block[28:32] = bytes(4)  # SQLite then takes the number of pages from the file's size.
    return block


def _connect(path: Path) -> sqlite3.Connection:
    has_log = Path(f"{path}-wal").exists()
    uri = f"{path.resolve().as_uri()}?{'mode=ro' if has_log else 'immutable=1'}"
    return sqlite3.connect(uri, uri=True)


def _has_tables(old: sqlite3.Connection) -> bool:
    try:
        old.execute("PRAGMA writable_schema = ON")  # SQLite then reads a file that is cut short.
        with closing(sqlite3.connect(":memory:")) as new:
            schema.migrate(new, Path())
            known = {table: _columns(new, table).keys() for table in _TABLES}
        found = {table: _columns(old, table).keys() for table in _TABLES}
        # Older schemas lack a column here, and whole tables there.
        return all(
            found[table] <= known[table] and len(known[table] - found[table]) <= 1
            for table in _TABLES
            if found[table] or table not in ("nights", "spans")
        )
    except (sqlite3.DatabaseError, UnicodeDecodeError):
        return False


def _columns(old: sqlite3.Connection, table: str) -> dict[str, Any]:
    """The type that each column's values must have."""
    return {
        name: _TYPES[kind] if required or is_key else _TYPES[kind] | None
        for _, name, kind, required, _, is_key in old.execute(f"PRAGMA table_info({table})")
        if kind in _TYPES and name.isidentifier()
    }


def _rows(old: sqlite3.Connection, table: str) -> Iterator[_Row]:
    """Those that can be read, and whose values are of their columns' types."""
    types = _columns(old, table)
    for values in _values(old, table, ", ".join(types)) if types else ():
        if all(map(isinstance, values, types.values())):
            yield dict(zip(types, values, strict=True))


def _values(old: sqlite3.Connection, table: str, columns: str) -> Iterator[list[Any]]:
    """Read on to the next damage, find the first row beyond it, and so on."""
    if table == "events" and "person" not in columns:  # In schema 1 they have no IDs.
        with suppress(sqlite3.DatabaseError):
            yield from old.execute(f"SELECT {columns} FROM events")
        return
    query = f"SELECT rowid, {columns} FROM {table} WHERE rowid >= ? ORDER BY rowid"

    def rows_from(first_id: int) -> list[Any] | None:
        try:
            return old.execute(f"{query} LIMIT 1", (first_id,)).fetchall()
        except sqlite3.DatabaseError:
            return None

    last_id = 0
    while True:
        bad_id, step = last_id, 1
        while (found := rows_from(bad_id + step)) is None:
            bad_id, step = bad_id + step, step + 1 + step // 8
            if bad_id > _HIGHEST_ID:
                return
        while step > 1:  # The last step may have gone past good rows.
            half = step // 2
            if (nearer := rows_from(bad_id + half)) is None:
                bad_id, step = bad_id + half, step - half
            else:
                found, step = nearer, half
        if not found or found[0][0] <= last_id:
            return
        last_id, *values = found[0]
        yield values
        with suppress(sqlite3.DatabaseError):
            for row_id, *values in old.execute(query, (last_id + 1,)):
                last_id = max(last_id, row_id)
                yield values


def _is_a_night(row: _Row) -> bool:
    try:
        from_summary(row["summary"])
        return bool(len(SleepRecord.from_bytes(row["tally"]).covered))
    except (zlib.error, TypeError, ValueError):
        return False


def _is_an_object(text: str) -> bool:
    try:
        return isinstance(json.loads(text), dict)
    except ValueError:
        return False


def _insert(db: sqlite3.Connection, table: str, rows: Iterator[_Row], folder: Path) -> int:
    count, is_bulky = 0, table in ("readings", "waveforms")
    while batch := list(islice(rows, _ROWS_AT_ONCE)):
        if is_bulky and count and shutil.disk_usage(folder).free < _SPARE_BYTES:
            break
        query = f"""INSERT OR IGNORE INTO {table} ({", ".join(batch[0])})
            SELECT {", ".join(f":{name}" for name in batch[0])}"""
        if table == "waveforms":
            query += " WHERE EXISTS (SELECT 1 FROM readings WHERE id = :reading_id)"
        with db:
            count += db.executemany(query, batch).rowcount
    return count
