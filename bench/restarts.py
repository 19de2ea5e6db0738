"""What a restart costs a simulated sleeper, and what a save costs the gateway.

Usage: python bench/restarts.py [--rooms N] [--downtime SECONDS]
"""

import argparse
import time
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from wibreath import Monitor, Reading
from wibreath.sim import Impairments, Person, Scene, simulate

STOP_S, AFTER_S = 120.0, 70.0


def runs(
    person: Person | None, downtime_s: float, seed: int
) -> Iterator[tuple[str, list[Reading]]]:
    """The readings after the downtime: of a monitor that ran on, a resumed one and a new one."""
    faults = Impairments(gain_steps_per_min=1, bursts_per_min=1)
    duration_s, people = STOP_S + downtime_s + AFTER_S, [person] if person else []
    room = simulate(Scene(duration_s, people, packet_rate_hz=25, impairments=faults, seed=seed))
    t, csi = room.capture.t, room.capture.csi
    stop, start = t.searchsorted([STOP_S, STOP_S + downtime_s])
    steady = Monitor()
    steady.push(t[:stop], csi[:stop])
    resumed = Monitor.restore(steady.save())
    steady.push(t[stop:start], csi[stop:start])
    for name, monitor, shift_s in [
        ("never stopped", steady, 0),
        ("resumed", resumed, downtime_s),
        ("cold", Monitor(), 0),
    ]:
        yield name, monitor.push(t[start:] - shift_s, csi[start:]) + monitor.finish()


def has_event(readings: list[Reading]) -> bool:
    spans = (span for reading in readings for span in reading.details.get("reviewed", ()))
    return any(span["kind"] in ("pause", "shallow") for span in spans)


def compare(rooms: int, downtime_s: float) -> None:
    counts = defaultdict[str, Counter[str]](Counter)
    for seed in range(rooms):
        rng = np.random.default_rng(seed)
        own = {"rate_bpm": rng.uniform(10, 22), "strength_db": rng.uniform(-22, -8)}
        own |= {"variability": 0.06, "depth_variability": 0.1}
        for name, readings in runs(Person(**own), downtime_s, seed):
            right = [abs((r.rate_bpm or 0) - own["rate_bpm"]) < 2 for r in readings]
            counts["occupied throughout"][name] += all(r.occupied for r in readings)
            counts["first rate within 2 bpm"][name] += right[0]
            counts["so for 90% of the first 30 s"][name] += np.mean(right[:30]) >= 0.9
            counts["false live pause"][name] += any(r.state == "apnea" for r in readings)
            counts["false reviewed event"][name] += has_event(readings)
        pauses = [(STOP_S + downtime_s + 3, 20)]
        for name, readings in runs(Person(**own, pauses=pauses), downtime_s, seed):
            counts["pause 3 s later, live"][name] += any(r.state == "apnea" for r in readings)
            counts["pause 3 s later, reviewed"][name] += has_event(readings)
        for name, readings in runs(Person(**own, leaves_s=STOP_S + 1), downtime_s, seed):
            counts["left unseen: false live pause"][name] += any(
                r.state == "apnea" for r in readings
            )
            counts["left unseen: false reviewed event"][name] += has_event(readings)
        for name, readings in runs(None, downtime_s, seed):
            counts["empty room: any rate"][name] += any(r.rate_bpm for r in readings)
    print(f"Of {rooms} rooms, with {downtime_s:g} s of downtime:")
    for measure, by_run in counts.items():
        print(f"{measure:36}", "   ".join(f"{name} {n:3}" for name, n in by_run.items()))


def cost() -> None:
    for method, antennas in [("auto", 1), ("auto", 3), ("respirfi", 1), ("rosense", 1)]:
        monitor = Monitor(method)
        monitor.push_capture(simulate(Scene(200.5, antennas=antennas)).capture)
        size, start_s = len(monitor.save()), time.process_time()
        for _ in range(20):
            monitor.save()
        took_ms = 1000 * (time.process_time() - start_s) / 20
        print(
            f"{method}, {antennas} antennas: {size / 1000:.0f} kB, {took_ms:.1f} ms of CPU a save"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=40)
    parser.add_argument("--downtime", type=float, default=10)
    arguments = parser.parse_args()
    compare(arguments.rooms, arguments.downtime)
    cost()
