"""Can one core follow many simulated sensors at 100 packets a second, with no drops or growth?

Another process sends the firmware's frames over loopback UDP in real time. This one, with its
reading thread, is pinned to one core. Linux only.
"""

import argparse
import heapq
import multiprocessing
import os
import socket
import sys
import threading
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from wibreath.io.esp32 import wire
from wibreath.live import Hub
from wibreath.live.player import UdpPlayer, frames
from wibreath.sim import Person, Scene, simulate

ROOMS = 48
SETTLED_S = 60.0
FLAT_MIB = 5.0


def true_rate_bpm(sensor: int) -> float:
    return 10.0 + sensor % 12


def send(address: str, sensors: int, seconds: float, sent) -> None:
    """A few rooms are simulated beforehand and shared out, or the sender would be the limit."""

    def room(seed: int) -> list[tuple[float, int, wire.Frame]]:
        scene = Scene(seconds, [Person(true_rate_bpm(seed))], seed=seed)
        scanner = wire.FrameScanner(Counter())
        return [(t, seed, *scanner.feed(data)) for t, data in frames(simulate(scene))]

    def packets():
        count = 0
        for t, seed, frame in heapq.merge(*map(room, range(ROOMS))):
            for sensor in range(seed, sensors, ROOMS):
                yield t, wire.encode(frame._replace(node=sensor.to_bytes(6, "big")))
                count += isinstance(frame, wire.CsiFrame)
        sent.value = count

    with closing(UdpPlayer(address)) as player:
        player.play(packets())


def resident_mib() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


def free_address() -> str:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return f"udp://127.0.0.1:{probe.getsockname()[1]}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=32)
    parser.add_argument("--seconds", type=float, default=300.0, help="at least 90")
    arguments = parser.parse_args()
    if arguments.seconds < 90:
        parser.error("the windows take a minute to fill, so give at least 90 seconds")

    address, context = free_address(), multiprocessing.get_context("spawn")
    sent = context.RawValue("q", 0)
    sender = context.Process(
        target=send, args=(address, arguments.sensors, arguments.seconds, sent)
    )
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    marks, delays_s, hits = [], [], []
    with Hub([address], max_links=arguments.sensors) as hub:
        sender.start()
        os.sched_setaffinity(sender.pid, cores - {max(cores)} or cores)
        threading.Thread(target=lambda: (sender.join(), hub.stop()), daemon=True).start()
        for update in hub:
            reading = update.reading
            if SETTLED_S <= reading.t < arguments.seconds:
                sensor = int(reading.source.removeprefix("node-")[:6], 16)
                hits.append(abs((reading.rate_bpm or 0) - true_rate_bpm(sensor)) <= 1)
                delays_s.append(time.time() - update.unix_time_s)
                if sensor == 0:
                    marks.append((reading.t, time.process_time(), resident_mib()))
        (feed,) = hub.feeds
        links = feed.links.values()
        decoded = sum(link.traffic.layouts.total() for link in links)

    sensed_s, cpu_s, growth_mib = np.subtract(marks[-1], marks[0])
    missing = sent.value - decoded
    print(f"{len(links)} simulated sensors for {arguments.seconds:g} s: {decoded} packets")
    print(f"missing {missing}, dropped {feed.dropped}, rejected {dict(feed.rejected)}")
    print(f"CPU {cpu_s / sensed_s:.0%} of one core; median delay {np.median(delays_s):.2f} s")
    print(f"memory {marks[0][2]:.0f} MiB at {SETTLED_S:g} s, {growth_mib:+.1f} MiB by the end")
    print(f"{len(hits)} readings after {SETTLED_S:g} s, {np.mean(hits):.1%} within 1 bpm")
    held = not missing and not feed.dropped and np.median(delays_s) < 1 and growth_mib < FLAT_MIB
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
