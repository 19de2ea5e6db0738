"""What the published methods carry from hop to hop."""

from functools import cache, partial
from itertools import pairwise

import numpy as np
import pytest

from chance import holds_for
from method_trials import INTEL_5300, window_of
from wibreath import Capture, Monitor, kernels
from wibreath.methods import NAMES, published_class
from wibreath.methods.carry import Carry, Tape
from wibreath.methods.published.streams import RATE_HZ, EvenCsi, despike
from wibreath.methods.runner import Runner
from wibreath.sim import Person, Scene, simulate

every_method = pytest.mark.parametrize("method", NAMES[1:])
ENDS_S = (20, 20.05, 21, 21.37, 22, 23.5, 24, 25, 26, 33, 34)


@cache
def room(seed):
    """It has a gap, which some of the windows end in."""
    sleeper = Person(14, strength_db=-12, echoes=3)
    scene = Scene(36, [sleeper], packet_rate_hz=30, snr_db=35, seed=seed, **INTEL_5300)
    whole = simulate(scene).capture
    kept = (whole.t < 23.2) | (whole.t > 24.3)
    return Capture(whole.t[kept], whole.csi[kept], whole.freq_hz)


@pytest.fixture
def capture():
    return room(0)


@pytest.mark.parametrize("axis", [0, -1])
def test_a_tape_holds_what_concatenation_would(axis):
    rng, tape, expected = np.random.default_rng(0), Tape(axis), np.zeros((0, 3))
    for _ in range(300):
        first = min(rng.integers(6), len(expected))
        stop = max(len(expected) - rng.integers(3), first)
        # A tape slides as long as its length stays the same.
        count = len(expected) - (stop - first) if rng.random() < 0.8 else rng.integers(9)
        new = rng.random((count, 3))
        tape.splice(first, stop, new.T if axis else new)
        expected = np.concatenate([expected[first:stop], new])
        np.testing.assert_array_equal(tape.samples.T if axis else tape.samples, expected)
        assert tape.samples.flags.c_contiguous


def test_a_carry_redoes_only_what_is_new_or_unsettled():
    carry, firsts = Carry(), []
    for start in (0, 2, 5, 30, 3, 3):
        t = np.arange(start, start + 10.0)
        samples = carry(t, t[-2], lambda first, t=t: firsts.append(first) or 2 * t[first:])
        np.testing.assert_array_equal(samples, 2 * t)
    assert firsts == [0, 7, 6, 0, 0, 0]


def test_averages_kept_from_earlier_windows_change_nothing(capture):
    """Antennas of like strength take turns as the reference, which their products do not show."""
    even = EvenCsi()
    for end_s in ENDS_S:
        window = window_of(capture, end_s, 10)
        # A fresh start lacks the packets before the window, which the first samples draw on.
        t = window.grid(RATE_HZ)
        heard = (t >= t[15]) & ((t < 23.05) | (t > 24.45))
        carried, fresh = (own(window)[..., heard] for own in (even, EvenCsi()))
        products = (own[:, None] * own.conj() for own in (carried, fresh))
        np.testing.assert_allclose(*products, atol=6e-3)


def test_averages_follow_when_the_strongest_antenna_dies(capture):
    csi, even = capture.csi * np.float32([1, 1, 5])[:, None], EvenCsi()
    csi[capture.t > 12, 2] = 0
    for end_s in range(10, 23):
        window = window_of(Capture(capture.t, csi), end_s, 10)
        carried = even(window)
    np.testing.assert_allclose(carried[..., 2:], EvenCsi()(window)[..., 2:], atol=0.02)


def test_a_carried_filter_gives_what_one_pass_over_everything_does():
    t, x, carry = np.arange(200) / 10, np.random.default_rng(0).random((3, 200)), Carry()
    for stop in (100, 101, 110, 135, 136, 200):
        span = np.s_[..., stop - 100 : stop]
        carried = carry.filter(t[span], x[span], t[stop - 1], 1, partial(despike, window_s=2))
        np.testing.assert_array_equal(carried, despike(x[:, :stop], 2)[span])


@pytest.mark.parametrize(
    ("method", "options", "carried"),
    [
        ("respirfi", {"reselect_s": 0.0}, "_smoothed"),
        ("rosense", {}, "_detrended"),
    ],
)
@holds_for(0.9, seeds=5)
def test_carried_filters_give_what_fresh_ones_do(method, options, carried, monkeypatch, seed):
    monkeypatch.setattr(published_class("rosense"), "select", lambda _, x: np.arange(len(x)))
    old = published_class(method)(**options)
    for end_s in ENDS_S:
        new = published_class(method)(**options)
        old.estimate(window := window_of(room(seed), end_s, 20))
        new._rate_hz = getattr(old, "_rate_hz", None)
        new.estimate(window)
        ours, theirs = (getattr(x, carried)._tape.samples[:, -100:] for x in (old, new))
        # A few differ: an outlier at its limit, or a gap that is bridged from another antenna.
        assert np.quantile(abs(ours - theirs), 0.97) < 0.01 * theirs.std(1).max()


@every_method
@holds_for(0.9, seeds=4)
def test_each_hop_keeps_the_rate(method, seed):
    instance, capture = published_class(method)(), room(seed)
    rates = [instance.estimate(window_of(capture, end_s, 20)).rate_bpm for end_s in ENDS_S]
    assert rates == pytest.approx([14] * len(rates), abs=0.7)


@every_method
def test_readings_do_not_depend_on_batches(method, capture):
    def readings(edges):
        monitor = Monitor(method, window_s=20, hop_s=0.75, gate=False, freq_hz=capture.freq_hz)
        pieces = (monitor.push(capture.t[a:b], capture.csi[a:b]) for a, b in pairwise(edges))
        return [reading for piece in pieces for reading in piece]

    count = capture.t.searchsorted(30)
    whole = readings([0, count])
    assert sum(reading.rate_bpm is not None for reading in whole) > 10
    cuts = np.unique([0, count, *np.random.default_rng(0).integers(count, size=20)])
    for split in (readings(range(count + 1)), readings(cuts)):
        assert [x.to_json() for x in split] == [x.to_json() for x in whole]
        np.testing.assert_array_equal(split[-1].waveform, whole[-1].waveform)


def test_a_cold_search_knows_nothing_of_the_last(capture, monkeypatch):
    calls, search = [], kernels.genetic_search
    monkeypatch.setattr(
        kernels, "genetic_search", lambda *a, **kw: calls.append(kw) or search(*a, **kw)
    )
    for warm_start in (True, False):
        method = published_class("sa-wisense")(warm_start=warm_start)
        for end_s in (10, 11):
            method.estimate(window_of(capture, end_s, 10))
    assert [call["start"] is None for call in calls] == [True, False, True, True]
    assert calls[1]["generations"] < calls[3]["generations"] == 50


def leaves(value):
    if hasattr(value, "__dict__"):
        value = vars(value)
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [leaf for item in value for leaf in leaves(item)] if value else []
    return [value]


@every_method
def test_the_state_is_plain_and_stays_flat(method, capture):
    runner, sizes = Runner(method, 6, (None, None), {}), []
    edges = capture.t.searchsorted(np.arange(23))
    for end_s, (first, stop) in enumerate(pairwise(edges), 1):
        runner.add(capture.t[first:stop], capture.csi[first:stop])
        runner.judge("breathing", end_s, capture.freq_hz, always=True)
        state = leaves(runner)
        assert all(isinstance(x, np.ndarray | np.number | int | float | str | None) for x in state)
        sizes.append(sum(x.nbytes for x in state if isinstance(x, np.ndarray)))
    assert max(sizes[14:]) < 1.4 * max(sizes[:14])
