"""Would it help to divide out the gains that a board reports? In simulated rooms with a weak chest.

python bench/gains.py [--rooms N]

The receiver's gain follows each packet in steps, and sometimes jumps for good. The board reports
the step that it chose, whose true size is a little off.
"""

import argparse
from dataclasses import replace

import numpy as np

import wibreath
from wibreath import sim

# The size of a step, and the most by which a step's true size is off, in dB.
RECEIVERS = {"coarse": (1.0, 0.15), "fine": (0.25, 0.04), "fine, uneven": (0.25, 0.15)}
STRENGTHS_DB = (-20, -26, -32)
COUNTS_PER_UNIT = 25


def captures(step_db: float, error_db: float, scene: sim.Scene) -> list[wibreath.Capture]:
    """The packets as they come, and with the reported gain divided out."""
    rng, clean = np.random.default_rng(scene.seed), sim.simulate(scene).capture
    jumps = np.searchsorted(np.sort(rng.uniform(0, scene.duration_s, 2)), clean.t)
    wanted_db = rng.normal(0, 1, len(clean)) + rng.normal(0, 2.5, 3)[jumps]
    steps = np.rint(wanted_db / step_db).astype(int)
    reported = 10 ** (steps * step_db / 20)[:, None, None]
    true = reported * 10 ** (rng.uniform(-error_db, error_db, 256)[steps] / 20)[:, None, None]
    csi = np.round(COUNTS_PER_UNIT * clean.csi * true)
    return [replace(clean, csi=each.astype(np.complex64)) for each in (csi, csi / reported)]


def outcome(capture: wibreath.Capture, true_bpm: float) -> tuple[float, float]:
    """The shares of seconds with the right rate, and in which a pause would show."""
    readings = [reading for reading in wibreath.analyze(capture) if reading.t >= 40]
    right = [abs((reading.rate_bpm or 0) - true_bpm) < 1 for reading in readings]
    visible = [bool(reading.details.get("pauses_visible")) for reading in readings]
    return np.mean(right), np.mean(visible)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rooms", type=int, default=100)
    seeds = range(parser.parse_args().rooms)
    radio = sim.Impairments(gain_jitter_db=0, bits=None)
    for name, receiver in RECEIVERS.items():
        for strength_db in STRENGTHS_DB:
            found = []
            for seed in seeds:
                rate_bpm = 10 + seed % 10
                sleeper = sim.Person(rate_bpm, strength_db=strength_db)
                scene = sim.Scene(90, [sleeper], impairments=radio, seed=seed)
                found.append([outcome(each, rate_bpm) for each in captures(*receiver, scene)])
            rates, pauses = np.mean(found, axis=0).T
            print(
                f"{name:<13} chest {strength_db} dB  rate {rates[0]:4.0%} -> {rates[1]:4.0%}  "
                f"pauses visible {pauses[0]:4.0%} -> {pauses[1]:4.0%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
