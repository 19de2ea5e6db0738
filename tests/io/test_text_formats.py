"""Every way of writing and of saving the same packets gives those packets."""

import csv
import io
import json
import re
from datetime import datetime, timedelta

import numpy as np
import pytest

import esp32_logs as logs
from wibreath import WibreathError

CSI = logs.channel(40)
FRAMES = logs.frames(logs.block(CSI))
T = np.arange(40) / 100


def host_time(frame, pattern="%Y-%m-%d %H:%M:%S.%f"):
    just_before_midnight = datetime(2026, 2, 28, 23, 59, 54, 800_000)
    return (just_before_midnight + timedelta(microseconds=frame.stamp_us)).strftime(pattern)


def assert_clean(capture, csi=CSI):
    np.testing.assert_array_equal(capture.csi[:, 0], csi)
    np.testing.assert_allclose(capture.t, T, atol=2e-6)
    assert not capture.rejected


KNOWN = {
    "esp-csi": logs.esp_csi,
    "esp-csi, newer chips": logs.esp_csi_he,
    "esp-csi, 2021": lambda f: logs.esp_csi(f).split('"')[0] + f"[{f.joined(' ')} ]",
    "esp-csi-console, 27": lambda f: logs.esp_csi(f).replace(",7,", ",7,0,sit down,", 1),
    "esp-csi-console, 28": logs.console,
    "esp-csi-console, 30": lambda f: logs.console(f, "30,-4,"),
    "esp-csi-console, base64": lambda f: logs.console(f, "30,-4,", encode=True),
    "esp-csi-console, saved": lambda f: (
        logs.console(f._replace(values=f.values), "30,-4,")
        .replace(f",{f.stamp_us // 1000},", f",{host_time(f)[:-3]},", 1)
        .replace(f.joined(), f.joined(", "))
    ),
    "esp32-csi-tool": logs.csi_tool,
    "esp32-csi-tool, LLTF of 384": lambda f: logs.csi_tool(f, declared=384),
    "esp32-csi-tool, host time": lambda f: f"{logs.csi_tool(f)},{1.72e9 + f.stamp_us / 2e6}",
    "wi-esp": lambda f: f"2:{f.mac.upper()}:{f.joined(':')}:{f.stamp_us}:",
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_loggers(read, name):
    capture = read(map(KNOWN[name], FRAMES))
    assert_clean(capture)
    assert (capture.format, capture.source) == (name.partition(",")[0], logs.MAC)


def test_short_rows_under_the_long_header(read):
    assert_clean(read([logs.HEADER, *map(logs.esp_csi_he, FRAMES)]))


def test_gain_compensated_values_may_exceed_a_byte(read):
    assert_clean(read(map(logs.esp_csi, logs.frames(logs.block(20 * CSI)))), 20 * CSI)


def numbered(*stems, count=64):
    return ",".join(stem.format(i) for i in range(count) for stem in stems)


def swapped(frame):
    return ",".join(map(str, np.reshape(frame.values, (-1, 2))[:, ::-1].ravel()))


HOME_MADE = {
    "epoch ms": (None, logs.bare),
    "epoch s": (None, lambda f: f"{1.72e9 + f.stamp_us / 1e6:.6f},{f.joined()}"),
    "epoch ns": (None, lambda f: f"{1_720_000_000 * 10**9 + f.stamp_us * 1000},{f.joined()}"),
    "seconds from 0": (None, lambda f: f"{f.stamp_us / 1e6 - 5:.2f} {f.joined(' ')}"),
    "ms from 0": (None, lambda f: f"{f.stamp_us // 1000 - 5000}\t{f.joined(chr(9))}"),
    "us like an epoch": (None, lambda f: f"{f.stamp_us + 1_700_000_000},{f.joined()}"),
    "days": (None, lambda f: f"{46_000 + f.stamp_us / 86_400e6},{f.joined()}"),
    "minutes, across the hour": (None, lambda f: f"{host_time(f, '%M:%S.%f')},{f.joined()}"),
    "date without marks": (None, lambda f: f"{host_time(f, '%Y%m%d_%H%M%S.%f')},{f.joined()}"),
    "seconds and microseconds": (
        "tv_sec,tv_usec,csi",
        lambda f: "{},{},{}".format(*divmod(1_720_000_000_800_000 + f.stamp_us, 10**6), f.values),
    ),
    "time last": (None, lambda f: f"{f.joined()},{f.stamp_us}"),
    "index and RSSI": (None, lambda f: f"{f.stamp_us // 10_000},{f.stamp_us},-61,{f.joined()},6"),
    "address": (None, lambda f: f"{f.stamp_us},{f.mac},[{f.joined(' ')}]"),
    "ISO time": (None, lambda f: f"{host_time(f, '%Y-%m-%dT%H:%M:%S.%f+01:00')},{f.joined()}"),
    "time of day": (None, lambda f: f"{host_time(f, '%H:%M:%S.%f')} -> {f.joined()}"),
    "local date": (None, lambda f: f"{host_time(f, '%m/%d/%Y %I:%M:%S.%f %p')};{f.joined(';')}"),
    "own marker": (None, lambda f: f"CSI_DATA,{f.stamp_us},-61,{f.joined()}"),
    "log tag": (None, lambda f: f"I ({f.stamp_us // 1000}) csi: {f.joined(' ')}"),
    "short tag": (None, lambda f: f"CSI {f.stamp_us}: {f.joined()}"),
    "unsigned": (None, lambda f: logs.bare(f._replace(values=np.array(f.values) % 256))),
    "floats": (None, lambda f: logs.bare(f._replace(values=[f"{v:.6e}" for v in f.values]))),
    "hex": (None, lambda f: f"{f.stamp_us},{np.array(f.values, 'i1').tobytes().hex()}"),
    "hex bytes": (None, lambda f: f"{f.stamp_us} {np.array(f.values, 'i1').tobytes().hex(' ')}"),
    "unnamed halves": (None, lambda f: f"{f.stamp_us},{f.values[1::2] + f.values[0::2]}"),
    "JSON": (None, lambda f: json.dumps({"csi": f.values, "n": 3, "time_ms": f.stamp_us / 1e3})),
    "data first": ("CSI,RSSI,Time (ms)", lambda f: f'"[{f.joined()}]",-61,{f.stamp_us // 1000}'),
    "data between": (
        "label,csi_len,raw,rxTimestamp,src_mac",
        lambda f: f"12 bpm,128,{f.joined(' ')},{f.stamp_us},{f.mac}",
    ),
    "quoted list": ("t,note,values", lambda f: f'{f.stamp_us / 1e6},"a, b","{f.joined()}"'),
    "NumPy scalars": ("t,csi", lambda f: f"{f.stamp_us},[np.int8({f.joined('), np.int8(')})]"),
    "marker last": ("data;ts;type", lambda f: f"[{f.joined()}];{f.stamp_us};CSI_DATA"),
    "empty column": ("time,label,data", lambda f: f"{f.stamp_us},,[{f.joined()}]"),
    "a column each": (f"time,{numbered('csi_{}', count=128)}", logs.bare),
    "numbers for names": (f"timestamp,{numbered('{}', count=128)}", logs.bare),
    "last column first": (
        ",".join(f"t,{numbered('v{}', count=128)}".split(",")[::-1]),
        lambda f: ",".join(logs.bare(f).split(",")[::-1]),
    ),
    "thousands": ("t;csi", lambda f: f"1.205,{f.stamp_us % 10**6:06};[{f.joined()}]"),
    "no-break spaces": (None, lambda f: f"{f.stamp_us:_},{f.joined()}".replace("_", "\u00a0")),
    "accounting": (None, lambda f: re.sub(r"-(\d+)", r"(\1)", logs.bare(f))),
    "real first": (f"t,{numbered('re{}', 'im{}')}", lambda f: f"{f.stamp_us},{swapped(f)}"),
    "I and Q": (f"t,{numbered('I_{}', 'Q_{}')}", lambda f: f"{f.stamp_us},{swapped(f)}"),
    "r and i": (f"t,{numbered('sc{}_i', 'sc{}_r')}", lambda f: f"{f.stamp_us},{f.joined()}"),
    "all real parts first": (
        f"t,{numbered('real{}')},{numbered('imag{}')}",
        lambda f: ",".join(map(str, [f.stamp_us, *f.values[1::2], *f.values[0::2]])),
    ),
    "complex numbers": (
        None,
        lambda f: ",".join(map(str, [f.stamp_us, *np.reshape(f.values, (-1, 2)) @ [1j, 1]])),
    ),
}


@pytest.mark.parametrize("name", HOME_MADE)
def test_home_made_logs(read, name):
    header, row = HOME_MADE[name]
    assert_clean(read([header or "", *map(row, FRAMES)]))


def test_any_number_of_tones_where_the_list_is_explicit(read):
    rows = logs.frames(logs.block(CSI[:, :30], range(30), range(30)))
    assert_clean(read(f"{f.stamp_us},[{f.joined()}]" for f in rows), CSI[:, :30])


def test_amplitudes_alone_are_read_and_phases_alone_are_refused(read):
    slots = logs.block(CSI).reshape(40, -1, 2) @ [1j, 1]
    amplitudes = [logs.csi_tool(f, 128) for f in logs.frames(np.abs(slots).astype(int))]
    assert_clean(read(amplitudes), np.abs(CSI.astype(complex)).astype(int))
    rounded = np.abs(CSI).astype(int)
    assert_clean(read(map(logs.bare, logs.frames(rounded))), rounded)
    with pytest.raises(WibreathError, match="phases only"):
        read(logs.csi_tool(f, 128) for f in logs.frames(np.angle(slots).astype(int)))


@pytest.mark.parametrize(
    "row",
    [
        lambda f: f.joined(),
        lambda f: f"{f.stamp_us // 10_000},{f.joined()}",
        lambda f: f"1.72047E+12,{f.joined()}",
        lambda f: logs.esp_csi(f._replace(stamp_us=0)),
    ],
    ids=["no time", "row numbers", "rounded by a spreadsheet", "stopped clock"],
)
def test_the_rate_is_asked_for_and_never_guessed(read, row):
    for count in (33, 40):  # 33 leaves one row after the first sample
        with pytest.raises(WibreathError, match=f"{count} x .*--rate"):
            read(map(row, FRAMES[:count]))
    assert_clean(read(map(row, FRAMES), rate_hz=100))


def test_a_damaged_row_keeps_its_time_at_a_given_rate(read):
    rows = [frame.joined() for frame in FRAMES]
    rows[35] = rows[35][:100]
    np.testing.assert_allclose(read(rows, rate_hz=100).t, np.delete(T, 35))


def test_a_files_own_time_wins_over_a_given_rate(read):
    assert_clean(read(map(logs.bare, FRAMES), rate_hz=7))


def rewritten(text, **dialect):
    out = io.StringIO()
    csv.writer(out, **dialect).writerows(csv.reader(text.splitlines()))
    return out.getvalue()


def each_line(change):
    return lambda text: "".join(f"{change(line)}\n" for line in text.splitlines())


BOOT = "ets Jul 29 2019 12:21:46\n\nrst:0x1 (POWERON_RESET),boot:0x13\nI (29) boot: 1, 2, 3\n"
SAVED = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: f"\u4e0a\u2c2c title\n{text}".encode("utf-16"),
    "UTF-16 BE": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "junk bytes": lambda text: bytes(range(256)) + b"\n" + text.encode(),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "blank rows": lambda text: text.replace("\n", "\n\n ,,,\n"),
    "title": lambda text: f"Bedroom, night 3\n# Source: attic\nsep=,\n\n{text}",
    "boot text": lambda text: text.replace("\n", f"\n{BOOT}", 3),
    "colour": each_line("\x1b[0;32m{}\x1b[0m".format),
    "Arduino monitor": each_line("12:01:02.345 -> {}".format),
    "minicom": each_line("[2026-03-01 12:01:02.345] {}".format),
    "syslog": each_line("Mar  1 12:01:02 {}".format),
    "direction tag": each_line("[RX] {}".format),
    "Python logging": each_line("2026-03-01 12:01:02,345 - INFO - {}".format),
    "Python bytes": each_line(lambda line: repr(f"{line}\r\n".encode())),
    "visible line ends": each_line("{}<CR><LF>".format),
    "pictures of line ends": each_line("{}\u240d\u240a".format),
    "trailing delimiters": each_line("{},,".format),
    "all quoted": lambda text: rewritten(text, quoting=csv.QUOTE_ALL),
    "semicolons": lambda text: rewritten(text, delimiter=";"),
    "decimal commas": lambda text: rewritten(text, delimiter=";").replace(".", ","),
    "tabs": lambda text: rewritten(text, delimiter="\t"),
    "in one cell": each_line(lambda line: '"{}"'.format(line.replace('"', '""'))),
    "typographic minus": lambda text: text.replace("-", "\u2212"),
}
ORIGINALS = {
    "esp-csi": [logs.HEADER, *map(logs.esp_csi, FRAMES)],
    "csi-tool": list(map(logs.csi_tool, FRAMES)),
    "bare": list(map(logs.bare, FRAMES)),
    "named": ["time,rssi,csi", *(f"{f.stamp_us / 1e6},-61,{f.joined(' ')}" for f in FRAMES)],
}


@pytest.mark.parametrize("original", ORIGINALS)
@pytest.mark.parametrize("way", SAVED)
def test_ways_of_saving(read, original, way):
    saved = SAVED[way](logs.text(ORIGINALS[original]).decode())
    assert_clean(read(saved if type(saved) is bytes else saved.encode()))


@pytest.mark.parametrize("row", [logs.bare, lambda f: f"{f.stamp_us // 1000},[{f.joined()}]"])
@pytest.mark.parametrize(
    "title",
    [
        "CSI amplitude test",
        "Recorded 3 May, amplitude study",
        "CSI data, phase 2",
        "Duration 60 s, raw values",
        "My first sample, raw values",
        "I (512) wifi: raw data on, channel 6",
        "time,CSI (I/Q)",
    ],
)
def test_words_above_the_rows_do_not_outweigh_them(read, title, row):
    assert_clean(read([title, *map(row, FRAMES)]))


@pytest.mark.parametrize(
    "prefix",
    [
        lambda f: f"[{f.stamp_us / 1e6:.6f} 0.020000] ",  # grabserial
        lambda f: f"[{f.stamp_us / 1e6:12.6f}] ",
        lambda f: f"{1_720_000_000 + f.stamp_us / 1e6:.6f} ",  # ts
        lambda f: host_time(f, "%H:%M:%S.%f -> "),
        lambda f: host_time(f, "%H:%M:%S.%f\t"),
        lambda f: host_time(f, "[%Y-%m-%d %H:%M:%S.%f] "),
        lambda f: host_time(f, "%Y-%m-%d %H:%M:%S,%f")[:-3] + " - INFO - ",
    ],
)
@pytest.mark.parametrize(
    "row",
    [
        logs.bare,
        lambda f: f"{f.stamp_us // 1000},{f.joined()}",
        lambda f: f"{f.stamp_us // 1000 - 5000},-61,[{f.joined(' ')}]",
        lambda f: f"{f.stamp_us / 1e6},{f.joined()}",
        lambda f: f"{f.joined()},{f.stamp_us}",
    ],
)
def test_a_rows_own_time_wins_over_a_terminals(read, row, prefix):
    assert_clean(read(prefix(f._replace(stamp_us=2 * f.stamp_us)) + row(f) for f in FRAMES))
    assert_clean(read(prefix(f) + f.joined() for f in FRAMES))


def test_a_terminals_time_before_a_row_with_tabs(read):
    rows = [f"{f.stamp_us // 1000},{f.joined()}".replace(",", "\t") for f in FRAMES]
    assert_clean(read(f"12:00:{i / 50:06.3f} {row}" for i, row in enumerate(rows)))


def test_the_start_of_summer_time_is_no_gap(read):
    times = [f"01:59:{59.8 + t:.2f}+01:00" for t in T[:20]]
    times += [f"03:00:{t:05.2f}+02:00" for t in T[:20]]
    assert_clean(read(f"2026-03-29T{at},{f.joined()}" for at, f in zip(times, FRAMES, strict=True)))


@pytest.mark.parametrize(
    "stamp",
    [
        lambda f: 739_000 + f.stamp_us / 86_400e6,
        lambda f: 638 * 10**15 + 10 * f.stamp_us,
        lambda f: host_time(f, "%Y%m%d%H%M%S.%f")[:-3],
    ],
    ids=["MATLAB", ".NET", "a date in digits"],
)
def test_times_that_are_large_numbers(read, stamp):
    capture = read(["time,csi", *(f"{stamp(f)},{f.values}" for f in FRAMES)])
    np.testing.assert_allclose(capture.t, T, atol=0.008)


def test_a_clock_of_milliseconds_wraps(read):
    rows = (f"{(10 * i - 200) % 2**32},{f.joined(' ')}" for i, f in enumerate(FRAMES))
    assert_clean(read(["millis,csi", *rows]))


@pytest.mark.parametrize("lines", [20, 50, 63])
def test_lines_of_other_numbers_at_the_start_cost_no_row(read, lines):
    capture = read(["1, 2, 3"] * lines + ORIGINALS["bare"])
    np.testing.assert_array_equal(capture.csi[:, 0], CSI)
    assert sum(capture.rejected.values()) == lines


@pytest.mark.parametrize("original", ORIGINALS)
@pytest.mark.parametrize("header", ["infer", None])
def test_two_trips_through_pandas(read, original, header):
    pandas = pytest.importorskip("pandas")
    text = logs.text(ORIGINALS[original]).decode()
    once = pandas.read_csv(io.StringIO(text), header=header).to_csv()
    assert_clean(read(once.encode()))
    if (original, header) != ("bare", "infer"):  # there, "Unnamed: 0" lands in a row of data
        assert_clean(read(pandas.read_csv(io.StringIO(once)).to_csv().encode()))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([logs.esp_csi(f)[:-60] for f in FRAMES], "40 x cut row"),
        ([logs.esp_csi(f._replace(values=f.values[:-2])) for f in FRAMES], "number of values"),
        ([f"0:{f.mac.upper()}:{f.stamp_us}:" for f in FRAMES], "Wi-ESP"),
        ([f"{f.stamp_us}," + "7," * 70 + "-3," * 70 for f in FRAMES], "which columns"),
        (["t,real,imag", *(f"{f.stamp_us},{f.values},{f.values}" for f in FRAMES)], "separate"),
        ([json.dumps({"csi": [f.values for f in FRAMES] * 30})], "JSON Lines"),
        (["name,age", "Ada,36"], "no CSI"),
    ],
)
def test_an_unreadable_log_says_why(read, rows, cause):
    with pytest.raises(WibreathError, match=f"recording: .*{cause}"):
        read(rows)
