"""`wibreath monitor` as its own process, with every output on."""

import json
import os
import re
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest

from gateway_support import fetch_json, free_port, wait_until
from simulated_rooms import plain_sleeper
from wibreath.sim import write_npz

COLUMNS = ("t", "source", "method", "state", "rate_bpm", "confidence")


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    path = tmp_path_factory.mktemp("room") / "room.npz"
    write_npz(path, plain_sleeper(90, packet_rate_hz=50))
    return path


@contextmanager
def monitor(*args, **environment):
    command = [sys.executable, "-m", "wibreath", "monitor", "--json", *map(str, args)]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def stored(path):
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return db.execute(f"SELECT {', '.join(COLUMNS)} FROM readings").fetchall()


def as_rows(readings):
    return [tuple(reading[key] for key in COLUMNS) for reading in readings]


def test_a_kill_leaves_a_sound_history_and_the_last_will(room, broker, tmp_path, cli):
    listener, db = broker.listen(), tmp_path / "history.db"
    with monitor("--mqtt", broker.url, "--db", db, "--web", room) as process:
        printed = [json.loads(process.stdout.readline()) for _ in range(3)]
        address = next(
            filter(None, (re.search(r"http://127.0.0.1:(\d+)/", s) for s in process.stderr))
        )
        (shown,) = fetch_json(int(address[1]), "/api/readings")["readings"]
        assert shown["source"] == printed[0]["source"]
        wait_until(lambda: stored(db))
        process.kill()
        printed += map(json.loads, process.stdout)

    rows = stored(db)
    assert rows == as_rows(printed)[: len(rows)]
    assert len(rows) >= len(printed) - 5
    wait_until(lambda: listener.texts("wibreath/+/status") == ["online", "offline"])
    assert cli("report", db, "-o", tmp_path / "night.html").exit_code == 0


def test_sigterm_loses_nothing(room, tmp_path):
    with monitor(room, "--db", tmp_path / "history.db", "--speed", 5) as process:
        printed = [json.loads(process.stdout.readline()) for _ in range(3)]
        process.send_signal(signal.SIGTERM)
        printed += map(json.loads, process.stdout)
        assert process.wait() == 0
    assert stored(tmp_path / "history.db") == as_rows(printed)


def test_a_second_gateway_for_the_same_sensor_is_refused(room, tmp_path, cli):
    with monitor(room, "--db", tmp_path / "history.db") as process:
        process.stdout.readline()
        result = cli("monitor", room, "--db", tmp_path / "history.db")
    assert result.exit_code == 1 and "another gateway is already writing" in result.output


def test_systemd_hears_from_a_gateway_that_has_no_sensor_in_reach(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(60)
        service = {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "2000000"}
        with monitor(f"udp://127.0.0.1:{free_port()}", **service):
            assert [manager.recv(99) for _ in range(3)] == [b"READY=1", *[b"WATCHDOG=1"] * 2]


def test_a_config_file_names_the_sensors_and_outputs(room, broker, tmp_path, cli):
    listener, config = broker.listen(), tmp_path / "gateway.toml"
    config.write_text(f"""
        name = "upstairs"
        sensors.bedroom.source = "{room}"
        monitor.hop_s = 5
        history.path = "history.db"
        mqtt.url = "{broker.url}"
    """)
    result = cli("monitor", "--config", config, "--json", "--speed", 0)
    printed = as_rows(map(json.loads, result.stdout.splitlines()))
    assert [row[:2] for row in printed[:2]] == [(5, "bedroom"), (10, "bedroom")]
    assert printed[-1][3:5] == ("breathing", pytest.approx(15, abs=0.5))
    assert stored(tmp_path / "history.db") == printed
    wait_until(lambda: "offline" in listener.texts("wibreath/upstairs/status"))
    assert as_rows(listener.json("wibreath/upstairs/bedroom/reading")) == printed
