"""How much a history writes for each sensor, against how much it keeps.

A simulated sleeper's readings are committed as a gateway commits them, but without its rests, and
the result is scaled to a day. The bytes are those that Linux sends to the disk for the history's
files, without the file system's own journal. The folder must be on a disk, and not in memory.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from wibreath import Monitor
from wibreath.gateway import HistoryConfig, Update
from wibreath.gateway.history.writer import HistoryWriter
from wibreath.gateway.messages import Message
from wibreath.nights.events import ApneaTracker
from wibreath.nights.reviews import reviews
from wibreath.sim import Person, Scene, simulate
from wibreath.update import LinkHealth

DAY_S = 86_400
HEALTH = LinkHealth(99.5, 0.004, -52.5, quality=0.97)


def batches(sensors: int, seconds: int) -> Iterator[list[Message]]:
    """All sensors see the same sleeper, who pauses every ten minutes."""
    sleeper = Person(strength_db=-14, pauses=[(t, 20) for t in range(300, seconds - 60, 600)])
    monitor, pauses, batch = Monitor(), ApneaTracker(), list[Message]()
    start_unix_s = time.mktime((2026, 3, 1, 22, 0, 0, 0, 0, -1))
    for piece in simulate(Scene(seconds, [sleeper], packet_rate_hz=20)).pieces():
        for reading in monitor.push_capture(piece):
            for sensor in range(sensors):
                own = replace(reading, source=f"sensor {sensor}")
                update = Update(own, start_unix_s + reading.t, HEALTH)
                batch += [*reviews(update), *pauses.update(update), update]
            if reading.t % HistoryWriter.batch_s == 0:
                yield batch
                batch = []


def written_bytes() -> int:
    counts = dict(line.split(":") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counts["write_bytes"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=1)
    parser.add_argument("--hours", type=float, default=8)
    parser.add_argument("--folder", default=".")
    arguments = parser.parse_args()
    seconds = round(3600 * arguments.hours)
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        path = Path(folder, "history.db")
        with closing(HistoryWriter(HistoryConfig(path))) as writer:
            before, empty_bytes = written_bytes(), path.stat().st_size
            for batch in batches(arguments.sensors, seconds):
                writer.write(batch)
        sizes = written_bytes() - before, path.stat().st_size - empty_bytes
    written_mb, kept_mb = (size / 1e6 * DAY_S / seconds / arguments.sensors for size in sizes)
    print(f"Each sensor and day: {written_mb:.0f} MB written, {kept_mb:.0f} MB kept")


if __name__ == "__main__":
    main()
