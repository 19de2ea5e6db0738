import sys
from pathlib import Path

import numpy as np
import pytest

import wibreath
from simulated_rooms import plain_sleeper
from wibreath import Monitor, WibreathError, kernels
from wibreath.state import model as models
from wibreath.state.evidence import Chances
from wibreath.state.model_file import read_model

onnx = pytest.importorskip("onnx")


@pytest.fixture(scope="module")
def room():
    return plain_sleeper(40).capture


def constant_model(path, output, inputs=None):
    inputs = inputs or 40
    tensor, helper = onnx.numpy_helper.from_array, onnx.helper
    graph = helper.make_graph(
        [helper.make_node("Gemm", ["x", "zeros", "bias"], ["y"])],
        "constant",
        [helper.make_tensor_value_info("x", onnx.TensorProto.FLOAT, ["batch", inputs])],
        [helper.make_tensor_value_info("y", onnx.TensorProto.FLOAT, ["batch", len(output)])],
        [
            tensor(np.zeros((inputs, len(output)), np.float32), "zeros"),
            tensor(np.array(output, np.float32), "bias"),
        ],
    )
    onnx.save(
        helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8), path
    )
    return path


@pytest.mark.parametrize("backend", kernels.backends())
def test_the_kernels_run_the_shipped_model_as_onnxruntime_does(backend):
    pytest.importorskip("onnxruntime")
    with kernels.use_backend(backend):
        own = models.load_model(None)
    theirs = models.load_model(models.SHIPPED_MODEL)
    assert models.SHIPPED_MODEL.stat().st_size < 200_000
    limits = read_model(models.SHIPPED_MODEL, models.FEATURES, Chances._fields).weights
    shares = np.random.default_rng(0).uniform(-0.1, 1.1, (200, len(models.FEATURES)))
    for features in (limits["least"] + shares * (limits["most"] - limits["least"])).astype("f4"):
        assert own(features) == pytest.approx(theirs(features), abs=1e-4)


def test_the_features_are_those_that_the_docs_list_in_order(room):
    monitor = Monitor()
    monitor.push_capture(room)
    assert tuple(monitor.estimate.details["_features"]) == models.FEATURES[:40]
    page = (Path(__file__).parents[2] / "docs" / "state-model.md").read_text()
    places = [page.index(f"`{name}`") for name in models.FEATURES[:40]]
    assert places == sorted(places)


def test_a_model_that_sees_no_one_is_believed(room, tmp_path):
    readings = wibreath.analyze(room, model=constant_model(tmp_path / "blind.onnx", [0, 0, 1]))
    assert {r.state for r in readings} == {"warming_up", "absent"}


def test_a_model_of_72_features_and_no_names_still_gives_all_the_chances(room, tmp_path):
    model = constant_model(tmp_path / "restless.onnx", [0, 0, 0.7, 0, 0, 0, 0, 0], 72)
    last = wibreath.analyze(room, model=model)[-1]
    assert (last.state, last.confidence) == ("motion", 0.7)


def with_names(path, names):
    model = onnx.load(path)
    onnx.helper.set_model_props(model, {"features": " ".join(names)})
    onnx.save(model, path)
    return path


def test_a_model_gets_the_features_that_it_names_in_its_own_order(tmp_path):
    names = ["steady", "rate", *models.FEATURES[:6]]
    model = onnx.load(constant_model(tmp_path / "echo.onnx", [0] * 8, 8))
    model.graph.initializer[0].raw_data = np.eye(8, dtype=np.float32).tobytes()
    onnx.save(model, tmp_path / "echo.onnx")
    places = np.arange(len(models.FEATURES), dtype=np.float32)
    answers = models.load_model(with_names(tmp_path / "echo.onnx", names))(places)
    assert [models.FEATURES[int(place)] for place in answers] == names


def test_a_model_that_was_trained_on_other_features_is_refused(tmp_path):
    path = with_names(constant_model(tmp_path / "old.onnx", [0] * 8, 2), ["rate", "moon"])
    with pytest.raises(WibreathError, match=r"features that are unknown here: \['moon'\]"):
        Monitor(model=path)
    with pytest.raises(WibreathError, match="features are not the present ones; train it again"):
        read_model(models.SHIPPED_MODEL, models.FEATURES[::-1], Chances._fields)


def test_a_users_model_decides_the_state(room, tmp_path):
    model = constant_model(tmp_path / "restless.onnx", [0.1, 0.8, 0.1])
    last = wibreath.analyze(room, model=model)[-1]
    assert (last.state, last.rate_bpm, last.confidence) == ("motion", None, 0.8)


@pytest.mark.parametrize(
    ("output", "inputs", "message"),
    [
        ([1, 0, 0], 7, r"this one takes tensor\(float\) \['batch', 7\]"),
        ([1, 0], None, r"this one gives \[1, 2\]"),
        ([4, -2, 1], None, r"this one gave \[4.0, -2.0, 1.0\]"),
    ],
)
def test_a_model_that_does_not_fit_is_refused_at_once(tmp_path, output, inputs, message):
    with pytest.raises(WibreathError, match=f"bad.onnx: a state model takes .*{message}"):
        Monitor(model=constant_model(tmp_path / "bad.onnx", output, inputs))


def test_a_file_that_is_no_model_is_refused(tmp_path):
    with pytest.raises(WibreathError, match="No such file"):
        Monitor(model=tmp_path / "model.onnx")
    (tmp_path / "model.onnx").write_text("not a model")
    with pytest.raises(WibreathError, match="not an ONNX model"):
        Monitor(model=tmp_path / "model.onnx")


def test_the_rules_find_a_plain_sleeper(room):
    assert wibreath.analyze(room, model="rules")[-1].rate_bpm == pytest.approx(15, abs=0.3)


def test_only_a_model_of_ones_own_needs_onnxruntime(room, monkeypatch, tmp_path):
    expected = wibreath.analyze(room)
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    models._shipped.cache_clear()
    assert wibreath.analyze(room) == expected
    with pytest.raises(WibreathError, match="needs onnxruntime"):
        Monitor(model=constant_model(tmp_path / "own.onnx", [1, 0, 0]))
