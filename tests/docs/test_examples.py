import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import manual
from gateway_support import program
from simulated_rooms import plain_sleeper
from wibreath.live.player import frames

EXAMPLES = sorted(manual.ROOT.glob("examples/*.py"))
RATES_BPM = {"bedroom": 15, "study": 20}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_finds_its_rooms_rates(example, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(example, run_name="__main__")
    readings = map(json.loads, capsys.readouterr().out.splitlines())
    last_rates = {reading["source"]: reading["rate_bpm"] for reading in readings}
    assert "bedroom" in last_rates
    assert last_rates == pytest.approx({room: RATES_BPM[room] for room in last_rates}, abs=0.5)


def test_the_gateway_in_c_finds_the_rate(tmp_path):
    source, gateway = manual.ROOT / "examples" / "gateway.c", tmp_path / "gateway"
    flags = ["-std=c11", "-pthread", "-Wall", "-Wextra", "-Werror"]
    subprocess.run([program("cc"), *flags, source, "-o", gateway], check=True)
    sent = b"".join(frame for _, frame in frames(plain_sleeper(45, 17)))
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run([gateway], input=sent, env=env, capture_output=True, check=True)
    first, *_, last = (line.split() for line in done.stdout.decode().splitlines())
    assert (first, last[0]) == (["warming_up"], "breathing")
    assert float(last[1]) == pytest.approx(17, abs=0.5)
    assert (
        subprocess.run([gateway], input=b"no CSI\n", env=env, capture_output=True).returncode == 1
    )
