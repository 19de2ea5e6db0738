import inspect
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import wibreath
from saved_states import eventful, parts, sealed, whole
from wibreath import Capture, Monitor, Room, WibreathError, kernels
from wibreath.methods import NAMES
from wibreath.monitor import saving
from wibreath.state.model import SHIPPED_MODEL


def pieces(t, csi, count, seed):
    """Cut anywhere, and also before the first packet, in the pause and in both gaps."""
    rng = np.random.default_rng(seed)
    cuts = sorted({0, *t.searchsorted([61.5, 82, 104]), *rng.integers(1, len(t), count), len(t)})
    return [(t[first:stop], csi[first:stop]) for first, stop in pairwise(cuts)]


def assert_restoring_changes_nothing(make, steps):
    """One is left alone, and the other is replaced by its restored self before every step."""
    steady, restored, readings = make(), make(), []
    for step in [*steps, lambda own: own.finish()]:
        data = restored.save()
        restored = type(steady).restore(data)
        assert restored.save() == data
        expected = step(steady)
        assert whole(step(restored)) == whole(expected)
        readings += expected
    return readings


def monitor_steps(t, csi, count, seed):
    for times, packets in pieces(t, csi, count, seed):
        yield lambda own, now=times[0]: own.advance(float(now) - 0.01)
        # One packet alone takes a quicker way in than many.
        yield lambda own, t=times, csi=packets: own.push(t[0], csi[0]) + own.push(t[1:], csi[1:])


@pytest.mark.parametrize(("people", "antennas"), [(1, 1), (2, 3)])
@pytest.mark.parametrize("backend", kernels.backends())
def test_a_restored_monitor_gives_the_same_readings_wherever_the_save_fell(
    backend, people, antennas
):
    steps = monitor_steps(*eventful(130, people, antennas), 12, kernels.backends().index(backend))
    with kernels.use_backend(backend):
        readings = assert_restoring_changes_nothing(lambda: Monitor(people=people), steps)
    assert {"breathing", "no_data"} <= {reading.state for reading in readings}
    assert any("apnea" in reading.to_json() for reading in readings)


@pytest.mark.parametrize("backend", [kernels.backends()[0], "reference"])
def test_it_holds_once_the_oldest_seconds_have_been_dropped(backend):
    t, csi = eventful(260)
    steps = [lambda own, part=part: own.push(*part) for part in pieces(t, csi, 8, 0)]
    with kernels.use_backend(backend):
        assert_restoring_changes_nothing(Monitor, steps)


@pytest.mark.parametrize("method", sorted(set(NAMES) - {"auto"}))
def test_it_holds_for_every_published_method(method):
    steps = monitor_steps(*eventful(90, antennas=3), 6, NAMES.index(method))
    readings = assert_restoring_changes_nothing(
        lambda: Monitor(method, window_s=20, hop_s=2.5, gate=False), steps
    )
    assert sum(reading.rate_bpm is not None for reading in readings) > 10


def test_it_holds_across_a_new_channel_a_reset_clock_and_bad_packets():
    (t, csi), (_, wider) = eventful(45), eventful(45, antennas=2)
    spoilt = np.concatenate([csi[:1], csi[:1], csi[1:2] * np.nan])
    tones_hz = 2.4e9 + 312.5e3 * np.arange(csi.shape[2])
    steps = [
        lambda own: own.push(t[:410], csi[:410]),
        lambda own: own.push(t[410:413], spoilt),
        lambda own: own.push(t[:500], csi[:500]),
        lambda own: own.finish(),
        lambda own: own.push(t[500:501], wider[500:501]),
        lambda own: own.push(t[501:], wider[501:]),
        lambda own: own.push_capture(Capture(t + 45, wider, tones_hz + 5e6)),
    ]
    settings = {"freq_hz": tones_hz, "source": "bed", "min_bpm": 8, "model": "rules", "hop_s": 0.4}
    assert_restoring_changes_nothing(lambda: Monitor(**settings), steps)


@pytest.mark.parametrize("people", [1, 2])
def test_a_restored_room_gives_the_same_readings(people):
    links = {name: eventful(130, people, 1 + seed, seed) for seed, name in enumerate(["a", 7])}
    arrivals = [(name, part) for name, own in links.items() for part in pieces(*own, 10, 1)]
    arrivals.sort(key=lambda arrival: arrival[1][0][0])
    steps = [lambda own, name=name, part=part: own.push(name, *part) for name, part in arrivals]
    steps.insert(-2, lambda own: own.remove(7))
    readings = assert_restoring_changes_nothing(
        lambda: Room(["a", "unheard"], wait_s=30, people=people, source="bedroom"), steps
    )
    assert any(reading.state == "breathing" for reading in readings)


@pytest.fixture(scope="module")
def saved():
    monitor = Monitor()
    monitor.push(*eventful(45))
    return monitor.save()


def test_another_process_can_restore_it(tmp_path):
    (t, csi), monitor = eventful(90, antennas=3), Monitor("sa-wisense", window_s=20)
    monitor.push(t[:700], csi[:700])
    (tmp_path / "saved").write_bytes(monitor.save())
    np.savez(tmp_path / "rest", t=t[700:800], csi=csi[700:800])
    program = """import numpy, pathlib, wibreath
monitor = wibreath.Monitor.restore(pathlib.Path("saved").read_bytes())
for reading in monitor.push(**numpy.load("rest.npz")): print(reading.to_json())"""
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert printed.splitlines() == [r.to_json() for r in monitor.push(t[700:800], csi[700:800])]


def test_every_setting_is_saved():
    t, csi = eventful(45)
    of_auto = {"model": "rules", "people": 2, "source": "bed", "hop_s": 2.5, "window_s": 25}
    of_another = {"method": "respirfi", "options": {"percentile": 50.0}, "gate": False, "hop_s": 9}
    of_another |= {"min_bpm": 14, "max_bpm": 22, "freq_hz": 5e9 + 3e6 * np.arange(csi.shape[2])}
    assert {*of_auto, *of_another} == {*inspect.signature(Monitor).parameters}
    for settings in (of_auto, of_another):
        restored = Monitor.restore(Monitor(**settings).save())
        assert whole(restored.push(t, csi)) == whole(Monitor(**settings).push(t, csi))


def test_new_state_is_saved_unasked_or_else_refused():
    monitor = Monitor()
    monitor.new = {"seen": [np.float32(0.1), (1, None)], 2: {3}}
    assert Monitor.restore(monitor.save()).new == monitor.new
    monitor.new = Path()
    with pytest.raises(WibreathError, match="cannot be saved"):
        monitor.save()


def test_cut_or_damaged_bytes_are_refused(saved):
    rng = np.random.default_rng(0)
    for place in [*range(60), *rng.integers(0, len(saved), 100), len(saved) - 1]:
        damaged = bytearray(saved)
        damaged[place] ^= 1 << int(rng.integers(8))
        for data in (damaged, saved[:place], saved + saved[: place + 1]):
            with pytest.raises(WibreathError, match=r"damaged or cut short|not a saved state"):
                Monitor.restore(data)


def test_what_is_no_saved_monitor_is_refused_with_its_reason(saved, monkeypatch):
    for data, reason in [
        (Room().save(), "a saved room, not a monitor"),
        ("text", "must be bytes"),
        (b"\x80\x04N.", "not a saved state"),
        (memoryview(np.zeros(saving.MAX_BYTES + 1, np.uint8)), "at most 256 MiB"),
    ]:
        with pytest.raises(WibreathError, match=reason):
            Monitor.restore(data)
    with kernels.use_backend("reference"), pytest.raises(WibreathError, match="reference backend"):
        Monitor.restore(saved)
    monkeypatch.setattr(wibreath, "__version__", "0.0.1")
    monkeypatch.setattr(saving, "_version", saving._version.__wrapped__)
    with pytest.raises(WibreathError, match="another version"):
        Monitor.restore(saved)


@pytest.mark.parametrize(
    "name",
    ["os:system", "builtins:list", "wibreath.monitor.link:analyze", "wibreath.monitor.room:Room"],
)
def test_the_bytes_can_name_only_plain_records(saved, name):
    document, blobs = parts(saved)
    _, _, attributes, values = document[2]
    for node in (["object", name, [], []], ["record", name, []]):
        values[attributes.index("_runner")] = node
        with pytest.raises(WibreathError, match="damaged"):
            Monitor.restore(sealed(document, blobs))


@pytest.mark.parametrize("kind", [Monitor, Room])
def test_a_model_of_ones_own_is_not_named_and_must_be_given_again(kind):
    pytest.importorskip("onnxruntime")
    data = kind(model=str(SHIPPED_MODEL)).save()
    assert SHIPPED_MODEL.name.encode() not in data
    assert kind.restore(data, model=SHIPPED_MODEL).save() == data
    with pytest.raises(WibreathError, match="give `model` again"):
        kind.restore(data)
    with pytest.raises(WibreathError, match="not saved with that model"):
        kind.restore(kind().save(), model=SHIPPED_MODEL)
