"""A large history of schema 1: its migration, the commands on it, and its expiry.

The readings are made up, at one a second. Times are CPU seconds, and those of the commands include
starting Python. The default size needs 20 GB of free disk and about ten minutes.

    python bench/history.py [--sensors 8] [--days 90]
"""

import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, timedelta
from pathlib import Path

import click
import numpy as np

from wibreath import Reading
from wibreath.gateway import HistoryConfig, Update
from wibreath.gateway.history.writer import HistoryWriter
from wibreath.gateway.web.night_pages import PAGES
from wibreath.nights.history import schema
from wibreath.nights.history.reader import open_history
from wibreath.nights.sleeps import night_of, night_span

DAY_S = 86_400
SUMMED_DAYS = 2  # The cost goes by the reading, and the earlier days are just the same.
# Nine hours of each day are slept, with a movement every ten minutes and a pause every five.
ONE_DAY = """
WITH RECURSIVE seconds(t) AS (SELECT 0 UNION ALL SELECT t + 1 FROM seconds WHERE t < 86399),
    sensors(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM sensors WHERE n < :sensors)
SELECT t, 'sensor ' || n AS source, 12 + n / 2.0 + abs(random() % 1000) / 700.0 AS rate_bpm,
    CASE WHEN t NOT BETWEEN 37800 AND 70200 THEN 'absent' WHEN t % 600 < 12 THEN 'motion'
        WHEN t % 300 BETWEEN 110 AND 119 THEN 'apnea' ELSE 'breathing' END AS state
FROM seconds CROSS JOIN sensors"""


def build(path: Path, sensors: int, days: int, first_unix_s: float) -> None:
    with closing(sqlite3.connect(path)) as db:
        db.executescript(f"PRAGMA journal_mode = OFF; {schema._VERSION_1}; PRAGMA user_version = 1")
        db.execute(f"CREATE TEMP TABLE day AS {ONE_DAY}", {"sensors": sensors})
        db.execute("CREATE TEMP TABLE breath (second INTEGER PRIMARY KEY, samples)")
        wave = np.sin(np.arange(1, 41) * np.pi / 20).astype("<f4").reshape(4, 10)
        db.executemany("INSERT INTO breath VALUES (?, ?)", enumerate(map(bytes, wave)))
        for day in range(days):
            values = {"zero": first_unix_s, "t": day * DAY_S, "id": day * DAY_S * sensors}
            for statement in (
                """readings SELECT :id + rowid, :zero + :t + t, :t + t, source, 'auto', state,
                    iif(state = 'breathing', rate_bpm, NULL), 0.987,
                    '{"ssnr_db":12.191,"pauses_visible":true}', 99.5, 0.004, -52.5, 0.97
                    FROM day""",
                """waveforms SELECT :id + day.rowid, :t + t - 0.9, :t + t, samples
                    FROM day CROSS JOIN breath ON second = t % 4 WHERE state != 'absent'""",
                """events SELECT :zero + :t + t - 10, source, 'apnea', 20, 'breathing'
                    FROM day WHERE state = 'apnea' AND t % 300 = 110""",
            ):
                db.execute(f"INSERT INTO {statement}", values)
            db.commit()


def skip_to_the_last_days(path: Path, sensors: int, days: int) -> None:
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("DELETE FROM nights")
        db.execute("UPDATE progress SET summed_id = ?", ((days - SUMMED_DAYS) * DAY_S * sensors,))


def extend_to_a_year(path: Path, last: date) -> None:
    """Copies of the last night stand for the earlier ones."""
    with closing(sqlite3.connect(path)) as db, db:
        for back in range(SUMMED_DAYS, 365):
            db.execute(
                """INSERT OR REPLACE INTO nights SELECT source, :night, person, first_unix_s - :s,
                last_unix_s - :s, 1, json_set(summary, '$.night', :night), tally
                FROM nights WHERE night = :last""",
                {"night": str(last - timedelta(back)), "s": back * DAY_S, "last": str(last)},
            )


@contextmanager
def timed(task: str) -> Iterator[None]:
    before_s = sum(os.times()[:4])
    yield
    print(f"{sum(os.times()[:4]) - before_s:8.2f} s  {task}", flush=True)


def time_commands(path: Path, *commands: list[str]) -> None:
    for name, *flags in commands:
        with timed(" ".join([name, *flags])):
            arguments = [sys.executable, "-m", "wibreath", name, str(path), *flags]
            result = subprocess.run(arguments, capture_output=True, text=True)
        assert bool(result.returncode) == ("typo" in flags), result.stderr


def run_maintenance(path: Path, retention_days: float, now_unix_s: float) -> None:
    """As a gateway does between its commits, but without resting."""
    with closing(HistoryWriter(HistoryConfig(path, retention_days))) as writer:
        writer.write([Update(Reading(1.0, "sensor 1", "auto", "absent", None, 0.0), now_unix_s)])
        for _ in writer._maintenance:
            pass


def one_night(night: str) -> list[list[str]]:
    return [
        ["nights", "--night", night, "--sensor", "sensor 1"],
        ["nights", "--night", night],
        ["report", "--sensor", "sensor 1", "-o", "-"],
        ["report", "-o", "-"],
        ["report", "--sensor", "typo", "-o", "-"],
    ]


def measure_upgraded(path: Path, sensors: int, days: int, night: str) -> None:
    now_unix_s = night_span(night)[1] - 1
    skip_to_the_last_days(path, sensors, days)
    with timed(f"sum up {sensors * SUMMED_DAYS * DAY_S:,} readings"):
        run_maintenance(path, 0, now_unix_s)
    extend_to_a_year(path, date.fromisoformat(night))
    print("Upgraded, with a year of nights:")
    time_commands(path, *one_night(night), ["nights"], ["nights", "--json"])
    with timed("the page of a year's trends"), open_history(path) as history:
        PAGES["/nights"](history, {"weeks": "52"})
    for keep_days in (days // 3, days // 3 - days // 9):
        with timed(f"expire all but {keep_days} days"):
            run_maintenance(path, keep_days, now_unix_s)
        print(f"{path.stat().st_size / 1e9:8.2f} GB are left")


@click.command(help=__doc__)
@click.option("--sensors", type=click.IntRange(min=1), default=8, show_default=True)
@click.option("--days", type=click.IntRange(3, 365), default=90, show_default=True)
def main(sensors: int, days: int) -> None:
    night = night_of(time.time() - DAY_S)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "history.db")
        build(path, sensors, days, night_span(night)[1] - days * DAY_S)
        print(f"Schema 1, {path.stat().st_size / 1e9:.1f} GB:")
        time_commands(path, *one_night(night))
        with timed("migrate"):
            writer = HistoryWriter(HistoryConfig(path, 0))
        writer.close()
        measure_upgraded(path, sensors, days, night)


if __name__ == "__main__":
    main()
