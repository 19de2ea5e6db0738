"""What `wibreath monitor --db --json` costs for many simulated sensors at 100 packets a second.

The firmware's frames are sent over loopback UDP in real time, each sensor from its own socket and
with its own phase. They go first to a Python loop that only calls `recvfrom`, and then to the
command. Each is pinned to one core, with all its threads. The command's first minute, in which
the windows fill, is not counted. Linux only.
"""

import argparse
import json
import os
import resource
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from wibreath import Monitor
from wibreath.live.player import frames
from wibreath.sim import Person, Scene, simulate

ROOMS = 12  # They are simulated beforehand and shared out, or the sender would be the limit.
SETTLED_S, LOOP_S = 60, 20
NODE = slice(8, 14)  # in a frame
LOOP = """
import socket, sys
listener = socket.socket(type=socket.SOCK_DGRAM)
listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16 << 20)
listener.bind(("127.0.0.1", int(sys.argv[1])))
print("listening", file=sys.stderr, flush=True)
while True:
    listener.recvfrom(2048)
"""


class Mark(NamedTuple):
    clock_s: float
    cpu_s: float
    memory_mib: float


def true_rate_bpm(sensor: int) -> float:
    return 10.0 + sensor % ROOMS


class Sensors:
    def __init__(self, count: int, seconds: int) -> None:
        scenes = [Scene(seconds, [Person(true_rate_bpm(n))], seed=n) for n in range(ROOMS)]
        self.count, self.rooms = count, [simulate(scene) for scene in scenes]
        timed = [(t, n, data) for n, room in enumerate(self.rooms) for t, data in frames(room)]
        self._t, self._room = np.array([own[:2] for own in timed]).T
        self._parts = [(data[: NODE.start], data[NODE.stop : -4]) for *_, data in timed]
        self._phases_s = np.random.default_rng(0).random(count)

    def play(self, port: int, seconds: int) -> Iterator[int]:
        """Send in real time, and yield the number of each second as it begins."""
        with ExitStack() as stack:
            nodes = [sensor.to_bytes(6, "big") for sensor in range(self.count)]
            sockets = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in nodes]
            for own in sockets:
                own.connect(("127.0.0.1", port))
            start_s = time.monotonic()
            for second in range(seconds + 1):
                yield second
                for t, sensor, row in self._schedule(second):
                    if (early_s := start_s + t - time.monotonic()) > 0:
                        time.sleep(early_s)
                    data = nodes[sensor].join(self._parts[row])
                    sockets[sensor].send(data + zlib.crc32(data).to_bytes(4, "little"))

    def _schedule(self, second: int) -> Iterator[tuple[float, int, int]]:
        near, due = np.flatnonzero(np.abs(self._t - second) <= 1), []
        for room in range(ROOMS):
            rows, sensors = near[self._room[near] == room], np.arange(room, self.count, ROOMS)
            t = self._phases_s[sensors, None] + self._t[rows]
            sensor, row = np.nonzero(np.floor(t) == second)
            due.append((t[sensor, row], sensors[sensor], rows[row]))
        columns = [np.concatenate(column) for column in zip(*due, strict=True)]
        order = columns[0].argsort(kind="stable")
        return zip(*(column[order].tolist() for column in columns), strict=True)


@contextmanager
def listening(arguments: list[str], output: Path) -> Iterator[subprocess.Popen[bytes]]:
    log, cores = output.with_suffix(".log"), os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    with output.open("wb") as stdout, log.open("wb") as stderr:
        process = subprocess.Popen([sys.executable, *arguments], stdout=stdout, stderr=stderr)
    os.sched_setaffinity(0, cores - {max(cores)} or cores)
    try:
        while "listening" not in log.read_text():
            if process.poll() is not None:
                raise SystemExit(log.read_text())
            time.sleep(0.1)
        yield process
    finally:
        process.terminate()
        process.wait()
        os.sched_setaffinity(0, cores)


def mark(pid: int) -> Mark:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return Mark(time.monotonic(), cpu_s, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 2**20)


def core_share(first: Mark, last: Mark, sensed_s: int) -> float:
    if last.clock_s - first.clock_s > 1.05 * sensed_s:
        print("The sender fell behind, so this machine is too busy or too slow for a fair run.")
    return (last.cpu_s - first.cpu_s) / sensed_s


def free_port() -> int:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def time_loop(sensors: Sensors, folder: Path) -> float:
    port = free_port()
    with listening(["-c", LOOP, str(port)], folder / "loop") as process:
        marks = [mark(process.pid) for _ in sensors.play(port, LOOP_S + 1)]
    return core_share(marks[1], marks[-1], LOOP_S)


def time_monitors(sensors: Sensors) -> float:
    """Their share alone: each takes a second of decoded packets in its turn, as in the command."""
    captures = [room.capture for room in sensors.rooms]
    monitors, cpu_s = [Monitor() for _ in range(min(sensors.count, 128))], []
    for second in range(int(captures[0].duration_s)):
        spans = [slice(*own.t.searchsorted([second, second + 1])) for own in captures]
        pieces = [(own.t[span], own.csi[span]) for own, span in zip(captures, spans, strict=True)]
        start_s = time.process_time()
        for sensor, monitor in enumerate(monitors):
            monitor.push(*pieces[sensor % ROOMS])
        cpu_s.append(time.process_time() - start_s)
    return float(np.mean(cpu_s[SETTLED_S:])) * sensors.count / len(monitors)


def run_command(sensors: Sensors, seconds: int, folder: Path) -> list[Mark]:
    port = free_port()
    arguments = ["-m", "wibreath", "monitor", f"udp://127.0.0.1:{port}", "--json"]
    arguments += ["--db", str(folder / "history.db"), "--max-links", str(sensors.count)]
    with listening(arguments, folder / "readings") as process:
        return [mark(process.pid) for _ in sensors.play(port, seconds)]


def check_outputs(sensors: Sensors, seconds: int, folder: Path) -> bool:
    """Whether nothing was lost on the way to stdout and to the history."""
    with (folder / "readings").open() as lines:
        printed: list[dict[str, Any]] = [json.loads(line) for line in lines]
    with closing(sqlite3.connect(folder / "history.db")) as db:
        (stored,) = db.execute("SELECT count(*) FROM readings WHERE t < ?", (seconds,)).fetchone()
    due, printed = sensors.count * (seconds - 1), [own for own in printed if own["t"] < seconds]
    hits = [
        abs((own["rate_bpm"] or 0) - true_rate_bpm(int(own["source"][5:11], 16))) <= 1
        for own in printed
        if own["t"] >= SETTLED_S
    ]
    # The command warns of any packet or reading that it drops.
    log = (folder / "readings.log").read_text().splitlines()
    warnings = [line for line in log if "following" not in line and "dropped" in line]
    print(f"readings: {due} due, {len(printed)} printed, {stored} stored")
    print(f"{np.mean(hits):.1%} of those after {SETTLED_S} s are within 1 bpm")
    print("\n".join(warnings) or "nothing was dropped")
    return due == len(printed) == stored and not warnings


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=128)
    parser.add_argument("--seconds", type=int, default=240, help="at least 120")
    arguments = parser.parse_args()
    if (seconds := arguments.seconds) < 2 * SETTLED_S:
        parser.error("the history sums up once a minute, so give at least 120 seconds")
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    sensors = Sensors(arguments.sensors, seconds)
    with tempfile.TemporaryDirectory() as name:
        loop = time_loop(sensors, Path(name))
        marks = run_command(sensors, seconds, Path(name))
        command = core_share(marks[SETTLED_S], marks[-1], seconds - SETTLED_S)
        print(f"{sensors.count} simulated sensors for {seconds} s")
        shares = {"recvfrom loop": loop, "command": command, "its monitors": time_monitors(sensors)}
        for work, share in shares.items():
            each = f"{1e6 * share / sensors.count:5.0f} us a sensor and second"
            print(f"{work:14}{share:6.1%} of a core {each} {share / loop:5.2f}x")
        memory = (f"{own.memory_mib:.0f}" for own in marks[SETTLED_S::SETTLED_S])
        print(f"memory after each minute: {', '.join(memory)} MiB")
        return 0 if check_outputs(sensors, seconds, Path(name)) else 1


if __name__ == "__main__":
    sys.exit(main())
