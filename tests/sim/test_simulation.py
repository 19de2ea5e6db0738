import dataclasses

import numpy as np
import pytest
from scipy import signal
from scipy.constants import speed_of_light

from chance import holds_for
from wibreath import Capture, WibreathError, analyze
from wibreath.sim import IDEAL, Fan, Impairments, Person, Scene, Walker, add_chest, simulate


def clean(**changes):
    """A room with no noise, no walls and perfect radios."""
    settings = {"snr_db": np.inf, "static_paths": 0, "impairments": IDEAL, "packet_rate_hz": 20}
    return Scene(**settings | changes)


def impaired(seed=0, **faults):
    faults = dataclasses.replace(IDEAL, **faults)
    scene = clean(people=[], antennas=2, packet_rate_hz=100, impairments=faults, seed=seed)
    return simulate(scene).capture


def chest_path(scene):
    empty = dataclasses.replace(scene, people=[])
    return simulate(scene).capture.csi - simulate(empty).capture.csi


def peak_bpm(t, streams):
    freq_hz, power = signal.periodogram(streams, (len(t) - 1) / t[-1], nfft=8 * len(t), axis=0)
    return 60 * freq_hz[power.reshape(len(power), -1).sum(1).argmax()]


def test_a_seed_gives_the_same_packets_and_another_seed_others():
    one, again, other = (simulate(Scene(3, walkers=1, seed=n)).capture for n in (4, 4, 5))
    np.testing.assert_array_equal(one.csi, again.csi)
    assert not np.array_equal(one.csi[:50], other.csi[:50])


def test_packets_span_the_scene_in_order():
    capture = simulate(Scene(70, impairments=Impairments(jitter=1, loss=0.3))).capture
    assert (capture.t[0], capture.t[-1]) == (0, 70)
    assert (np.diff(capture.t) > 0).all()
    assert len(capture) == pytest.approx(0.7 * 7000, rel=0.03)


def test_nothing_jumps_where_pieces_join():
    scene = clean(tones=2000, duration_s=20)
    scene = dataclasses.replace(scene, impairments=dataclasses.replace(IDEAL, drift=0.1))
    simulation = simulate(scene)
    assert len(list(simulation.pieces())) > 3
    assert abs(np.diff(simulation.capture.csi, axis=0)).max() < 0.01


@pytest.mark.parametrize(
    ("bandwidth_mhz", "tones", "count", "span_mhz"),
    [
        (20, None, 52, 16.25),
        (20, 30, 30, 17.5),
        (40, None, 114, 36.25),
        (40, 218, 218, 36.25),
        (80, None, 242, 76.25),
        (160, 1992, 1992, 158.125),
        (160, 2000, 2000, 156.25),
    ],
)
def test_tone_layouts(bandwidth_mhz, tones, count, span_mhz):
    capture = simulate(Scene(0.2, bandwidth_mhz=bandwidth_mhz, tones=tones, antennas=2)).capture
    assert capture.csi.shape[1:] == (2, count)
    assert (np.diff(capture.freq_hz) >= 0).all()
    assert np.ptp(capture.freq_hz) == pytest.approx(span_mhz * 1e6)


def test_the_chest_follows_the_textbook_formula():
    person = Person(position_m=(1.5, 2.0), strength_db=-20, extra_path_m=0.7)
    scene = clean(people=[person], antennas=3, bandwidth_mhz=160, duration_s=5)
    simulation = simulate(scene)
    # Each leg is 2.5 m long, and leaves the chest's normal at an angle whose cosine is 0.8.
    path_m = 5.7 - 2 * 0.8 * 0.005 * simulation.truth.waveform(simulation.capture.t)
    delay_s = (path_m[:, None, None] - 3) / speed_of_light
    lag = np.pi * np.arange(3)[:, None] * 0.8
    expected = 0.1 * np.exp(-2j * np.pi * scene.freq_hz * delay_s - 1j * lag)
    np.testing.assert_allclose(chest_path(scene), expected, atol=1e-5)
    assert simulation.truth.path_m() == pytest.approx(5.7)
    assert simulation.truth.angle_deg() == pytest.approx(53.13, abs=0.01)


def test_a_lying_chest_lengthens_its_path_as_it_rises():
    scene = clean(people=[Person(position_m=(1.5, 0), lying_height_m=2.0)])
    phase = np.unwrap(np.angle(chest_path(scene)[:, 0, 26]))
    truth = simulate(scene).truth.waveform(np.arange(len(phase)) / 20)
    expected = -2 * np.pi * 2 * 0.8 * 0.005 / scene.wavelength_m
    assert np.polyfit(truth, phase, 1)[0] == pytest.approx(expected, rel=0.01)


def test_a_sweep_across_one_wavelength_meets_blind_spots():
    swings = [
        abs(simulate(clean(people=[Person(extra_path_m=extra_m)])).capture.csi[:, 0, 0]).std()
        for extra_m in np.linspace(0, Scene().wavelength_m, 25)
    ]
    assert min(swings) < 0.2 * max(swings)
    assert swings[0] == pytest.approx(swings[-1], rel=0.1)


@pytest.mark.parametrize("packet_rate_hz", [5, 1000])
def test_the_rate_shows_at_any_packet_rate(packet_rate_hz):
    scene = clean(people=[Person(21)], packet_rate_hz=packet_rate_hz, tones=4, duration_s=30)
    capture = simulate(scene).capture
    assert peak_bpm(capture.t, abs(capture.csi)) == pytest.approx(21, abs=0.3)


def test_inhalation_takes_its_share_of_each_breath():
    waveform = simulate(Scene(people=[Person(ie_ratio=0.5)])).truth.waveform(np.arange(0, 60, 0.01))
    assert np.mean(np.diff(waveform) > 0) == pytest.approx(1 / 3, abs=0.005)
    assert (waveform.min(), waveform.max()) == pytest.approx((0, 1), abs=1e-3)


def test_breaths_vary_as_asked():
    person = Person(12, variability=0.2, depth_variability=0.3)
    t = np.arange(0, 7200, 0.05)
    truth = simulate(Scene(7200, [person])).truth
    peaks, found = signal.find_peaks(truth.waveform(t), height=0)
    starts_s = t[signal.find_peaks(-truth.waveform(t))[0]]
    assert len(peaks) == pytest.approx(1440, rel=0.02)
    assert np.diff(starts_s).std() / 5 == pytest.approx(0.2, rel=0.1)
    assert found["peak_heights"].std() == pytest.approx(0.3, rel=0.1)
    assert truth.rate_bpm(7200, window_s=7200) == pytest.approx(len(peaks) / 120, abs=0.02)


def test_the_truth_tells_the_story():
    person = Person(
        12, rate_steps=[(30, 21)], pauses=[(40, 15)], movements=[(60, 3)], arrives_s=5, leaves_s=70
    )
    faults = Impairments(outages=[(95, 3)])
    simulation = simulate(Scene(100, [person], walkers=[Walker(85, 90)], impairments=faults))
    story = {
        2: "absent",
        8: "motion",
        20: "breathing",
        40: "apnea",
        55: "breathing",
        61: "motion",
        72: "motion",
        80: "absent",
        87: "motion",
        96: "no_data",
    }
    truth, t = simulation.truth, simulation.capture.t
    assert truth.state(list(story)).tolist() == list(story.values())
    np.testing.assert_allclose(
        truth.rate_bpm([2, 29, 31, 45, 80]), [np.nan, 12, 21, np.nan, np.nan]
    )
    assert truth.rate_bpm(35, window_s=10) == pytest.approx(16.5)
    assert not ((t > 95) & (t < 98)).any()


def test_the_channel_moves_only_when_something_does():
    person = Person(pauses=[(20, 10)], movements=[(33, 2)], leaves_s=40)
    capture = simulate(clean(people=[person], walkers=[Walker(50, 55)])).capture
    change = abs(np.diff(capture.csi, axis=0)).mean((1, 2))

    def during(start_s, end_s):
        return change[20 * start_s : 20 * end_s].mean()

    assert during(20, 30) == during(46, 50) == during(55, 60) == 0
    assert min(during(33, 35), during(41, 45), during(51, 54)) > 5 * during(0, 20) > 0


@pytest.mark.parametrize(
    ("fan", "period"), [(Fan(blade_hz=2), 10), (Fan(blade_hz=0, swing_period_s=10), 200)]
)
def test_a_fan_repeats_with_its_blades_or_its_swing(fan, period):
    csi = simulate(clean(people=[], fans=[fan])).capture.csi
    np.testing.assert_allclose(csi[:-period], csi[period:], atol=1e-5)
    assert abs(csi[: -period // 2] - csi[period // 2 :]).max() > 0.01


def test_noise_has_the_stated_power():
    csi = simulate(clean(people=[], snr_db=17)).capture.csi
    assert -10 * np.log10(csi.var(0).mean()) == pytest.approx(17, abs=0.1)


def test_gain_phase_and_slope_are_shared_by_the_antennas():
    capture = impaired(gain_jitter_db=2, random_phase=True, delay_jitter_ns=10)
    csi = capture.csi
    slope_s = np.angle(csi[:, 0, 1] / csi[:, 0, 0]) / (2 * np.pi * 312.5e3)
    assert np.std(20 * np.log10(abs(csi[:, 0, 0]))) == pytest.approx(2, rel=0.05)
    assert slope_s.std() == pytest.approx(10e-9, rel=0.05)
    assert abs(csi[:, 0, 26].mean()) < 0.05
    np.testing.assert_allclose(csi[:, 1] / csi[:, 0], 1, atol=1e-5)


@holds_for(0.96, seeds=6)  # The phase is as likely to lie near 0 as anywhere.
def test_uncalibrated_antennas_differ_by_a_fixed_phase(seed):
    csi = impaired(seed, calibrated=False).csi
    ratio = csi[:, 1] / csi[:, 0]
    assert ratio.std() < 1e-5 and abs(np.angle(ratio.mean())) > 0.1


def test_values_are_8_bit_integers():
    parts = impaired(bits=8, gain_jitter_db=10, random_phase=True).csi.view(np.float32)
    np.testing.assert_array_equal(parts, np.rint(parts))
    assert (parts.min(), parts.max()) == (-128, 127)


def test_truncation_takes_half_a_step_off():
    rounded, cut = (impaired(bits=8, random_phase=True, truncates=t).csi for t in (False, True))
    assert (cut - rounded).mean() == pytest.approx(-0.5 - 0.5j, abs=0.03)


def test_a_ladder_has_few_gains():
    gain_db = 20 * np.log10(abs(impaired(gain_jitter_db=1, gain_rung_db=1).csi[:, 0, 0]))
    usual_db = np.unique(gain_db[abs(gain_db) < 2.5].round(3))  # A far rung may go unvisited.
    assert np.diff(usual_db) == pytest.approx([1] * 4, abs=0.301)


@holds_for(0.9, seeds=8)  # A minute holds only two of the longest periods.
def test_the_gain_drifts_by_the_stated_size(seed):
    gain_db = 20 * np.log10(abs(impaired(seed, gain_drift_db=2, drift_period_s=1).csi[:, 0, 0]))
    assert gain_db.std() == pytest.approx(2, rel=0.3)


def test_a_mirror_image_has_the_stated_power():
    error = impaired(image_db=-30).csi - impaired().csi
    assert 20 * np.log10(abs(error)) == pytest.approx(-30, abs=0.01)


def test_drift_is_slow_and_of_the_stated_size():
    faults = dataclasses.replace(IDEAL, drift=0.05)
    capture = simulate(
        clean(people=[], duration_s=3000, packet_rate_hz=1, impairments=faults)
    ).capture
    assert np.sqrt(np.mean(abs(capture.csi - 1) ** 2)) == pytest.approx(0.05, rel=0.3)
    assert peak_bpm(capture.t, abs(capture.csi)) < 3


def test_gain_steps_last_and_bursts_pass():
    stepped, jammed = impaired(gain_steps_per_min=20).csi, impaired(bursts_per_min=20).csi
    assert 10 <= np.count_nonzero(np.diff(stepped[:, 0, 0])) <= 35
    assert 0.03 < np.mean((abs(jammed - 1) > 1e-5).any((1, 2))) < 0.3


def test_smooth_noise_has_few_shapes_and_grows_in_flurries():
    calm, gusty = (impaired(smooth_noise=0.02, flurries_per_min=n).csi - 1 for n in (0, 10))
    sizes = np.linalg.svd(calm.reshape(len(calm), -1), compute_uv=False)
    assert np.sqrt(np.mean(abs(calm) ** 2)) == pytest.approx(0.02, rel=0.3)
    assert sizes[4] < 1e-3 * sizes[0]
    assert gusty.std() > 1.5 * calm.std()


def test_the_response_jumps_between_two_shapes():
    csi = impaired(jumps_per_min=30, jump=0.03).csi[:, 0]
    first, second = np.unique(csi, axis=0)
    assert np.sqrt(np.mean(abs(first - second) ** 2)) == pytest.approx(0.03, rel=0.01)
    assert 15 <= np.diff(csi, axis=0).any(axis=1).sum() <= 45


def test_another_device_raises_the_noise_in_turns():
    faults = dataclasses.replace(IDEAL, interference_period_s=4, interference_db=6)
    capture = simulate(clean(people=[], snr_db=30, impairments=faults)).capture
    noise_db = 10 * np.log10(capture.csi.var(axis=2))
    assert peak_bpm(capture.t, noise_db) == pytest.approx(15, abs=0.3)
    assert np.ptp(np.quantile(noise_db, [0.08, 0.92])) == pytest.approx(6.5, abs=1.5)


def test_a_gain_that_is_divided_out_leaves_only_its_truncation():
    def levels_db(divides_gain):
        faults = {"bits": 8, "random_phase": True, "gain_steps_per_min": 30}
        csi = impaired(**faults, divides_gain=divides_gain).csi
        return 20 * np.log10(abs(csi).mean(axis=(1, 2)))

    assert 0.02 < levels_db(True).std() < levels_db(False).std() / 5


def test_an_added_chest_keeps_each_packets_gain_and_phase():
    empty = simulate(Scene(people=[], antennas=2, impairments=Impairments(loss=0))).capture
    empty.t += 1000
    capture, truth = add_chest(empty, Person(18, strength_db=-20, leaves_s=50))
    factor = capture.csi / np.where(empty.csi == 0, np.nan, empty.csi)
    t = capture.t - 1000
    assert np.sqrt(np.nanmean(abs(capture.csi - empty.csi)[t < 50] ** 2)) == pytest.approx(
        0.1 * np.sqrt(np.mean(abs(empty.csi) ** 2)), rel=0.1
    )
    assert peak_bpm(t[t < 50], abs(np.nan_to_num(factor[t < 50], nan=1))) == pytest.approx(
        18, abs=0.3
    )
    np.testing.assert_array_equal(capture.csi[t > 56], empty.csi[t > 56])
    assert truth.state([10, 52, 58]).tolist() == ["breathing", "motion", "absent"]


def test_a_chest_can_be_added_without_frequencies_but_not_to_an_instant():
    empty = Capture(np.arange(100) / 10, np.ones((100, 30)))
    assert add_chest(empty, Person()).capture.csi.std(0).min() > 0
    with pytest.raises(WibreathError, match="at least 1 s"):
        add_chest(Capture(empty.t[:5], empty.csi[:5]), Person())


@pytest.mark.parametrize(
    ("kind", "settings", "cause"),
    [
        (Person, {"rate_bpm": 0}, "breathing rate"),
        (Person, {"pauses": [(10, -1)]}, "length of a pause"),
        (Person, {"arrives_s": 20, "leaves_s": 10}, "leaves_s"),
        (Person, {"shallows": [(10, 20, 1.5)]}, "depth of a shallow spell"),
        (Impairments, {"interference_period_s": 0}, "interference_period_s"),
        (Walker, {"speed_m_s": 0}, "speed_m_s"),
        (Impairments, {"loss": 1}, "loss"),
        (Scene, {"bandwidth_mhz": 30}, "20, 40, 80 or 160"),
        (Scene, {"duration_s": np.inf}, "duration_s"),
        (Scene, {"transmitter_m": (0, 0)}, "link's length"),
        (Scene, {"seed": -1}, "seed"),
    ],
)
def test_impossible_settings_are_refused(kind, settings, cause):
    with pytest.raises(WibreathError, match=cause):
        kind(**settings)


def chest_of(person, duration_s=120):
    t = np.arange(0, duration_s, 0.1)
    truth = simulate(Scene(duration_s, [person])).truth
    return t, truth.waveform(t), truth


def test_a_recorded_waveform_moves_the_chest():
    t = np.arange(0, 60, 0.1)
    value = np.sin(2 * np.pi * t * 17 / 60) / 2
    simulation = simulate(Scene(59, [Person(waveform=(t, value), strength_db=-12)]))
    np.testing.assert_allclose(simulation.truth.waveform(t), value)
    assert simulation.truth.rate_bpm(45.0, window_s=30) == pytest.approx(17, abs=0.1)
    assert analyze(simulation.capture)[-1].rate_bpm == pytest.approx(17, abs=0.3)


@pytest.mark.parametrize("waveform", [([0, 1], [1]), ([0, 0], [1, 2]), ([0, 1], [1, np.nan])])
def test_a_bad_waveform_is_refused(waveform):
    with pytest.raises(WibreathError, match="a waveform needs"):
        Person(waveform=waveform)


def test_a_pause_follows_an_exhalation_and_ends_in_deep_breaths():
    t, value, _ = chest_of(Person(pauses=[(41, 20)], pause_depth=0.1, recovery_depth=2))
    assert value[(t > 41) & (t < 61)].max() == pytest.approx(0.1, abs=0.01)
    assert value[(t > 61) & (t < 70)].max() > 1.6
    assert value[t > 110].max() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("obstruction", "humps"), [(0, 3), (0.8, 6)])
def test_a_shallow_spell_has_its_depth_and_an_obstructed_one_two_humps(obstruction, humps):
    sleeper = Person(15, shallows=[(40, 30, 0.5)], obstruction=obstruction, recovery_depth=2)
    t, value, _ = chest_of(sleeper)
    middle = value[(t > 48) & (t <= 60)]
    assert middle.max() == pytest.approx(0.5, abs=0.07)
    assert len(signal.find_peaks(middle, prominence=0.02)[0]) == pytest.approx(humps, abs=1)
    assert value[(t > 70) & (t < 80)].max() > 1.6


def test_waking_breaths_are_uneven_and_leave_the_sleep_before_them_alone():
    t, value, _ = chest_of(Person(15, waking=[(100, 300)]), 400)
    asleep, awake = (np.diff(signal.find_peaks(value[own])[0]) for own in (t < 95, t > 100))
    assert asleep.std() < 1 and awake.std() > 5


def test_sighs_are_deep_and_wander_is_slow():
    assert chest_of(Person(sighs_per_min=3))[1].max() == pytest.approx(2.3, abs=0.05)
    t, _, truth = chest_of(Person(wander=0.15), 1200)
    rate_bpm = truth.rate_bpm(t[::40])
    assert rate_bpm.std() > 1
    assert np.corrcoef(rate_bpm[1:], rate_bpm[:-1])[0, 1] > 0.9


def test_a_trip_is_a_walk_out_an_empty_room_and_a_walk_in():
    truth = chest_of(Person(trips=[(20, 60)], turns=[(100, 4)]))[2]
    times_s = [10, 23, 50, 77, 90, 102]
    expected = ["breathing", "motion", "absent", "motion", "breathing", "motion"]
    assert truth.state(times_s).tolist() == expected
    assert truth.occupied(times_s).tolist() == [state != "absent" for state in expected]
