"""A simulated day through a real monitor and all three outputs, as fast as it will go.

Fails unless memory stays flat, and every reading and pause reaches the store and the broker.
Needs Mosquitto.

    python bench/soak.py [--hours 24]
"""

import http.client
import os
import shutil
import socket
import sqlite3
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import click
import paho.mqtt.client as paho

from wibreath import Monitor, Reading
from wibreath.gateway import Config, HistoryConfig, MqttConfig, Outputs, WebConfig
from wibreath.sim import Impairments, Person, Scene, simulate
from wibreath.update import LinkHealth, Update
from wibreath.vitals.spans import reviewed

HOUR_S = 3600
SETTLING_HOURS = 2  # The live page's half hour and SQLite's page cache have to fill first.
MAX_GROWTH_MB = 5.0


def hour_of_readings(monitor: Monitor, hour: int) -> Iterator[Reading]:
    """Every hour has pauses, movement, an outage and a spell with nobody there."""
    sleeper = Person(
        rate_bpm=12 + hour % 7,
        variability=0.05,
        pauses=[(600, 25), (1500, 18)],
        movements=[(1000, 10), (2000, 20)],
        leaves_s=3300,
    )
    scene = Scene(HOUR_S, [sleeper], impairments=Impairments(outages=[(2500, 30)]), seed=hour)
    for piece in simulate(scene).pieces():
        yield from monitor.push(piece.t + hour * HOUR_S, piece.csi)


def resident_mb() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for(condition: Callable[[], object]) -> None:
    for _ in range(300):
        if condition():
            return
        time.sleep(0.1)


@contextmanager
def broker(port: int) -> Iterator[Counter[str]]:
    """Run Mosquitto, and count its messages by the last level of their topic."""
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    if program is None:
        raise click.ClickException("Mosquitto is not installed")
    received: Counter[str] = Counter()
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe("wibreath/#")
    client.on_subscribe = lambda *_: received.update(["subscribed"])
    client.on_message = lambda *args: received.update([args[-1].topic.rpartition("/")[2]])
    # Without a config file, Mosquitto listens on loopback only.
    with subprocess.Popen([program, "-p", str(port)], stderr=subprocess.DEVNULL) as process:
        try:
            client.connect_async("127.0.0.1", port)
            client.loop_start()
            wait_for(lambda: received["subscribed"])
            yield received
        finally:
            client.disconnect()
            process.terminate()


def page_answers(port: int) -> bool:
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", "/api/sensors")
        return b"bedroom" in connection.getresponse().read()


def run(hours: int, config: Config, web_port: int) -> tuple[Counter[str], list[float]]:
    """What was made, and the resident memory after each hour."""
    made: Counter[str] = Counter()
    memory_mb, pause_starts_s = [], set()
    monitor, start_unix_s = Monitor(source="bedroom"), time.time() - hours * HOUR_S
    with Outputs(config) as outputs:
        for hour in range(hours):
            for reading in hour_of_readings(monitor, hour):
                outputs.publish(Update(reading, start_unix_s + reading.t, LinkHealth(quality=1.0)))
                made["readings"] += 1
                pause_starts_s.add(reading.details.get("apnea_start_s"))
                made.update(span.kind for span in reviewed(reading.details))
                if made["readings"] % 600 == 0:
                    made["pages"] += page_answers(web_port)
            memory_mb.append(resident_mb())
            print(
                f"hour {hour + 1:2}: {made['readings']:6} readings, {memory_mb[-1]:.1f} MB",
                flush=True,
            )
        for last in monitor.finish():
            outputs.publish(Update(last, start_unix_s + last.t))
            made.update(span.kind for span in reviewed(last.details))
        made["pauses"] = len(pause_starts_s - {None})
        made["dropped"] = sum(output["dropped"] for output in outputs.status().values())
    return made, memory_mb


@click.command(help=__doc__)
@click.option("--hours", type=click.IntRange(min=1), default=24, show_default=True)
def main(hours: int) -> None:
    mqtt_port = free_port()
    with tempfile.TemporaryDirectory() as folder, broker(mqtt_port) as received:
        path, web_port = Path(folder, "history.db"), free_port()
        config = Config(
            mqtt=MqttConfig(f"mqtt://127.0.0.1:{mqtt_port}"),
            history=HistoryConfig(path),
            web=WebConfig(f"127.0.0.1:{web_port}"),
        )
        made, memory_mb = run(hours, config, web_port)
        wait_for(lambda: received["status"] == 2)
        with closing(sqlite3.connect(path)) as db:
            rows, distinct = db.execute(
                "SELECT count(*), count(DISTINCT t) FROM readings"
            ).fetchone()
            (pauses,) = db.execute("SELECT count(*) FROM events WHERE ended_by NOT NULL").fetchone()
            (in_nights,) = db.execute(
                "SELECT sum(json_extract(summary, '$.pauses')) FROM nights"
            ).fetchone()
            (integrity,) = db.execute("PRAGMA integrity_check").fetchone()
        size_mb = path.stat().st_size / 1e6

    settled_mb = memory_mb[min(SETTLING_HOURS, hours) - 1 :]
    growth_mb = max(settled_mb) - settled_mb[0]
    readings = made["readings"]
    checks = {
        f"readings: {readings} made, {rows} stored, {received['reading']} at the broker": (
            readings == rows == distinct == received["reading"]
        ),
        f"pauses: {made['pauses']} made, {pauses} stored, {received['event']} starts and ends": (
            made["pauses"] == pauses == received["event"] / 2
        ),
        f"nights: {in_nights} pauses, of {made['pause']} reviewed": in_nights == made["pause"],
        f"page: {made['pages']} answers": made["pages"] == readings // 600,
        f"dropped: {made['dropped']}": not made["dropped"],
        f"database: {size_mb:.1f} MB, integrity {integrity}": integrity == "ok",
        f"memory: grew by at most {growth_mb:.1f} MB once settled": growth_mb < MAX_GROWTH_MB,
    }
    for text, passed in checks.items():
        print("ok  " if passed else "FAIL", text)
    raise SystemExit(not all(checks.values()))


if __name__ == "__main__":
    main()
