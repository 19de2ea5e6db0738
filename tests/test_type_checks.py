"""Whatever the public API is given, it works or raises the documented error."""

import inspect
from contextlib import suppress

import numpy as np
import pytest

import wibreath
from wibreath import WibreathError, evaluation, gateway, sim
from wibreath.reading import Waveform
from wibreath.vitals.biomarkers import biomarkers
from wibreath.vitals.breaths import find_breaths

BAD = [3, -1, 1.5, np.nan, "x", b"\0", None, 1j, [1, "a"], [[]], {}, object()]
SIMULATION = sim.simulate(sim.Scene(2, packet_rate_hz=10))
CAPTURE, TRUTH = SIMULATION.capture, SIMULATION.truth
WAVEFORM = Waveform(np.arange(300) / 10, np.sin(np.arange(300) / 6))
PACKETS = {"t": CAPTURE.t, "csi": CAPTURE.csi}

CALLS = [
    (wibreath.read, {"path": "room.npz"}),
    (wibreath.analyze, {"capture": CAPTURE}),
    (wibreath.Capture, PACKETS),
    (wibreath.Monitor, {}),
    (wibreath.Monitor().push, PACKETS),
    (wibreath.Room, {}),
    (wibreath.Room().push, {"link": "a", **PACKETS}),
    (wibreath.Room().push_capture, {"capture": CAPTURE}),
    (sim.simulate, {}),
    (sim.Scene, {"duration_s": 1, "packet_rate_hz": 10}),
    *((part, {}) for part in (sim.Person, sim.Walker, sim.Fan, sim.Impairments)),
    (sim.add_chest, {"capture": CAPTURE, "person": sim.Person()}),
    (sim.write_truth, {"path": "truth.csv", "simulation": SIMULATION}),
    (TRUTH.rate_bpm, {"t": 1.0}),
    (TRUTH.angle_deg, {}),
    (evaluation.evaluate, {"manifest": "manifest.csv"}),
    (gateway.Config, {}),
    (gateway.MqttConfig, {"url": "mqtt://127.0.0.1"}),
    (gateway.HistoryConfig, {"path": "history.db"}),
    (gateway.WebConfig, {}),
    (gateway.Outputs, {"config": gateway.Config()}),
    (biomarkers, {"waveform": WAVEFORM}),
    (find_breaths, {"waveform": WAVEFORM}),
]
PLACES = {sim.Person: "people", sim.Walker: "walkers", sim.Fan: "fans"}


def use(made):
    """A scene's faults would show only when it is simulated."""
    if type(made) in PLACES:
        made = sim.Scene(1, packet_rate_hz=10, **{PLACES[type(made)]: [made]})
    elif isinstance(made, sim.Impairments):
        made = sim.Scene(1, packet_rate_hz=10, impairments=made)
    return sim.simulate(made).capture if isinstance(made, sim.Scene) else made


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(("call", "good"), CALLS, ids=[call.__qualname__ for call, _ in CALLS])
def test_a_bad_argument_raises_the_documented_error(call, good, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sim.write_npz("room.npz", SIMULATION)
    (tmp_path / "manifest.csv").write_text("path,truth\nroom.npz,empty\n")
    use(call(**good))
    names, worked = inspect.signature(call).parameters, 0
    for name in names:
        for value in BAD:
            with suppress(WibreathError):
                use(call(**good | {name: value}))
                worked += 1
    assert worked < len(names) * len(BAD) / 2


def test_the_error_names_the_argument_and_is_still_of_pythons_kind():
    with pytest.raises(TypeError, match=r"^snr_db must be float, not 'loud'$"):
        sim.Scene(snr_db="loud")
    with pytest.raises(TypeError, match="unexpected keyword argument 'hop'"):
        wibreath.analyze(CAPTURE, hop=2)
    with pytest.raises(IndexError, match="person must index"):
        TRUTH.path_m(1)


def test_lists_arrays_and_numpy_numbers_pass_for_what_they_resemble():
    person = sim.Person(np.float32(12), pauses=np.array([[3, 2], [0, 1]]), position_m=[1, 2])
    walker = sim.Walker(6, area_m=np.array([[0, 1], [2, 3]]))
    scene = sim.Scene(np.int64(8), [person], (walker,), bandwidth_mhz=20.0)
    assert sim.simulate(scene).truth.state([4, 7]).tolist() == ["apnea", "motion"]
