import numpy as np
import pytest
from scipy import signal

import esp32_logs as logs
import wibreath
from esp32_logs import FROM_DC, HT40, LLTF

CSI = logs.channel(100)
FRAMES = logs.frames(logs.block(CSI))


def with_values(row, new, count=1):
    cells = row.split(",")
    cells[-40 : count - 40] = new
    return ",".join(cells)


@pytest.mark.parametrize("at", [0, 50, 99])
@pytest.mark.parametrize(
    ("logger", "damage", "reason"),
    [
        (logs.esp_csi, lambda row: row[:200], "cut row"),
        (logs.esp_csi, lambda row: row[:40], "cut row"),
        (logs.esp_csi, lambda row: row[-200:], "cut row"),
        (logs.esp_csi, lambda row: row[:200] + row, "spliced rows"),
        (
            logs.esp_csi,
            lambda row: with_values(row, [], 20),
            "wrong number of values",
        ),
        (logs.esp_csi, lambda row: row[:30] + row[42:], "wrong number of columns"),
        (logs.esp_csi, lambda row: with_values(row, []), "wrong number of values"),
        (logs.esp_csi, lambda row: with_values(row, ["1?"]), "cut row"),
        (logs.esp_csi, lambda row: with_values(row, ["123456"]), "damaged value"),
        (logs.esp_csi, lambda row: row.replace("0,6,1,", "0,?,1,"), "damaged column"),
        (logs.esp_csi, lambda row: row.replace("0000,0,47", "00x0,0,47"), "corrupt timestamp"),
        (logs.csi_tool, lambda row: row[:200] + "I (77) wifi: state: run", "cut row"),
        (logs.bare, lambda row: row[:200], "wrong number of values"),
        (logs.bare, lambda row: with_values(row, []), "wrong number of values"),
        (logs.bare, lambda row: with_values(row, [""]), "damaged value"),
        (logs.bare, lambda row: with_values(row, ["nan"]), "damaged value"),
        (logs.bare, lambda row: with_values(row, ["1e999"]), "damaged value"),
        (logs.bare, lambda row: row[:14] + "0," * 128, "empty CSI"),
        (logs.bare, lambda row: row[:14] + "20,-20," * 64, "corrupt CSI"),
        (logs.bare, lambda row: row * 1000, "line over 256 KiB"),
    ],
)
def test_a_bad_row_is_dropped_and_counted(read, logger, damage, reason, at):
    rows = list(map(logger, FRAMES))
    rows[at] = damage(rows[at])
    capture = read(rows)
    assert capture.rejected == {reason: 1}
    np.testing.assert_array_equal(capture.csi[:, 0], np.delete(CSI, at, axis=0))


def test_a_log_is_found_after_rows_that_make_no_sense(read):
    capture = read(["1," * 50] * 64 + list(map(logs.esp_csi, FRAMES)))
    assert (len(capture), sum(capture.rejected.values())) == (100, 64)


def test_a_crash_dump_costs_no_row(read):
    dump = ["3fc9a4f0: " + " ".join(["0x3fcabedc"] * 8)] * 4000
    rows = list(map(logs.esp_csi, FRAMES))
    assert len(read(dump + rows[:50] + dump + rows[50:])) == 100


def test_a_signed_clock_passes_its_limit_and_wraps(read):
    for start_us in (2**31 - 500_000, -500_000):
        frames = logs.frames(logs.block(CSI), start_us)
        signed = [f._replace(stamp_us=(f.stamp_us + 2**31) % 2**32 - 2**31) for f in frames]
        capture = read(map(logs.esp_csi, signed))
        np.testing.assert_allclose(capture.t, np.arange(100) / 100, atol=1e-9)
        assert not capture.breaks


def test_senders_are_separate_links_and_can_be_selected(save):
    other = logs.channel(50, seed=1)
    frames = FRAMES + logs.frames(logs.block(other), 5_000_300, 20_000, mac=logs.OTHER_MAC)
    path = save(map(logs.csi_tool, sorted(frames)))
    np.testing.assert_array_equal(wibreath.read(path).csi[:, 0], CSI)
    np.testing.assert_array_equal(wibreath.read(path, link=logs.OTHER_MAC.upper()).csi[:, 0], other)
    with pytest.raises(wibreath.WibreathError, match=f"no link bed, only {logs.MAC}, 24:"):
        wibreath.read(path, link="bed")


def test_receivers_with_their_own_clocks_are_separate_links(save):
    rows = ["node,time_us,mac,csi"]
    for frame in FRAMES:
        for node, offset_us in (("desk", 0), ("bed", 777_000_000)):
            rows.append(f"{node},{frame.stamp_us + offset_us},{frame.mac},[{frame.joined()}]")
    recording = wibreath.stream(save(rows))
    assert sum(map(len, recording)) == 200
    assert set(recording.links) == {logs.MAC, f"{logs.MAC}/bed-LLTF"}


def mixed_frames(is_legacy):
    lltf, wide = logs.channel(300), logs.channel(300, 114, seed=1)
    values = np.hstack([logs.block(lltf), logs.block(wide, HT40, np.r_[0:64, -64:0])])
    frames = logs.frames(values, sig_mode=1, bandwidth=1)
    legacy = logs.frames(values[:, :128])
    return lltf, [logs.esp_csi(legacy[i] if is_legacy(i) else frames[i]) for i in range(300)]


def test_a_few_frames_of_another_type_are_dropped(read):
    capture = read(mixed_frames(lambda i: i % 10 == 0)[1])
    assert (capture.csi.shape, capture.rejected) == ((270, 1, 166), {"other frame type": 30})


def test_frame_types_that_take_turns_are_not_mixed(read):
    capture = read(mixed_frames(lambda i: i % 5 < 2)[1])
    assert (capture.csi.shape, capture.rejected) == ((180, 1, 166), {"other frame type": 120})


def test_a_change_in_the_mix_is_no_break(read):
    capture = read(mixed_frames(lambda i: i % 10 < (1 if i < 100 else 8))[1])
    assert (capture.csi.shape, capture.breaks) == ((130, 1, 166), ())


def test_a_lasting_change_of_frame_type_narrows_the_link_and_costs_no_packet(read):
    lltf, rows = mixed_frames(lambda i: i >= 100)
    capture = read(rows)
    np.testing.assert_array_equal(capture.csi[:, 0], lltf)
    np.testing.assert_array_equal(capture.freq_hz, 2437e6 + 312.5e3 * LLTF)
    assert not capture.breaks


def test_frame_types_that_alternate_are_one_link_of_the_commoner(save):
    wide = logs.frames(logs.block(logs.channel(60, 114), HT40, np.r_[-64:64]), 5_000_500)
    recording = wibreath.stream(save(map(logs.esp_csi_he, sorted(FRAMES + wide))))
    assert {piece.source: piece.csi.shape[2] for piece in recording} == {logs.MAC: 114}
    assert recording.rejected == {"other frame type": len(FRAMES)}


def test_frozen_csi_reads_as_no_data(read):
    frozen = logs.frames(logs.block(CSI[[0] * 400]), step_us=40_000)
    readings = wibreath.analyze(read(map(logs.esp_csi, frozen)))
    assert readings[-1].state == "no_data"


def translated(values):
    return [[v for value in row for v in ([13, 10] if value == 10 else [value])] for row in values]


def newline_damaged(csi):
    values = logs.block(csi, LLTF, FROM_DC)
    values[:, :4] = 83, -80, 4, 0
    return logs.frames(np.array([row[:128] for row in translated(values.tolist())]))


def test_newline_damage_is_repaired_and_reported(save):
    csi = logs.channel(1500)
    frames = newline_damaged(csi)
    path = save(map(logs.bare, frames))
    recording = wibreath.stream(path)
    got = np.concatenate([piece.csi[:, 0] for piece in recording])
    assert recording.repaired["newline translation"] >= sum(10 in f.values for f in frames) > 500
    assert not recording.rejected

    true = csi[:, LLTF != 1]
    np.testing.assert_array_equal(got[:, 26:], true[:, 26:])
    error = (np.abs(got) - np.abs(true))[100:, 25]  # the tone that is lost most often
    assert abs(error.mean()) < 0.2 and 0 < error.std() < 1.5
    # What was filled in is white noise: none of it is slow enough to pass for breathing.
    hz, power = signal.welch(error, 100, nperseg=200)
    assert power[hz < 3].mean() < 1.6 * power[hz > 10].mean()


def test_a_true_13_before_a_10_is_left_alone(read):
    csi = logs.channel(100)
    csi[:, 5] = 10 + 13j
    np.testing.assert_array_equal(read(map(logs.bare, logs.frames(logs.block(csi)))).csi[:, 0], csi)


def test_the_first_word_tells_frames_apart_where_nothing_else_does(read):
    csi = logs.channel(200)
    csi[120] = np.round(csi[120] * np.linspace(0.2, 2, 52))
    frames = newline_damaged(csi)
    frames[120].values[:2] = frames[150].values[:2] = 35, 48
    capture = read(map(logs.bare, frames))
    assert (len(capture), capture.rejected) == (199, {"stray sender or frame type": 1})
    assert 1.2 not in capture.t.round(3)
