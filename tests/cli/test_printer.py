import io
import logging
import os
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing, redirect_stderr, redirect_stdout, suppress

import pytest

import live_rig as rig
from gateway_support import store, update
from wibreath.cli.logs import logging_to_stderr
from wibreath.cli.printer import Printer

LINES = [f"{number:0100}" for number in range(12_000)]


@pytest.mark.parametrize("can_wait", [False, True])
def test_a_full_backlog_waits_or_loses_its_oldest_lines(can_wait, caplog):
    read_end, write_end = os.pipe()
    got, printer = [], Printer(can_wait, interrupted=lambda: False)
    with os.fdopen(read_end) as pipe:
        reader = threading.Thread(target=lambda: got.extend(pipe.read().split()))
        with os.fdopen(write_end, "w") as stdout, redirect_stdout(stdout):
            for count, line in enumerate(LINES):
                if can_wait and count == 10_000:
                    reader.start()
                printer.print(line)
                if count % 64 == 0:
                    printer.flush()
            if not can_wait:
                reader.start()
            printer.close()
        reader.join()
    assert got[-10_000:] == LINES[-10_000:]
    assert (got == LINES) == can_wait
    assert can_wait or f"{len(LINES) - len(got)} lines were not delivered" in caplog.text


def test_a_full_disk_under_stdout_ends_a_replay_but_not_live_sensing(caplog):
    with io.TextIOWrapper(io.FileIO("/dev/full", "w")) as full, redirect_stdout(full):
        replay = Printer(True, lambda: False)
        replay.print("line")
        with pytest.raises(OSError, match="No space"):
            replay.flush()
        with closing(Printer(False, lambda: False)) as printer:
            printer.print("one")
            printer.print("two")
    assert caplog.text.count("No space left on device; sensing goes on") == 1
    assert "2 lines were not delivered" in caplog.text


def test_an_unread_stderr_loses_lines_and_says_so_later():
    read_end, write_end = os.pipe()
    log = logging.getLogger("wibreath.test")
    with os.fdopen(write_end, "w") as pipe, redirect_stderr(pipe), logging_to_stderr("info"):
        for line in LINES:
            log.info(line)
        lost = len(LINES) - os.read(read_end, 1 << 20).count(b"\n")
        log.info("later")
    assert os.read(read_end, 4096).endswith(b"later (%d earlier lines were lost)\n" % lost)
    os.close(read_end)


@pytest.mark.parametrize(
    ("redirection", "status", "message"),
    [(">/dev/full", 1, b"Error: No space left on device\n"), (">&-", 0, b"Exported 1 readings.\n")],
)
def test_an_unusable_stdout_gets_no_traceback(tmp_path, redirection, status, message):
    history = store(tmp_path / "history.db", [update(1)])
    script = f'unset PYTHONUNBUFFERED; "$0" -m wibreath export "$1" {redirection}'
    result = subprocess.run(["sh", "-c", script, sys.executable, history], capture_output=True)
    assert (result.returncode, result.stderr) == (status, message)


def count_readings(path):
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as db:
        return db.execute("SELECT count(*) FROM readings").fetchone()[0]


def test_an_unread_stdout_stalls_neither_the_history_nor_the_ending(tmp_path):
    log, history = tmp_path / "room.csv", tmp_path / "history.db"
    log.write_bytes(b"".join(rig.rows()))
    arguments = ["monitor", log, "--speed", "0", "--hop", "0.05", "--json", "--db", history]
    with subprocess.Popen(
        [sys.executable, "-m", "wibreath", *arguments], stdout=subprocess.PIPE
    ) as process:
        try:
            rig.wait_for(lambda: (count_readings(history) or 0) >= 799)
            process.terminate()
            assert process.wait(rig.PATIENCE_S) == 0
        finally:
            process.kill()
