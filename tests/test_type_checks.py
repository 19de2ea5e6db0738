"""The public API refuses every wrong argument with the documented error, and takes look-alikes."""

import inspect
import re
from collections.abc import Hashable
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import wibreath
from wibreath import Monitor, Room, WibreathError, evaluation, gateway, kernels, sim
from wibreath.methods import NAMES, published_class
from wibreath.reading import Waveform
from wibreath.vitals.biomarkers import biomarkers
from wibreath.vitals.breaths import find_breaths

SIMULATION = sim.simulate(sim.Scene(2, packet_rate_hz=10))
CAPTURE, TRUTH = SIMULATION.capture, SIMULATION.truth
WAVEFORM = Waveform(np.arange(300) / 10, np.sin(np.arange(300) / 6))
PACKETS = {"t": CAPTURE.t, "csi": CAPTURE.csi}
ENTRY = evaluation.Entry("room.npz", rate_bpm=12)
STREAMS = np.random.default_rng(0).random((2, 40))
BAND = {"rate_hz": 10, "band_hz": (0.2, 0.5)}

# For each kind of argument, values that no argument of that kind can mean.
NEVER = [object(), 1j, [1, "a"], [[1], []], np.array([b"a", b"b"])]
NUMBERS = [3, 1.5, np.nan, np.array([1, 2])]
NO_NUMBER = [*NEVER, "3", b"3", np.str_("3"), np.nan, np.array([1, 2]), {}]
WRONG = {
    "number": NO_NUMBER,
    "integer": [*NO_NUMBER, 1.5, np.inf],
    "flag": [*NEVER, *NUMBERS, "no", "", b"", np.array([True]), [], {}],
    "text": [*NEVER, *NUMBERS, b"name", np.array(["auto"]), ["auto"], {}, True],
    "path": [*NEVER, *NUMBERS, "a\0b", "no folder/name", {}, True],
    "name of a file": [*NEVER, *NUMBERS, "a\0b", {}, True],
    "list": [*NEVER, 3, 1.5, "ab", b"ab", np.array(1), [np.nan, np.nan], [None]],
    "table": [*NEVER, *NUMBERS, "ab", [("a", 1)]],
    "array": [*NEVER[:1], *NEVER[2:], "x", {}],
    "key": [value for value in (*NEVER, *NUMBERS, {}) if not isinstance(value, Hashable)],
    "object": [*NEVER, *NUMBERS, "x", b"x"],
}
# The kinds that an annotation does not tell, or tells too loosely.
KINDS = {
    "walkers": "integer",
    "manifest": "path",
    "methods": "object",
    "model": "path",
    "links": "list of keys",
    "waveform": "object",
    "data": "bytes",
    "sender": "sender",
}
WRONG |= {
    "list of keys": [object(), 3, "ab", [[]], np.array(1)],
    "bytes": [*NEVER, *NUMBERS, "x"],
    "sender": [*NEVER, *NUMBERS, "", b"x"],
}
KIND_BY_ANNOTATION = {
    r"_SupportsArray|ArrayLike|ndarray|NDArray": "array",
    r"^(collections.abc.)?(Sequence|Iterable|tuple)\[": "list",
    r"^(collections.abc.)?(Mapping|dict)\[": "table",
    r"PathLike": "path",
    r"Path\b": "name of a file",
    r"^str\b": "text",
    r"^bool\b": "flag",
    r"^int\b": "integer",
    r"^float\b": "number",
    r"": "object",
}


def push_to_a_monitor(t: np.ndarray, csi: np.ndarray):
    return Monitor().push(t, csi)


def on_a_backend(name: str):
    with kernels.use_backend(name):
        pass


CALLS = [
    (wibreath.read, {"path": "room.npz"}),
    (wibreath.stream, {"path": "room.npz"}),
    (wibreath.analyze, {"capture": CAPTURE}),
    (wibreath.summarize, {"readings": []}),
    (wibreath.Capture, PACKETS),
    (wibreath.Decoder, {}),
    (wibreath.Decoder().feed, {"data": b""}),
    (Monitor, {}),
    (push_to_a_monitor, PACKETS),
    (Monitor().push_capture, {"capture": CAPTURE}),
    (Monitor().advance, {"t": 1.0}),
    (Monitor.restore, {"data": Monitor().save()}),
    (Room, {}),
    (Room().push, {"link": "a", **PACKETS}),
    (Room().push_capture, {"capture": CAPTURE}),
    (Room().advance, {"link": "a", "t": 1.0}),
    (Room().remove, {"link": "a"}),
    (on_a_backend, {"name": "reference"}),
    (kernels.acf, {"x": STREAMS}),
    (kernels.acf_peaks, {"correlation": STREAMS[0]}),
    (kernels.band_energy, {"x": STREAMS, **BAND}),
    (kernels.hampel, {"x": STREAMS, "half_window": 3}),
    (kernels.lowess, {"x": STREAMS, "span": 0.3}),
    (kernels.savgol, {"x": STREAMS, "window": 5, "order": 2}),
    (kernels.signed_clustering, {"similarity": np.eye(3), "threshold": 0.5}),
    (kernels.genetic_search, {"csi": STREAMS, **BAND, "terms": 1, "generations": 1}),
    (kernels.weight_search, {"streams": STREAMS, **BAND, "generations": 1}),
    (sim.simulate, {}),
    *((part, {}) for part in (sim.Scene, sim.Person, sim.Walker, sim.Fan, sim.Impairments)),
    (sim.pause_run, {"start_s": 10, "count": 2}),
    (sim.add_chest, {"capture": CAPTURE, "person": sim.Person()}),
    (sim.write_truth, {"path": "truth.csv", "simulation": SIMULATION}),
    (sim.write_npz, {"path": "room.npz", "simulation": SIMULATION}),
    (sim.write_esp32_log, {"path": "room.csv", "simulation": SIMULATION}),
    (TRUTH.rate_bpm, {"t": 1.0}),
    *((of_time, {"t": 1.0}) for of_time in (TRUTH.waveform, TRUTH.state, TRUTH.occupied)),
    (TRUTH.angle_deg, {}),
    (evaluation.score, {"trials": [evaluation.Trials(ENTRY, "mine", *np.ones((4, 3)))]}),
    (gateway.Config().with_settings, {"overrides": {}}),
    (evaluation.evaluate, {"manifest": "manifest.csv"}),
    (evaluation.read_manifest, {"path": "manifest.csv"}),
    (evaluation.Entry, {"path": "room.npz", "rate_bpm": 12}),
    (gateway.Config, {}),
    (gateway.MqttConfig, {"url": "mqtts://127.0.0.1", "cert_file": "client.pem"}),
    (gateway.HistoryConfig, {"path": "history.db"}),
    (gateway.WebConfig, {}),
    (gateway.RoomConfig, {"name": "bedroom", "sensors": ["door"]}),
    (gateway.Outputs, {"config": gateway.Config()}),
    (biomarkers, {"waveform": WAVEFORM}),
    (find_breaths, {"waveform": WAVEFORM}),
]
PUBLISHED = [name for name in NAMES if name != "auto"]


def wrong_values(call, parameter):
    annotation = inspect.formatannotation(parameter.annotation)
    kind = next(kind for it, kind in KIND_BY_ANNOTATION.items() if re.search(it, annotation))
    if call.__qualname__.startswith("Room.") and parameter.name == "link":
        return WRONG["key"]
    kind = KINDS.get(parameter.name, kind)
    takes_none = "None" in annotation or kind == "flag" or parameter.name == "window_s"
    return [*WRONG[kind], *[None] * (not takes_none)]


def accepted(call, good, parameters):
    """Each wrong argument that gave a result, or an error of another kind."""
    found = []
    for parameter in parameters:
        for value in wrong_values(call, parameter):
            try:
                result = call(**good | {parameter.name: value})
                found.append((parameter.name, value, result))
            except WibreathError:
                pass
            except Exception as error:
                found.append((parameter.name, value, error))
    return found


def named_parameters(call):
    return [p for p in inspect.signature(call).parameters.values() if p.kind != p.VAR_KEYWORD]


@pytest.mark.parametrize(("call", "good"), CALLS, ids=[call.__qualname__ for call, _ in CALLS])
def test_every_wrong_argument_is_refused(call, good, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sim.write_npz("room.npz", SIMULATION)
    Path("manifest.csv").write_text("path,truth\nroom.npz,empty\n")
    parameters = named_parameters(call)
    if call is wibreath.stream:
        call = lambda **arguments: list(wibreath.stream(**arguments))  # noqa: E731
    call(**good)
    assert accepted(call, good, parameters) == []


@pytest.mark.parametrize("method", PUBLISHED)
def test_every_wrong_option_is_refused(method):
    def monitor(**options):
        return Monitor(method, options=options)

    assert accepted(monitor, {}, named_parameters(published_class(method))) == []
    for band_hz in (0.1,), (0.1, 0.2, 0.3), (0.5, 0.1), (0.1, np.inf), (-np.inf, 0.5), {0.1, 0.5}:
        with pytest.raises(WibreathError):
            monitor(band_hz=band_hz)


@pytest.mark.parametrize("build", [Room, lambda **settings: wibreath.analyze(CAPTURE, **settings)])
def test_settings_that_are_handed_on_are_checked_too(build):
    assert accepted(build, {}, named_parameters(Monitor)) == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Monitor(source=3), "source must be text in quotes, not 3"),
        (lambda: Monitor(gate="no"), "gate must be true or false, not 'no'"),
        (lambda: sim.Scene(snr_db="loud"), "snr_db must be a number, not 'loud'"),
        (lambda: sim.Scene(tones=1.5), "tones must be a whole number or None, not 1.5"),
        (lambda: sim.Fan(position_m=[1]), "position_m must be a pair (each a number), not [1]"),
        (lambda: sim.Scene(fans=[1]), "fans must be a list (each of type Fan), not [1]"),
        (lambda: kernels.acf(STREAMS, threads="2"), "threads must be a whole number, not '2'"),
    ],
)
def test_the_error_names_the_argument_and_is_a_type_error(call, message):
    with pytest.raises(TypeError, match=f"^{re.escape(message)}$"):
        call()


def test_other_errors_are_still_of_pythons_kind(tmp_path):
    with pytest.raises(TypeError, match="unexpected keyword argument 'hop'"):
        wibreath.analyze(CAPTURE, hop=2)
    with pytest.raises(IndexError, match="person must index"):
        TRUTH.path_m(1)
    with pytest.raises(FileNotFoundError):
        sim.write_npz(tmp_path / "missing" / "room.npz", SIMULATION)
    with pytest.raises(WibreathError, match="two arrays of numbers, of one length"):
        find_breaths(Waveform(np.arange(5.0), np.ones(4)))


def test_look_alikes_give_the_same_scene():
    def packets(person, **scene):
        return sim.simulate(sim.Scene(people=[sim.Person(**person)], **scene)).capture.csi

    plain = {"rate_bpm": 12.0, "pauses": [(3, 2)], "position_m": (1, 2), "echoes": 2}
    alike = {"rate_bpm": np.float32(12), "position_m": np.array([1, 2]), "echoes": 2.0}
    expected = packets(plain, duration_s=8, walkers=1, seed=3)
    for pauses in np.array([[3, 2]]), [[3, 2]], zip([3], [2], strict=True):
        found = packets(
            alike | {"pauses": pauses}, duration_s=Fraction(8), walkers=np.int64(1), seed=3.0
        )
        assert np.array_equal(found, expected)


@pytest.mark.parametrize(
    ("gate", "meant"), [(1, True), (np.True_, True), (0, False), (None, False)]
)
def test_look_alikes_give_the_same_readings(gate, meant):
    empty = sim.simulate(sim.Scene(24, people=[], packet_rate_hz=10, antennas=2)).capture

    def lines(**settings):
        return [reading.to_json() for reading in wibreath.analyze(empty, "farsense", **settings)]

    expected = lines(gate=meant, hop_s=2.0, options={"band_hz": (0.125, 0.5), "keep": 1.0})
    options = {"band_hz": np.float32([0.125, 0.5]), "keep": np.int64(1)}
    assert lines(gate=gate, hop_s=np.float32(2), options=options) == expected


def test_a_rooms_links_may_be_numbers_and_come_from_a_generator():
    room = Room(number for number in (0, 1))
    assert list(room.offsets_s) == [0, 1]
    room.push_capture(CAPTURE, 0)
    last = Room.restore(room.save()).push_capture(CAPTURE, 1)[-1]
    assert [link["source"] for link in last.details["links"]] == [0, 1]


def test_an_empty_cell_of_a_data_frame_is_no_rate():
    assert evaluation.Entry("room.npz", "empty", np.nan).rate_bpm is None


DOCUMENTED = [
    *(Monitor, Room, wibreath.Capture, wibreath.Decoder, wibreath.stream, wibreath.summarize),
    *(sim.Scene, sim.Person, sim.Walker, sim.Fan, sim.Impairments, sim.pause_run, sim.add_chest),
    *(evaluation.evaluate, evaluation.Entry, biomarkers, find_breaths),
    *(gateway.Config, gateway.MqttConfig, gateway.HistoryConfig, gateway.WebConfig),
    *map(published_class, PUBLISHED),
]


@pytest.mark.parametrize("owner", DOCUMENTED, ids=lambda owner: owner.__name__)
def test_a_docstring_names_every_option(owner):
    prose = owner.__doc__.partition(">>>")[0]
    options = [each.name for each in named_parameters(owner) if each.default is not each.empty]
    assert [name for name in options if not re.search(rf"\b{name}\b", prose)] == []
