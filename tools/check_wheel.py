"""Checks that an installed wheel picks vector kernels and does the main job.

Usage: check_wheel.py [RECORDINGS], the folder of public recordings.
"""

import platform
import statistics
import sys
import tempfile
from importlib import metadata
from pathlib import Path

import wibreath
from wibreath import sim

_TOLERANCE_BPM = 0.5
_SIX_BPM = "esp32/pulse/resp_6rpm.csv.gz"


def check_backend() -> None:
    machine, backend = platform.machine(), wibreath.kernels.backend()
    print(f"{machine} uses the {backend} backend")
    if backend == "reference" or (machine.startswith(("aarch64", "arm")) and backend != "neon"):
        sys.exit("the wheel lacks the kernels for this machine")


def check_dependencies() -> None:
    wants_onnxruntime = "onnxruntime" in " ".join(metadata.requires("wibreath") or [])
    if wants_onnxruntime != (sys.maxsize > 2**32):
        sys.exit("the wheel must ask for onnxruntime on a 64-bit Python, and only there")


def check_rate(path: Path, true_bpm: float) -> None:
    readings = wibreath.analyze(wibreath.read(path))
    rates_bpm = [reading.rate_bpm for reading in readings if reading.rate_bpm is not None]
    if not rates_bpm:
        sys.exit(f"{path.name} gave no rate")
    median_bpm = statistics.median(rates_bpm)
    print(f"{path.name} gives {median_bpm:.2f} bpm, and the truth is {true_bpm}")
    if abs(median_bpm - true_bpm) > _TOLERANCE_BPM:
        sys.exit(f"that is more than {_TOLERANCE_BPM} bpm off")


def main(recordings: Path | None) -> None:
    check_backend()
    check_dependencies()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "simulated.csv")
        sim.write_esp32_log(log, sim.simulate(sim.Scene(40, [sim.Person(15)], packet_rate_hz=50)))
        check_rate(log, 15)
    if recordings and (recordings / _SIX_BPM).exists():
        check_rate(recordings / _SIX_BPM, 6)
    else:
        print("skipped the real recording: the public recordings are not here")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
