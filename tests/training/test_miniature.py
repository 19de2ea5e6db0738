"""The one command that trains, at a size that takes seconds."""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import wibreath
from gateway_support import lacking
from wibreath import sim
from wibreath.review.model import load_review_model
from wibreath.state.model import FEATURES
from wibreath.state.rules import SHIPPED_RULES

TRAIN = Path(__file__).parents[2] / "training" / "train.py"


def test_training_writes_models_that_the_package_runs(tmp_path):
    if not find_spec("torch"):
        lacking("torch")
    rows = ["path,group,truth,rate_bpm,licence"]
    for rig, truth, people in [
        ("a", "breathing", [sim.Person(12, strength_db=-15)]),
        ("b", "empty", []),
    ]:
        (tmp_path / rig).mkdir()
        scene = sim.Scene(60, people, packet_rate_hz=10)
        sim.write_npz(tmp_path / rig / "room.npz", sim.simulate(scene))
        rows.append(f"{rig}/room.npz,simulated,{truth},{12 if people else ''},MIT")
    (tmp_path / "manifest.csv").write_text("\n".join(rows))
    command = [TRAIN, tmp_path / "manifest.csv", "--miniature", "--out", tmp_path / "state.onnx"]
    run = subprocess.run([sys.executable, *command], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "review, b left out: found" in run.stdout

    capture = sim.simulate(sim.Scene(31)).capture
    assert len(wibreath.analyze(capture, model=tmp_path / "state.onnx")) == 31
    assert all(
        0 < each < 1 for each in load_review_model(tmp_path / "review_model.onnx").thresholds
    )
    rules, shipped = (json.loads(p.read_text()) for p in (tmp_path / "rules.json", SHIPPED_RULES))
    for name, own in shipped.items():
        assert own["weights"].keys() == rules[name]["weights"].keys() <= set(FEATURES)
