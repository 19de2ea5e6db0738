import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import wibreath
from simulated_rooms import plain_sleeper


def test_importing_starts_nothing_and_prints_nothing(tmp_path):
    script = """
import logging, signal, threading
import wibreath
from wibreath.gateway import Config, Outputs
wibreath.Monitor(), Outputs(Config())
assert threading.active_count() == 1
assert not logging.root.handlers and not logging.getLogger("wibreath").handlers
assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, cwd=tmp_path)
    assert (result.returncode, result.stdout, result.stderr) == (0, b"", b"")
    assert not list(tmp_path.iterdir())


def test_monitors_in_parallel_threads_give_what_they_give_alone():
    captures = [plain_sleeper(45, rate, seed=rate).capture for rate in (10, 14, 18, 22)]
    with ThreadPoolExecutor(len(captures)) as pool:
        together = list(pool.map(wibreath.analyze, captures))
    assert together == [wibreath.analyze(capture) for capture in captures]
