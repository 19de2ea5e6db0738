"""Logs that change or are wrapped, times that mislead, names, and recordings in several files."""

import gzip
import json
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import binary_files as files
import esp32_logs as logs
import wibreath
from wibreath import WibreathError
from wibreath.io import source

CSI = logs.channel(300)
FRAMES = logs.frames(logs.block(CSI))
T = np.arange(300) / 100


def assert_whole(capture, t=T):
    np.testing.assert_array_equal(capture.csi[:, 0], CSI)
    np.testing.assert_allclose(capture.t, t, atol=1e-6)
    assert not capture.rejected and not capture.breaks


def named(*columns):
    cells = {
        "time_us": lambda f: f.stamp_us,
        "rssi": lambda f: -61,
        "csi": lambda f: f'"{f.values}"',
    }
    return [",".join(columns)], lambda f: ",".join(str(cells[name](f)) for name in columns)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (([], logs.esp_csi), ([], logs.csi_tool)),
        (([], logs.csi_tool), ([logs.HEADER], logs.esp_csi)),
        (named("time_us", "rssi", "csi"), named("rssi", "time_us", "csi")),
        (named("time_us", "csi"), named("csi", "rssi", "time_us")),
        (
            ([], lambda f: f"{f.stamp_us},{f.joined()}"),
            ([], lambda f: f"{f.stamp_us},-61,{f.joined()}"),
        ),
    ],
)
def test_a_log_may_change_midway(read, first, second):
    rows = [*first[0], *map(first[1], FRAMES[:100]), *second[0], *map(second[1], FRAMES[100:])]
    assert_whole(read(rows))
    data = logs.text(rows)
    assert logs.decode(data[at : at + 999] for at in range(0, len(data), 999)) == logs.decode(
        [data]
    )


def test_a_long_run_of_junk_costs_only_itself(read):
    rows = list(map(logs.esp_csi, FRAMES))
    capture = read(rows[:100] + ["1,2,3"] * 500 + rows[100:])
    assert (len(capture), sum(capture.rejected.values())) == (300, 500)


def wrapped(row, width, trim=str):
    return lambda f: "\r\n".join(
        trim(row(f)[at : at + width]) for at in range(0, len(row(f)), width)
    )


PACKETS = [{"ts": frame.stamp_us / 1e6, "csi": frame.values} for frame in FRAMES]
NOT_ONE_TO_A_LINE = {
    "console": map(wrapped(logs.csi_tool, 120), FRAMES),
    "narrow console": map(wrapped(logs.esp_csi, 80), FRAMES),
    "console that trims": map(wrapped(logs.csi_tool, 100, str.rstrip), FRAMES),
    "console that pads": map(wrapped(logs.csi_tool, 120, "{:120}".format), FRAMES),
    "console, after boot text": ["I (29) boot: loading"] * 900
    + [*map(wrapped(logs.csi_tool, 120), FRAMES)],
    "objects with nothing between": ["".join(map(json.dumps, PACKETS))],
    "NumPy": (f'{f.stamp_us},"{np.array(f.values)}"' for f in FRAMES),
    "JSON array": [json.dumps(PACKETS)],
    "indented JSON": [json.dumps(PACKETS, indent=2)],
    "JSON under a key": [json.dumps({"version": 1, "packets": PACKETS})],
    "indented objects": (json.dumps(packet, indent=1) for packet in PACKETS),
}


@pytest.mark.parametrize("name", NOT_ONE_TO_A_LINE)
def test_rows_need_not_be_one_to_a_line(read, name):
    assert_whole(read(NOT_ONE_TO_A_LINE[name]))


def test_a_json_list_of_lists(read):
    assert_whole(read([json.dumps([frame.values for frame in FRAMES])], rate_hz=100))


@pytest.mark.parametrize(
    "is_late",
    [lambda n: n // 50 * 50 + 49, lambda n: np.where((n > 80) & (n < 200), 200, n)],
    ids=["always", "after one stall"],
)
def test_stamps_of_a_buffer_are_spread_over_the_time_that_it_held(read, is_late):
    stamps = 1.7e9 + is_late(np.arange(300)) / 20 + np.arange(300) * 2e-6
    rows = [f"{stamp:.6f},{frame.joined()}" for stamp, frame in zip(stamps, FRAMES, strict=True)]
    np.testing.assert_allclose(read(rows).t, 5 * T, atol=0.002)
    data = logs.text(rows)
    assert logs.decode(data[at : at + 999] for at in range(0, len(data), 999)) == logs.decode(
        [data]
    )


@pytest.mark.parametrize("step_s", [0.002, 0.01])
def test_a_real_gap_is_not_taken_for_a_buffer(read, step_s):
    t = step_s * np.arange(300) + 0.5 * (np.arange(300) >= 100)
    assert_whole(read(f"{1.7e9 + at:.6f},{f.joined()}" for at, f in zip(t, FRAMES, strict=True)), t)


@pytest.mark.parametrize(("jitter", "unit", "seconds"), [(1, "ms", 150), (60, "us", 0.15)])
def test_a_unit_that_is_inferred_is_stated(cli, save, jitter, unit, seconds):
    ticks = 500 * np.arange(300) + np.random.default_rng(0).integers(jitter, size=300)
    path = save(["time,csi", *(f"{n},{f.values}" for n, f in zip(ticks, FRAMES, strict=True))])
    assert wibreath.read(path).duration_s == pytest.approx(seconds, rel=0.01)
    assert f"assumed      the time is in {unit}" in cli("info", path).output


def test_a_large_dropped_share_is_a_warning_with_its_cause(cli, save):
    rows = [logs.esp_csi(frame)[: 200 if n % 3 == 0 else None] for n, frame in enumerate(FRAMES)]
    warning = "WARNING      33% of the rows were dropped, mostly as: cut row"
    assert cli("info", save(rows)).output.splitlines()[-1] == warning
    assert warning in cli("info", save(rows), "--json").stderr


@pytest.mark.parametrize("names", [("bed", "study"), ("卧室", "书房"), ("спальня 1", "спальня 2")])
@pytest.mark.parametrize("address", ["", logs.MAC])
@pytest.mark.parametrize("as_json", [False, True])
def test_a_sensor_may_be_named_in_any_script(save, names, address, as_json):
    packets = [
        {"time_us": f.stamp_us, "node": names[n % 2], "csi": f.values}
        | ({"mac": address} if address else {})
        for n, f in enumerate(FRAMES)
    ]
    rows = [",".join(packets[0]), *(",".join(map(str, packet.values())) for packet in packets)]
    path = save(map(json.dumps, packets) if as_json else rows)
    for number, name in enumerate(names):
        np.testing.assert_array_equal(wibreath.read(path, link=name).csi[:, 0], CSI[number::2])


def in_parts(tmp_path, packed, parts):
    parts = {"README.md": b"notes", ".DS_Store": bytes(10**6), **parts}
    with zipfile.ZipFile(tmp_path / "night.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in reversed(parts.items()):
            archive.writestr(f"night/{name}", data)
        archive.extractall(tmp_path)
    return tmp_path / ("night.zip" if packed else "night")


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("row", [logs.esp_csi, logs.Frame.joined])
def test_consecutive_logs_are_one_recording(tmp_path, packed, row):
    parts = {f"{n}.csv": logs.text(map(row, FRAMES[25 * n : 25 * n + 25]))[:-1] for n in range(12)}
    parts["3.csv.gz"] = gzip.compress(parts.pop("3.csv"))
    assert_whole(wibreath.read(in_parts(tmp_path, packed, parts), rate_hz=100))


@pytest.mark.parametrize(
    "names",
    [
        ("a.log.2", "a.log.1", "a.log"),
        ("a.csv", "a (1).csv", "a (2).csv"),
        ("a.log.2026-02-28", "a.log.2026-03-01", "a.log"),
        ("a.log-20260228", "a.log-20260301", "a.log"),
        tuple(f"{10**30 + n}.csv" for n in range(3)),
    ],
)
def test_files_are_taken_in_the_order_that_a_logger_writes_them(tmp_path, names):
    parts = {
        name: logs.text(map(logs.esp_csi, FRAMES[100 * n :][:100])) for n, name in enumerate(names)
    }
    assert_whole(wibreath.read(in_parts(tmp_path, False, parts)))


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("ending", ["csi", "npy", "npz", "timed.npz"])
def test_consecutive_binary_files_are_one_recording(tmp_path, packed, ending):
    parts = {}
    for n, rows in enumerate(np.split(np.arange(300), 3)):
        with (tmp_path / "part").open("wb") as part:
            if ending == "csi":
                part.writelines(
                    files.feitcsi(CSI[i, None, None], 10_000 * i) for i in rows.tolist()
                )
            elif ending == "npy":
                np.save(part, CSI[rows])
            elif ending == "timed.npz":
                np.savez(part, csi=CSI[rows], t=T[:100])
            else:
                np.savez(part, csi_data=CSI[rows], duration_ms=990)
        parts[f"part{n}.{ending}"] = (tmp_path / "part").read_bytes()
    assert_whole(wibreath.read(in_parts(tmp_path, packed, parts), rate_hz=100))


@pytest.mark.parametrize(
    ("limit", "cause"),
    [
        ("MAX_BYTES", "larger than"),
        ("MAX_UNUSABLE_BYTES", "no usable packet"),
        ("MAX_FILES", "files"),
    ],
)
def test_the_limits_hold_for_an_archive_as_a_whole(tmp_path, monkeypatch, limit, cause):
    path = in_parts(tmp_path, True, {f"{n}.log": b"boot\n" * 2000 for n in range(30)})
    monkeypatch.setattr(source, limit, 20 if limit == "MAX_FILES" else 100_000)
    with pytest.raises(WibreathError, match=cause):
        wibreath.read(path)


def test_a_damaged_file_in_an_archive_costs_only_itself(tmp_path):
    parts = {f"{n}.csv": logs.text(map(logs.esp_csi, FRAMES[100 * n :][:100])) for n in range(3)}
    path = in_parts(tmp_path, True, parts)
    data = bytearray(path.read_bytes())
    at = data.index(b"night/1.csv") + len(b"night/1.csv")
    data[at : at + 8] = 8 * b"\xff"
    path.write_bytes(data)
    capture = wibreath.read(path)
    assert (len(capture), capture.rejected) == (200, {"damaged zip member": 1})


def test_files_of_two_formats_are_not_joined(tmp_path):
    parts = {"1.dat": logs.text(map(logs.bare, FRAMES)), "2.dat": files.feitcsi(CSI[:1, None], 0)}
    with pytest.raises(WibreathError, match=r"2\.dat is not of the same format"):
        wibreath.read(in_parts(tmp_path, False, parts))


@pytest.mark.parametrize(
    ("path", "options", "also"),
    [
        ("absent.csv", {}, FileNotFoundError),
        (".", {}, IsADirectoryError),
        (None, {}, TypeError),
        ("-", {"rate_hz": "fast"}, TypeError),
        ("-", {"link": 7}, TypeError),
        ("-", {"values": "phases"}, ValueError),
        ("a\0b", {}, ValueError),
        ("\ud800", {}, ValueError),
        ("-", {"rate_hz": 1e-320}, ValueError),
    ],
)
def test_bad_input_is_our_error_and_also_pythons(tmp_path, monkeypatch, path, options, also):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(WibreathError) as caught:
        wibreath.read(path, **options)
    copy = pickle.loads(pickle.dumps(caught.value))  # as it comes back from a worker
    assert isinstance(copy, also) and isinstance(copy, WibreathError)
    assert str(copy) == str(caught.value)


@pytest.mark.parametrize("odd", [{"freq_hz": "high"}, {"breaks": 3}, {"t": [10**400]}, {"t": {}}])
def test_a_capture_refuses_what_is_no_number(odd):
    with pytest.raises(WibreathError, match="must be"):
        wibreath.Capture(**{"t": [0], "csi": [[1]]} | odd)


def test_reading_a_log_loads_nothing_heavy(save):
    code = "import sys, wibreath.io; wibreath.io.read(sys.argv[1]); print(*sys.modules)"
    path = save(map(logs.esp_csi, FRAMES))
    loaded = subprocess.check_output([sys.executable, "-c", code, path], text=True).split()
    assert not {"scipy", "onnxruntime", "csiread", "rich", "wibreath.io.archives"} & set(loaded)


@pytest.mark.parametrize("packed", [False, True])
def test_a_gzipped_copy_or_an_empty_part_adds_nothing(tmp_path, packed):
    log = logs.text(map(logs.esp_csi, FRAMES))
    parts = {"1.csv.gz": gzip.compress(b""), "2.csv": log, "2.csv.gz": gzip.compress(log)}
    capture = wibreath.read(in_parts(tmp_path, packed, parts))
    assert_whole(capture)
    assert not capture.rejected


@pytest.mark.parametrize("start_us", [0, 7_500_000])
@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("sec,msec", lambda us: (us // 10**6, us % 10**6 // 1000)),
        ("seconds,microseconds", lambda us: divmod(us, 10**6)),
        ("stamp.secs,stamp.nsecs", lambda us: divmod(1000 * us, 10**9)),
        ("time_sec,time_usec", lambda us: (us / 1e6, us)),
        ("time_sec,time_usec", lambda us: (us // 10**6, us)),
    ],
)
def test_a_finer_column_is_a_fraction_or_the_same_time_again(read, header, cells, start_us):
    stamps = (cells(start_us + 10_000 * n) for n in range(300))
    rows = (f"{a},{b},{f.values}" for (a, b), f in zip(stamps, FRAMES, strict=True))
    assert_whole(read([f"{header},csi", *rows]))


@pytest.mark.parametrize(
    ("name", "step"), [("time_mS", 10), ("Time (\u00b5S)", 10_000), ("mSec", 10)]
)
def test_a_capital_in_a_unit_does_not_make_it_seconds(read, name, step):
    assert_whole(read([f"{name},csi", *(f"{step * n},{f.values}" for n, f in enumerate(FRAMES))]))
