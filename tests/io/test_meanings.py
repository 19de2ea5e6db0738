"""Numbers that mean something else: each is read as what it is, or refused."""

import io

import numpy as np
import pytest
from scipy.io import savemat

import esp32_logs as logs
import wibreath
from wibreath import WibreathError

T = np.arange(100) / 20
ONE = logs.channel(100)
CSI = np.stack([logs.channel(100, 30, seed) * (1 + seed) for seed in range(3)], axis=1)
AMPLITUDE, PHASE = np.abs(CSI[:, 0]), np.angle(CSI[:, 0])
DECIBELS = 20 * np.log10(AMPLITUDE)


def npz(**arrays):
    np.savez(data := io.BytesIO(), **arrays)
    return data.getvalue()


def npy(array):
    np.save(data := io.BytesIO(), array)
    return data.getvalue()


def mat(packed=False, **arrays):
    savemat(data := io.BytesIO(), arrays, do_compression=packed)
    return data.getvalue()


def side_by_side(one, other):
    return np.stack([one, other], axis=-1).reshape(*one.shape[:-1], -1)


PARTS = np.stack([CSI.real, CSI.imag], axis=-1)
STREAMS = np.stack([CSI, CSI[::-1]], axis=-1)
ARRAYS = {
    "tones before antennas": (CSI.transpose(0, 2, 1), CSI),
    "packets last": (CSI.transpose(1, 2, 0), CSI),
    "tones first": (CSI[:, 0].T, CSI[:, :1]),
    "as csiread gives it": (STREAMS.transpose(0, 2, 1, 3), CSI),
    "as the CSI Tool gives it": (STREAMS.transpose(0, 3, 1, 2), CSI),
    "padded antennas": (np.pad(CSI[:, :2], [(0, 0), (0, 1), (0, 0)]), CSI[:, :2]),
    "parts last": (PARTS, CSI),
    "parts last, one antenna": (PARTS[:, 0], CSI[:, :1]),
    "parts before tones": (PARTS[:, 0].transpose(0, 2, 1), CSI[:, :1]),
    "parts in turn": (PARTS.reshape(100, 3, -1), CSI),
    "two antennas, parts in turn": (PARTS[:, :2].reshape(100, 2, -1), CSI[:, :2]),
    "halves": (np.concatenate([CSI.real, CSI.imag], axis=2), CSI),
    "raw buffers": (logs.block(ONE).astype(np.int8), ONE[:, None]),
    "unsigned buffers": (logs.block(ONE).astype(np.uint8), ONE[:, None]),
    "decibels": (DECIBELS - 70, AMPLITUDE[:, None] / 10**3.5),
    "two antennas of decibels": (20 * np.log10(np.abs(CSI[:, :2]) / 1e3), np.abs(CSI[:, :2]) / 1e3),
    "amplitudes and phases in turn": (side_by_side(AMPLITUDE, PHASE), AMPLITUDE[:, None]),
    "amplitudes, then phases": (np.hstack([AMPLITUDE, PHASE]), AMPLITUDE[:, None]),
    "phases as an antenna": (np.stack([AMPLITUDE, PHASE], axis=1), AMPLITUDE[:, None]),
    "decibels, then phases": (np.hstack([DECIBELS - 70, PHASE]), AMPLITUDE[:, None] / 10**3.5),
    "phases as more antennas": (np.hstack([np.abs(CSI), np.angle(CSI)]), np.abs(CSI)),
    "buffers made complex": (logs.block(ONE).astype(complex), ONE[:, None]),
    "axes of one": (CSI[:, None, :, :, None], CSI),
    "phases in degrees": (np.hstack([np.degrees(PHASE), AMPLITUDE]), AMPLITUDE[:, None]),
}


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("save_as", [npz, mat])
def test_an_array_is_read_as_physics_allows(read, name, save_as):
    stored, csi = ARRAYS[name]
    capture = read(save_as(t=T, csi=stored))
    np.testing.assert_allclose(capture.csi, csi, rtol=1e-4)
    np.testing.assert_allclose(capture.t, T)


@pytest.mark.parametrize(
    "content",
    [
        npy(CSI),
        npy(CSI.transpose(2, 1, 0)),
        mat(H=CSI),
        mat(H=CSI, Time=T),
        npz(arr_0=CSI, arr_1=T),
        npz(csi=CSI, t=np.datetime64("2026-03-01") + (1e3 * T).round().astype("m8[ms]")),
        mat(packed=True, night={"csi_trace": CSI, "note": "bed", "timestamp_us": 1e6 * T}),
        npz(csi_real=CSI.real, csi_imag=CSI.imag, timestamps=1.7e12 + 1e3 * T),
        npz(csi_data=CSI, duration_ms=1e3 * T[-1], label="baseline"),
    ],
    ids=[
        "npy",
        "npy, turned",
        "mat",
        "mat, timed",
        "unnamed",
        "dates",
        "struct",
        "two arrays",
        "ESPectre",
    ],
)
def test_other_files_and_names(read, content):
    capture = read(content, rate_hz=20)
    np.testing.assert_array_equal(capture.csi, CSI)
    np.testing.assert_allclose(capture.t, T, atol=1e-6)


@pytest.mark.parametrize(
    ("arrays", "cause", "choice"),
    [
        (
            {"csi": np.tile(CSI[:, :1], (1, 20, 1)).swapaxes(1, 2)},
            "20 or 30.*--axes",
            {"axes": "packets,tones,antennas"},
        ),
        (
            {"csi": DECIBELS - np.median(DECIBELS)},
            "decibels or iq-halves.*--values",
            {"values": "decibels"},
        ),
        ({"t": 1e3 * T, "csi": CSI}, "--time-unit", {"time_unit": "ms"}),
    ],
)
def test_a_doubt_names_the_flag_that_settles_it(read, save, cli, arrays, cause, choice):
    content = npz(**{"t": T} | arrays)
    with pytest.raises(WibreathError, match=cause):
        read(content)
    capture = read(content, **choice)
    assert (capture.csi.shape[2], capture.duration_s) == (30, pytest.approx(T[-1]))
    ((name, value),) = choice.items()
    assert (
        "subcarriers  30" in cli("info", save(content), f"--{name}".replace("_", "-"), value).output
    )


@pytest.mark.parametrize("stored", [PHASE, PHASE % (2 * np.pi), CSI[:, 0].real])
def test_half_of_a_channel_is_refused(read, stored):
    with pytest.raises(WibreathError, match="phases"):
        read(npz(t=T, csi=stored))


def table(values, header=None, form=str):
    rows = [f"{1.7e9 + t:.3f},{','.join(map(form, row))}" for t, row in zip(T, values, strict=True)]
    return (
        ["time," + ",".join(map(header.format, range(values.shape[1]))), *rows] if header else rows
    )


WIDE = np.abs(CSI).reshape(100, -1)
JUNK = np.hstack([np.full((100, 6), -2048j), ONE, np.full((100, 6), 10277)])
TABLES = {
    "decibels": (table(20 * np.log10(np.abs(ONE)) - 70, "Sub {} RXTX 0/0"), np.abs(ONE) / 10**3.5),
    "decibels without names": (table(20 * np.log10(np.abs(ONE) / 1e3)), np.abs(ONE) / 1e3),
    "named dB": (table(DECIBELS, "sc{} (dB)"), AMPLITUDE),
    "named decibels": (table(DECIBELS, "db_{}"), AMPLITUDE),
    "amplitudes of three antennas": (table(WIDE), WIDE),
    "amplitudes after RSSI": (table(np.c_[np.full(100, -61), WIDE]), WIDE),
    "whole amplitudes": (
        table(np.tile(np.abs(ONE), 2).round(), "c{}"),
        np.tile(np.abs(ONE), 2).round(),
    ),
    "beside phases": (table(side_by_side(np.abs(ONE), np.angle(ONE))), np.abs(ONE)),
    "before phases": (table(np.hstack([AMPLITUDE, PHASE]), "csi_{}"), AMPLITUDE),
    "complex, named": (
        table(CSI[:, 0], "csi_{}", lambda z: f"{z.real:.0f}{z.imag:+.0f}i"),
        CSI[:, 0],
    ),
    "complex, with blanks": (table(ONE, "c{}", lambda z: f"{z.real} {z.imag:+}i"), ONE),
    "decibels, with nulls": (table(np.c_[DECIBELS, T - np.inf], "db_{}"), AMPLITUDE),
    "complex, +-": (table(ONE, "c{}", lambda z: f"{z.real}+{z.imag}J"), ONE),
    "30 pairs, unnamed": (table(side_by_side(CSI[:, 0].imag, CSI[:, 0].real)), CSI[:, 0]),
    "short rows of one length": (table(AMPLITUDE / 3, form="{:.4f}".format), AMPLITUDE / 3),
    "complex, unnamed": (table(CSI[:, 0]), CSI[:, 0]),
    "complex, with junk guards": (table(JUNK, "_{}"), ONE),
}


@pytest.mark.parametrize("name", TABLES)
def test_columns_are_read_as_physics_allows(read, name):
    rows, csi = TABLES[name]
    np.testing.assert_allclose(read(rows).csi[:, 0], csi, rtol=1e-4)


@pytest.mark.parametrize("pattern", ["0000 {}", "I (7) csi: {} ", "17 {}", "{}"])
@pytest.mark.parametrize(
    ("byte", "separator"), [("{:02x}", " "), ("0x{:02X}", ", "), ("{:x}", "\t"), ("{:02X}", "-")]
)
def test_bytes_in_hex(read, pattern, byte, separator):
    rows = (pattern.format(separator.join(map(byte.format, row))) for row in logs.block(ONE) % 256)
    np.testing.assert_array_equal(read(rows, rate_hz=20).csi[:, 0], ONE)


def test_hex_with_its_sign_extended_after_much_boot_text(read):
    rows = [" ".join(f"{value % 2**32:02x}" for value in row) for row in logs.block(ONE).tolist()]
    capture = read(["I (29) boot: loading the next partition"] * 900 + rows, rate_hz=20)
    np.testing.assert_array_equal(capture.csi[:, 0], ONE)


@pytest.mark.parametrize("stored", [npy(CSI[:64, 0].T), npz(t=2 * np.arange(100), csi=CSI)])
def test_a_reading_that_may_be_wrong_names_its_flag(save, stored):
    list(recording := wibreath.stream(save(stored), rate_hz=20))
    assert "if not, give --" in recording.assumed[0]


def test_hex_in_groups_is_refused_and_not_read_by_its_digits(read):
    rows = logs.block(logs.channel(900) / 3).astype(np.int8)
    with pytest.raises(WibreathError, match="hex"):
        read((row.tobytes().hex(" ", 2) for row in rows), rate_hz=20)


def test_a_hex_dump_is_refused_since_nothing_marks_its_packets(read):
    lines = logs.block(ONE).astype(np.int8).reshape(-1, 16)
    with pytest.raises(WibreathError, match="hex dump"):
        read((f"0000 {line.tobytes().hex(' ')}" for line in lines), rate_hz=20)


def test_a_packed_mat_file_is_measured_before_it_is_unpacked(save, monkeypatch):
    monkeypatch.setattr("wibreath.io.archives.MAX_WHOLE_BYTES", 10_000)
    with pytest.raises(WibreathError, match="at most"):
        wibreath.read(save(mat(packed=True, csi=np.zeros((1000, 30)))), rate_hz=20)


def test_an_array_named_as_decibels_is_read_so(read):
    np.testing.assert_allclose(read(npz(t=T, csi_dB=DECIBELS)).csi[:, 0], AMPLITUDE, rtol=1e-4)


def test_negative_amplitudes_are_said_to_be_taken_as_decibels(save):
    list(recording := wibreath.stream(save(table(DECIBELS - 70, "amp_{}"))))
    assert recording.assumed == ["the values are amplitudes in decibels (if not, give --values)"]


def test_dates_keep_the_gap_between_files_and_may_be_missing(tmp_path):
    dates = np.datetime64("2026-03-01") + (1e3 * T).round().astype("m8[ms]")
    dates[0] = np.datetime64("NaT")
    for number in range(2):
        np.savez(tmp_path / f"{number}.npz", csi=CSI, t=dates + np.timedelta64(number, "m"))
    np.testing.assert_allclose(
        wibreath.read(tmp_path).t, np.r_[T[1:], 60 + T[1:]] - T[1], atol=1e-6
    )
