"""Times `analyze` with each published method against another checkout, whose kernels are built.

The two take turns, each in a process of its own, on two simulated minutes with a hop of 1 s.
Usage: python bench/against_release.py CHECKOUT
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from wibreath.benchmark.cases import METHOD_LINKS, method_capture
from wibreath.present.tables import markdown

ROUNDS = 5
DURATION_S = 120
# These options make every choice anew in each hop, as the release does.
AFRESH = {
    "sa-wisense": {"warm_start": False},
    "respirfi": {"reselect_s": 0.0},
    "beamforming": {"reselect_s": 0.0},
}
WORKER = """
import json, statistics, sys, time
import numpy as np
import wibreath

for path, method, options in map(json.loads, sys.stdin):
    capture = wibreath.Capture(**np.load(path))
    start = time.process_time()
    readings = wibreath.analyze(capture, method, options=options)
    spent_s = time.process_time() - start
    print(spent_s, statistics.median(x.rate_bpm for x in readings if x.rate_bpm), flush=True)
"""


def worker(checkout: Path) -> subprocess.Popen[str]:
    settings = {"PYTHONPATH": str(checkout / "src"), "OPENBLAS_NUM_THREADS": "1"}
    words, pipe = [sys.executable, "-c", WORKER], subprocess.PIPE
    return subprocess.Popen(words, env=os.environ | settings, stdin=pipe, stdout=pipe, text=True)


def ask(process: subprocess.Popen[str], *work: object) -> list[float]:
    """The CPU time and the median rate."""
    assert process.stdin and process.stdout
    print(json.dumps(work), file=process.stdin, flush=True)
    return [float(word) for word in process.stdout.readline().split()]


def table(checkout: Path) -> str:
    if not list(checkout.glob("src/wibreath/kernels/_core*.so")):
        raise SystemExit(f"{checkout} is no checkout with built kernels")
    rows, here = [], Path(__file__).resolve().parents[1]
    with worker(checkout) as old, worker(here) as new, tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "link.npz"))
        for name, (antennas, tones, rate_hz) in METHOD_LINKS.items():
            capture = method_capture(name, tones, DURATION_S * rate_hz)
            np.savez(path, t=capture.t, csi=capture.csi, freq_hz=capture.freq_hz)
            turns = [(old, {}), (new, {}), *([(new, AFRESH[name])] if name in AFRESH else [])]
            runs = [[ask(who, path, name, how) for who, how in turns] for _ in range(ROUNDS)]
            (old_s, *new_s), rates_bpm = np.min(runs, axis=0).T
            if np.ptp(rates_bpm) > 0.5:
                raise SystemExit(f"the checkouts disagree on the rate with {name}: {rates_bpm}")
            link, cost = f"{antennas}x{tones} at {rate_hz} Hz", f"{1e3 * new_s[0] / DURATION_S:.1f}"
            gains = [f"{old_s / each:.1f}x" for each in new_s]
            rows.append((name, link, cost, *[*gains, ""][:2]))
    return markdown(("Method", "Link", "ms a second", "Speed-up", "Choosing afresh"), rows)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    print(table(Path(sys.argv[1]).resolve()))
