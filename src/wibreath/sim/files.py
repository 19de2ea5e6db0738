"""Simulations on disk."""

import gzip
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from wibreath.errors import file_errors
from wibreath.sim import esp32
from wibreath.sim.simulation import Simulation
from wibreath.type_checks import check_type, type_checked

_TRUTH_RATE_HZ = 10
_TRUTH_ROWS_PER_PIECE = 10_000


@type_checked
def write_npz(path: str | PathLike[str], simulation: Simulation) -> None:
    """Write `t`, `csi` and `freq_hz`, and the truth about the first person at each packet.

    >>> from wibreath.sim import Scene, simulate
    >>> write_npz("room.npz", simulate(Scene(5)))
    >>> with np.load("room.npz") as arrays:
    ...     list(arrays)
    ['t', 'csi', 'freq_hz', 'true_waveform', 'true_rate_bpm', 'true_state']
    """
    capture, truth = simulation.capture, simulation.truth
    with _created(path) as file:
        np.savez(
            file,
            t=capture.t,
            csi=capture.csi,
            freq_hz=simulation.scene.freq_hz,
            true_waveform=truth.waveform(capture.t),
            true_rate_bpm=truth.rate_bpm(capture.t),
            true_state=truth.state(capture.t).astype(np.bytes_),
        )


@type_checked
def write_esp32_log(path: str | PathLike[str], simulation: Simulation) -> None:
    """Write esp-csi's text log in bounded memory, compressed if the name ends in `.gz`.

    >>> import wibreath
    >>> from wibreath.sim import Scene, simulate
    >>> write_esp32_log("room.csv.gz", simulate(Scene(5)))
    >>> round(wibreath.read("room.csv.gz").duration_s)
    5
    """
    esp32.Esp32(simulation.scene)  # Refuses an impossible scene before any file is replaced.
    with _created(path, compressed=Path(path).suffix.lower() == ".gz") as file:
        file.write(esp32.HEADER.encode())
        for _, lines in esp32.log_rows(simulation):
            file.write("".join(lines).encode())


@type_checked
def write_truth(path: str | PathLike[str], simulation: Simulation) -> None:
    """Write the first person's `t,value,rate_bpm,state` ten times a second, as CSV.

    >>> from wibreath.sim import Scene, simulate
    >>> write_truth("room.truth.csv", simulate(Scene(5)))
    >>> print(Path("room.truth.csv").read_text())
    t,value,rate_bpm,state
    0.0,...,15.00,breathing
    ...
    """
    truth, count = simulation.truth, int(simulation.scene.duration_s * _TRUTH_RATE_HZ) + 1
    with _created(path) as file:
        file.write(b"t,value,rate_bpm,state\n")
        for first in range(0, count, _TRUTH_ROWS_PER_PIECE):
            t = np.arange(first, min(first + _TRUTH_ROWS_PER_PIECE, count)) / _TRUTH_RATE_HZ
            columns = t, truth.waveform(t), truth.rate_bpm(t), truth.state(t)
            for time_s, value, rate_bpm, state in zip(*columns, strict=True):
                rate = "" if np.isnan(rate_bpm) else f"{rate_bpm:.2f}"
                file.write(f"{time_s:.1f},{value:.4f},{rate},{state}\n".encode())


def _created(path: str | PathLike[str], compressed: bool = False) -> Any:
    file = Path(check_type("path", path, Path))
    with file_errors():
        return gzip.open(file, "wb", compresslevel=1) if compressed else file.open("wb")
