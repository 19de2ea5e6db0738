import tracemalloc

import numpy as np
import pytest

import wibreath
from wibreath import sim


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        ("a.npz", {"antennas": 3, "tones": 30}),
        ("a.csv", {}),
        ("a.csv.gz", {}),
        ("wide.txt", {"bandwidth_mhz": 40}),
    ],
)
def test_a_file_reads_back_as_it_was_simulated(tmp_path, name, layout):
    simulation = sim.simulate(sim.Scene(3, **layout))
    write = sim.write_npz if name.endswith("npz") else sim.write_esp32_log
    write(tmp_path / name, simulation)
    read, made = wibreath.read(tmp_path / name), simulation.capture
    np.testing.assert_allclose(read.t, made.t, atol=1e-6)
    tones = np.searchsorted(made.freq_hz, read.freq_hz - 1)
    assert len(read.freq_hz) >= len(made.freq_hz) - 1
    np.testing.assert_allclose(read.freq_hz, made.freq_hz[tones], atol=1)
    np.testing.assert_array_equal(read.csi, made.csi[:, :, tones])
    assert not any(read.rejected.values())


def test_a_long_log_takes_bounded_memory_and_wraps_its_clock(tmp_path):
    peaks = []
    for duration_s in (1100, 4400):
        tracemalloc.start()
        sim.write_esp32_log(
            tmp_path / "a.csv", sim.simulate(sim.Scene(duration_s, packet_rate_hz=5))
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
    assert wibreath.read(tmp_path / "a.csv").duration_s == pytest.approx(4400)
