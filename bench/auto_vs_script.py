"""Times the default method against a lean NumPy script, on 52 tones at 100 Hz.

Both give a rate every second; the script does far less. Then the command's start-up is timed.
Usage: python bench/auto_vs_script.py
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import compileall
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import signal

import wibreath
from wibreath import Capture
from wibreath.sim import Impairments, Person, Scene, simulate, write_esp32_log

DURATION_S = 600
PACKET_RATE_HZ = 100
STREAM_RATE_HZ = 10
WINDOW_S = 30
TRUE_BPM = 14.0
ROUNDS = 7
# Peak memory is inherited across a fork, so a small process starts the one that is measured.
MEASURE = (
    "import os, sys; pid = os.spawnv(os.P_NOWAIT, sys.executable, [sys.executable, *sys.argv[1:]]);"
    "_, status, used = os.wait4(pid, 0); assert not status;"
    "print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
)


def script(capture: Capture) -> list[float]:
    """Amplitudes over their mean, at 10 Hz; a band-pass with state; `eigh` of 30 s; one FFT."""
    tones = capture.csi.shape[2]
    band_pass = signal.butter(2, (5 / 60, 40 / 60), "bandpass", fs=STREAM_RATE_HZ, output="sos")
    state, window = np.zeros((len(band_pass), 2, tones)), np.empty((0, tones))
    grid_bpm, rates_bpm = 60 * np.fft.rfftfreq(1024, 1 / STREAM_RATE_HZ), []
    for second in capture.csi[: DURATION_S * PACKET_RATE_HZ, 0].reshape(DURATION_S, -1, tones):
        amplitude = np.abs(second)
        amplitude /= amplitude.mean(axis=1, keepdims=True)
        streams = amplitude.reshape(STREAM_RATE_HZ, -1, tones).mean(axis=1)
        filtered, state = signal.sosfilt(band_pass, streams, axis=0, zi=state)
        window = np.concatenate([window, filtered])[-WINDOW_S * STREAM_RATE_HZ :]
        wave = window @ np.linalg.eigh(window.T @ window)[1][:, -1]
        rates_bpm.append(grid_bpm[np.abs(np.fft.rfft(wave, 1024)).argmax()])
    return rates_bpm


def analyze(capture: Capture) -> list[float]:
    return [reading.rate_bpm or 0 for reading in wibreath.analyze(capture)]


def push(packets: list[tuple[float, np.ndarray]]) -> list[float]:
    monitor, readings = wibreath.Monitor(), []
    for t, csi in packets:
        readings += monitor.push(t, csi)
    return [reading.rate_bpm or 0 for reading in readings]


def scene(duration_s: float) -> Scene:
    # The script takes a second to be 100 packets, so none is lost.
    people, faults = [Person(TRUE_BPM, strength_db=-15)], Impairments(loss=0)
    return Scene(duration_s, people, packet_rate_hz=PACKET_RATE_HZ, impairments=faults)


def time_methods() -> None:
    capture = simulate(scene(DURATION_S)).capture
    packets = list(zip(capture.t.tolist(), capture.csi[:, 0], strict=True))
    best_us = dict.fromkeys((script, analyze, push), np.inf)
    for _ in range(ROUNDS):
        for method in best_us:
            start = time.process_time()
            rates_bpm = method(packets if method is push else capture)
            best_us[method] = min(best_us[method], 1e6 * (time.process_time() - start) / DURATION_S)
            if not abs(statistics.median(rates_bpm) - TRUE_BPM) < 1:
                raise SystemExit(f"{method.__name__} missed the simulated rate")
    for method, cost_us in best_us.items():
        print(f"{method.__name__:9}{cost_us:5.0f} us a second{best_us[script] / cost_us:6.1f}x")


def time_command() -> None:
    def cost(*arguments: str) -> tuple[float, float]:
        command = [sys.executable, "-S", "-c", MEASURE, *arguments]
        output = subprocess.run(command, capture_output=True, check=True, text=True).stdout
        cpu_s, peak_kib = map(float, output.split()[-2:])
        return cpu_s, peak_kib * 1024 / 1e6

    # pip does this when it installs a wheel, as it did for NumPy, but not for a checkout.
    compileall.compile_dir(Path(wibreath.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        write_esp32_log(log := Path(folder, "minute.csv"), simulate(scene(60)))
        runs = [
            (cost("-c", "import numpy, onnxruntime"), cost("-m", "wibreath", "analyze", str(log)))
            for _ in range(ROUNDS)
        ]
    (imports_s, imports_mb), (command_s, command_mb) = np.min(runs, axis=0)
    print(f"imports  {imports_s:5.2f} s {imports_mb:4.0f} MB")
    print(
        f"command  {command_s:5.2f} s {command_mb:4.0f} MB   {command_s / imports_s:6.1f}x the time"
    )


if __name__ == "__main__":
    time_methods()
    time_command()
