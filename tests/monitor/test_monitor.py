import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import wibreath
from chance import holds_for
from simulated_rooms import plain_sleeper
from wibreath import Capture, Monitor, WibreathError, kernels
from wibreath.sim import Scene, simulate


@pytest.fixture(scope="module")
def room():
    return plain_sleeper(45).capture


def states(readings, first_s, last_s):
    return {r.state for r in readings if first_s <= r.t <= last_s}


@pytest.mark.parametrize("size", [1, 7, 500])
def test_any_chunking_gives_the_same_readings(room, size):
    monitor = Monitor(source=room.source)
    readings = []
    for first in range(0, len(room), size):
        readings += monitor.push(room.t[first : first + size], room.csi[first : first + size])
    assert readings == wibreath.analyze(room)
    assert readings[-1].rate_bpm == pytest.approx(15, abs=0.3)


def test_one_packet_needs_no_packet_axis_and_its_buffer_may_be_reused(room):
    monitor, buffer, readings = Monitor(source=room.source), np.empty_like(room.csi[0, 0]), []
    for t, csi in zip(room.t, room.csi, strict=True):
        buffer[:] = csi[0]
        readings += monitor.push(t, buffer)
    assert readings == wibreath.analyze(room)


def test_a_reading_uses_no_later_packet(room):
    cut = np.searchsorted(room.t, 35.1)
    early = wibreath.analyze(replace(room, t=room.t[:cut], csi=room.csi[:cut]))
    assert early == wibreath.analyze(room)[:35]


def test_time_counts_from_the_first_packet_on_any_clock(room):
    readings = Monitor().push(room.t + 1.8e9, room.csi)
    assert [r.t for r in readings] == list(range(1, 46))


@pytest.mark.parametrize("hop_s", [0.1, 0.5, 2.5, 7])
def test_the_hop_sets_only_when_readings_come(room, hop_s):
    readings = wibreath.analyze(room, hop_s=hop_s)
    assert [r.t for r in readings] == pytest.approx(hop_s * np.arange(1, len(readings) + 1))
    assert next(r for r in readings if r.t == 35) == wibreath.analyze(room)[34]


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_gain_and_phase_of_packets_do_not_matter(room, scale):
    rng = np.random.default_rng(0)
    factor = scale * np.exp(rng.normal(size=len(room)) + 7j * rng.random(len(room)))
    changed = wibreath.analyze(replace(room, csi=room.csi * factor[:, None, None]))
    assert changed[-1].rate_bpm == pytest.approx(wibreath.analyze(room)[-1].rate_bpm, abs=0.01)


def test_a_gap_is_no_data_and_the_window_starts_again(room):
    readings = Monitor().push(np.where(room.t < 32, room.t, room.t + 10), room.csi)
    assert states(readings, 30, 32) == {"breathing"}
    assert states(readings, 34, 42) == {"no_data"}
    assert states(readings, 44, 54) == {"warming_up"}


def test_a_long_hop_does_not_report_a_gap_that_has_passed(room):
    t = np.where(room.t < 31, room.t, room.t + 3)
    assert states(Monitor(hop_s=10).push(t, room.csi), 40, 40) == {"breathing"}


@pytest.mark.parametrize("reboot_stamp", [0, 1046, 1e6])
def test_rates_return_after_silence_and_a_reboot(room, reboot_stamp):
    monitor = Monitor()
    readings = monitor.push(1000 + room.t, room.csi) + monitor.advance(1500)
    readings += monitor.push(reboot_stamp + room.t, room.csi)
    assert readings[-1].rate_bpm == pytest.approx(15, abs=0.3)
    assert (np.diff([r.t for r in readings]) > 0).all()


def test_packets_that_were_held_up_keep_their_time(room):
    monitor, cut = Monitor(), np.searchsorted(room.t, 20)
    monitor.push(room.t[:cut], room.csi[:cut])
    monitor.advance(25)
    assert monitor.push(room.t[cut:], room.csi[cut:])[-1].t == 45


@pytest.mark.parametrize("method", ["auto", "sa-wisense"])
@pytest.mark.parametrize("advancing", [False, True])
def test_a_stuck_timestamp_does_not_grow_memory(room, method, advancing):
    monitor, sizes = Monitor(method, window_s=10), []
    tracemalloc.start()
    for second in range(40):
        monitor.push(np.zeros(len(room)), room.csi)
        monitor.advance(second * advancing)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(sizes[20:]) < max(sizes[:20]) + room.csi.nbytes
    if not advancing:
        monitor.advance(1)
        assert monitor.dropped["stuck_clock"] > 30 * len(room)


@pytest.mark.parametrize("patterns", [1, 2])
def test_a_frozen_link_is_no_data(room, patterns):
    csi = room.csi.copy()
    frozen = np.flatnonzero(room.t > 32)
    csi[frozen] = csi[frozen[0] + frozen % patterns]
    monitor = Monitor()
    assert states(monitor.push(room.t, csi), 35, 45) == {"no_data"}
    assert monitor.dropped["frozen"] == len(frozen) - patterns - 1  # the last one still waits


def test_silence_is_reported_as_the_clock_advances(room):
    monitor = Monitor()
    monitor.push(room.t, room.csi)
    readings = monitor.advance(60)
    assert [r.t for r in readings] == list(range(46, 61))
    assert states(readings, 47, 60) == {"no_data"}


@pytest.mark.parametrize("wild", [1e6, 1e300, -1e9, np.nan, np.inf])
def test_a_wild_time_costs_little_and_the_link_recovers(room, wild):
    t = room.t.copy()
    t[100] = wild
    readings = Monitor().push(t, room.csi)
    assert len(readings) < 700
    assert readings[-1].rate_bpm == pytest.approx(15, abs=0.3)


def test_packets_that_are_not_finite_or_late_are_dropped_and_counted(room):
    t, csi = room.t.copy(), room.csi.copy()
    csi[[5, 50], 0, 3] = np.nan, np.inf
    t[500] -= 0.5
    monitor = Monitor()
    assert monitor.push(t, csi)[-1].rate_bpm == pytest.approx(15, abs=0.3)
    assert monitor.dropped == {"not_finite": 2, "out_of_order": 1}


def test_a_break_or_a_new_layout_restarts_the_window(room):
    cut = int(np.searchsorted(room.t, 35.5))
    assert states(wibreath.analyze(replace(room, breaks=(cut,))), 36, 44) == {"warming_up"}
    monitor = Monitor()
    monitor.push(room.t[:cut], room.csi[:cut])
    assert states(monitor.push(room.t[cut:], room.csi[cut:, :, :30]), 36, 44) == {"warming_up"}


def test_one_captures_frequencies_do_not_bind_the_next(room):
    monitor = Monitor()
    monitor.push_capture(room)
    narrow = Capture(room.t + 45.1, room.csi[:, :, :30])
    assert monitor.push_capture(narrow)[-1].rate_bpm == pytest.approx(15, abs=0.3)


@pytest.mark.parametrize("factor", [1e-35, 1e35])
@pytest.mark.filterwarnings("error")
def test_a_few_packets_of_a_wild_size_do_no_harm(room, factor):
    csi = room.csi.copy()
    csi[[0, 300, 700]] *= np.float32(factor)
    assert Monitor().push(room.t, csi)[-1].rate_bpm == pytest.approx(15, abs=0.3)


def test_every_backend_gives_the_same_rates(room):
    with kernels.use_backend("reference"):
        expected = [r.rate_bpm for r in wibreath.analyze(room)]
    assert [r.rate_bpm for r in wibreath.analyze(room)] == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 1), (9, 5), (1, 2000)])
@pytest.mark.filterwarnings("error")
def test_noise_in_any_layout_gives_valid_json(shape):
    rng = np.random.default_rng(1)
    csi = 3 + rng.normal(size=(400, *shape)) + 1j * rng.normal(size=(400, *shape))
    readings = Monitor().push(np.arange(400) / 10, csi)
    assert [json.loads(r.to_json())["t"] for r in readings] == list(range(1, 40))
    assert "apnea" not in states(readings, 0, 40)


@pytest.mark.parametrize("method", ["auto", "sa-wisense"])
def test_without_the_gate_every_full_window_has_a_rate(method):
    empty = simulate(Scene(40, [], packet_rate_hz=20)).capture
    readings = wibreath.analyze(empty, method, gate=False, window_s=30)
    assert [r.t for r in readings if r.rate_bpm is not None] == list(range(30, 41))
    assert all(r.rate_bpm is None for r in wibreath.analyze(empty, method))


@pytest.mark.parametrize("gate", [True, False])
def test_a_method_that_sees_motion_gives_a_rate_only_without_the_gate(room, gate):
    settings = {"gate": gate, "hop_s": 40, "options": {"motion_rad": 0.01}}
    (reading,) = wibreath.analyze(room, "sa-wisense", **settings)
    assert reading.state == "motion"
    assert reading.rate_bpm == (None if gate else pytest.approx(15, abs=1))


@pytest.mark.parametrize("method", ["auto", "sa-wisense"])
@holds_for(0.9, seeds=4)
def test_the_waveform_pieces_join_into_the_chests_movement(method, seed):
    simulation = plain_sleeper(70, 13, seed)
    pieces = [r.waveform for r in wibreath.analyze(simulation.capture, method) if r.waveform]
    t, value = (np.concatenate(part) for part in zip(*pieces, strict=True))
    assert np.diff(t) == pytest.approx(0.1)
    assert abs(np.corrcoef(value, simulation.truth.waveform(t))[0, 1]) > 0.9


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "best"}, "choose from auto, sa-wisense"),
        ({"hop_s": 0}, "the hop must be from"),
        ({"window_s": float("nan")}, "window_s must be a number"),
        ({"max_bpm": 200}, "to 70 bpm"),
        ({"min_bpm": 30, "max_bpm": 20}, "above the slowest"),
        ({"method": "rosense", "options": {"speed": 1}}, "has no option 'speed'"),
        ({"method": "rosense", "options": {"band_hz": 1}}, "band_hz must be a pair"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(WibreathError, match=message):
        Monitor(**settings)


def test_bad_arrays_are_named():
    with pytest.raises(WibreathError, match=r"t has shape \(3,\) and csi \(4, 8\)"):
        Monitor().push(np.arange(3), np.ones((4, 8)))
    with pytest.raises(WibreathError, match="arrays of numbers"):
        Monitor().push([0], [["a"]])
    with pytest.raises(WibreathError, match="each of 8 subcarriers"):
        Capture(np.arange(3), np.ones((3, 8)), freq_hz=[1, 2])


def test_too_few_packets_are_no_data(room):
    assert states(Monitor().push(room.t[::25], room.csi[::25]), 30, 44) == {"no_data"}
