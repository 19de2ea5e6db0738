"""The history's tables, and the way from each released schema to the present one."""

import sqlite3
from pathlib import Path

from wibreath.errors import WibreathError
from wibreath.nights.events import Apnea
from wibreath.nights.reviews import Review
from wibreath.vitals.spans import EVENT_KINDS, JOIN_S

MAGIC = b"SQLite format 3\0"
APPLICATION_ID = int.from_bytes(b"WiBr", "big")
MARK = "link_quality REAL"  # In the first page of every history, and hardly of any other file.
WAVEFORM_DTYPE = "<f4"
# A commit rewrites several whole pages, so small ones spare an SD card. With smaller ones still,
# the disk block that holds the header would also hold the way to the readings.
PAGE_BYTES = 2048
_LONGEST_JOINED_S = 3600  # A row is summed up again whenever it grows.

_VERSION_1 = f"""
CREATE TABLE readings (
    id INTEGER PRIMARY KEY,
    unix_time_s REAL NOT NULL,
    t REAL NOT NULL,
    source TEXT NOT NULL,
    method TEXT NOT NULL,
    state TEXT NOT NULL,
    rate_bpm REAL,
    confidence REAL NOT NULL,
    details TEXT NOT NULL,
    packet_rate_hz REAL,
    loss REAL,
    rssi_dbm REAL,
    link_quality REAL
);
CREATE INDEX readings_by_time ON readings (unix_time_s);
CREATE TABLE waveforms (
    reading_id INTEGER PRIMARY KEY REFERENCES readings ON DELETE CASCADE,
    first_t REAL NOT NULL,
    last_t REAL NOT NULL,
    samples BLOB NOT NULL
);
CREATE TABLE events (
    unix_time_s REAL NOT NULL,
    source TEXT NOT NULL,
    kind TEXT NOT NULL,
    duration_s REAL NOT NULL,
    ended_by TEXT,
    PRIMARY KEY (unix_time_s, source, kind)
) WITHOUT ROWID;
PRAGMA application_id = {APPLICATION_ID}
"""
# `summary` is a `Night` as JSON, and `tally` is the day's `SleepRecord`. days.py tells them apart.
_NIGHTS = """
CREATE {temp} TABLE nights (
    source TEXT NOT NULL,
    night TEXT NOT NULL,
    person INTEGER NOT NULL,
    first_unix_s REAL NOT NULL,
    last_unix_s REAL NOT NULL,
    expired INTEGER NOT NULL DEFAULT 0,
    summary TEXT NOT NULL,
    tally BLOB NOT NULL,
    PRIMARY KEY (night, source, person)
);
CREATE {temp} TABLE progress (summed_id INTEGER NOT NULL);
INSERT INTO progress VALUES (0)
"""
# No step here visits the readings, so that a history of many gigabytes opens at once.
_VERSION_2 = f"""
ALTER TABLE readings ADD COLUMN occupied INTEGER;
ALTER TABLE events RENAME TO old_events;
CREATE TABLE events (
    unix_time_s REAL NOT NULL,
    source TEXT NOT NULL,
    kind TEXT NOT NULL,
    duration_s REAL NOT NULL,
    ended_by TEXT,
    person INTEGER NOT NULL DEFAULT 1,
    PRIMARY KEY (unix_time_s, source, kind, person)
);
INSERT INTO events SELECT *, 1 FROM old_events;
DROP TABLE old_events;
{_NIGHTS.format(temp="")}
"""
_VERSION_1_AS_2 = f"""
CREATE TEMP VIEW readings AS SELECT *, NULL AS occupied FROM main.readings;
CREATE TEMP VIEW events AS SELECT *, 1 AS person FROM main.events;
{_NIGHTS.format(temp="TEMP")}
"""
# The review's spans. `t` is the start on the link's clock, and `summed` says that `nights` has it.
_SPANS = """
CREATE {temp} TABLE spans (
    id INTEGER PRIMARY KEY,
    unix_time_s REAL NOT NULL,
    t REAL NOT NULL,
    source TEXT NOT NULL,
    person INTEGER NOT NULL,
    kind TEXT NOT NULL,
    duration_s REAL NOT NULL,
    summed INTEGER NOT NULL DEFAULT 0
);
CREATE INDEX spans_by_time ON spans (unix_time_s);
CREATE INDEX spans_by_source ON spans (source, unix_time_s);
CREATE INDEX spans_to_sum ON spans (id) WHERE NOT summed
"""
_STEPS = (_VERSION_1, _VERSION_2, _SPANS.format(temp=""))
_STEPS_IN_MEMORY = (_VERSION_1_AS_2, _SPANS.format(temp="TEMP"))


class _DamagedHeader(sqlite3.DatabaseError):
    sqlite_errorcode = sqlite3.SQLITE_CORRUPT


def error_code(error: Exception) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def version(db: sqlite3.Connection, path: Path) -> int:
    """The schema version, or 0 for an empty file. Anything else is refused."""
    if not db.execute("SELECT 1 FROM sqlite_master").fetchall():
        return 0
    (application,) = db.execute("PRAGMA application_id").fetchone()
    (found,) = db.execute("PRAGMA user_version").fetchone()
    if application != APPLICATION_ID:
        if db.execute("SELECT 1 FROM sqlite_master WHERE instr(sql, ?)", (MARK,)).fetchall():
            raise _DamagedHeader("its header is overwritten")
        raise WibreathError(f"{path}: not a wibreath history database")
    if not 1 <= found <= len(_STEPS):
        raise WibreathError(
            f"{path}: the history has schema version {found}, "
            f"but this wibreath knows versions up to {len(_STEPS)}"
        )
    return found


def prepare_to_write(db: sqlite3.Connection, path: Path) -> None:
    found = version(db, path)
    if not found:
        db.execute("PRAGMA auto_vacuum = INCREMENTAL")
    db.execute("PRAGMA journal_mode = WAL")
    db.execute("PRAGMA synchronous = FULL")  # A power cut loses no more than a kill.
    db.execute("PRAGMA journal_size_limit = 8000000")
    db.execute("PRAGMA foreign_keys = ON")
    if found < len(_STEPS):
        migrate(db, path)
        db.execute("PRAGMA wal_checkpoint")  # So that a copy of this file alone is valid.


def migrate(db: sqlite3.Connection, path: Path) -> None:
    """Create the tables or bring them up to date, wholly or not at all."""
    with db:
        db.execute("BEGIN IMMEDIATE")
        for step in _STEPS[version(db, path) :]:  # Another gateway may have been quicker.
            _run(db, step)
        db.execute(f"PRAGMA user_version = {len(_STEPS)}")


def prepare_to_read(db: sqlite3.Connection, path: Path) -> None:
    """Make an older file look like a present one, without changing it."""
    found = version(db, path)
    if not found:
        raise WibreathError(f"{path}: not a wibreath history database")
    for step in _STEPS_IN_MEMORY[found - 1 :]:
        _run(db, step)


def store_event(db: sqlite3.Connection, event: Apnea) -> None:
    """A pause that goes on after a restart keeps its row, though its date may differ a little."""
    source = stored_name(event.source)
    start = f"""SELECT unix_time_s FROM events WHERE (source, person) = (?2, ?5)
        AND unix_time_s BETWEEN ?1 - {JOIN_S} AND ?1 + {JOIN_S}"""
    db.execute(
        f"INSERT OR REPLACE INTO events VALUES (ifnull(({start}), ?1), ?2, 'apnea', ?3, ?4, ?5)",
        (float(event.start_unix_s), source, float(event.duration_s), event.ended_by, event.person),
    )


def store_review(db: sqlite3.Connection, review: Review) -> int:
    """A piece lengthens the row that it continues. Return the ID from which on rows are new.

    After a restart some spans are told again, and they join the rows that they overlap.
    """
    (first_id,) = db.execute("SELECT ifnull(max(id), 0) + 1 FROM spans").fetchone()
    # The two must agree on both clocks, so that no row holds time of two runs.
    join = f"""UPDATE spans
        SET duration_s = max(duration_s, :t + :duration_s - t), kind = :kind, summed = 0
        WHERE unix_time_s BETWEEN :unix_time_s - {_LONGEST_JOINED_S} AND :unix_time_s + :duration_s
        AND (source, person) = (:source, :person)
        AND abs(unix_time_s - t - (:unix_time_s - :t)) <= {JOIN_S}"""
    lengthen = f"{join} AND kind = :kind AND :t BETWEEN t AND t + duration_s + {JOIN_S}"
    retell = f"{join} AND kind IN {EVENT_KINDS} AND :t < t + duration_s AND t < :t + :duration_s"
    insert = """INSERT INTO spans (unix_time_s, t, source, person, kind, duration_s)
        VALUES (:unix_time_s, :t, :source, :person, :kind, :duration_s)"""
    for span in review.spans:
        row = span._asdict() | {
            "unix_time_s": review.zero_unix_s + span.start_s,
            "t": span.start_s,
            "source": stored_name(review.source),
            "person": review.person,
        }
        if not db.execute(retell if span.kind in EVENT_KINDS else lengthen, row).rowcount:
            db.execute(insert, row)
    return first_id


def stored_name(name: str) -> str:
    """A file's name need not be valid Unicode, but SQLite's text must."""
    return name.encode(errors="replace").decode()


def _run(db: sqlite3.Connection, script: str) -> None:
    """Unlike `executescript`, this stays within a transaction."""
    for statement in script.split(";"):
        db.execute(statement)
