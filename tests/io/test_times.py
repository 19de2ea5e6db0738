"""A guess about time must give a believable packet rate throughout."""

import io
from datetime import datetime, timedelta

import numpy as np
import pytest

import esp32_logs as logs
import live_rig as rig
import wibreath
from wibreath import WibreathError

CSI = logs.channel(1500)
VALUES = [f'"{row}"' for row in logs.block(CSI).tolist()]


def times(rate_hz, count=1500):
    jitter = np.random.default_rng(0).uniform(0, 0.2, count)
    return ((np.arange(count) + jitter - jitter[0]) / rate_hz).round(3)


def log(header, stamps):
    return [f"{header},csi" * bool(header), *map("{},{}".format, stamps, VALUES)]


def ms(date):
    return date.microsecond // 1000


def epoch(date):
    return (date - datetime(1970, 1, 1)) // timedelta(seconds=1)


def uptime_us(date):
    return (date - datetime(2026, 3, 4, 22, 59, 50, 290_000)) // timedelta(microseconds=1)


SPELLINGS = {
    "date and millis": ("time,millis", lambda d: f"{d:%F %T},{ms(d)}"),
    "clock and usec": ("time,usec", lambda d: f"{d:%T},{d.microsecond}"),
    "parts first": ("ms,rssi,timestamp", lambda d: f"{ms(d)},-50,{epoch(d)}"),
    "parts without a unit": ("time,frac", lambda d: f"{epoch(d)},{1000 * d.microsecond}"),
    "parts without a name": ("", lambda d: f"{epoch(d)},{d.microsecond}"),
    "uptime, not parts": ("date,clock", lambda d: f"{d:%F %T},{uptime_us(d)}"),
    "uptime in ms": ("time,millis", lambda d: f"{d:%T},{uptime_us(d) // 1000}"),
    "uptime after a constant": ("start_time,time", lambda d: f"1720000000,{uptime_us(d)}"),
    "seconds of the minute": ("sec,msec", lambda d: f"{d.second},{ms(d)}"),
    "digits and parts": ("time,ms", lambda d: f"{d:%H%M%S},{ms(d)}"),
    "no zeros, ms": ("time", lambda d: f"{epoch(d)}.{ms(d)}"),
    "no zeros, us": ("time", lambda d: f"{epoch(d)}.{d.microsecond}"),
    "no zeros, clock": ("time", lambda d: f"{d:%T}.{ms(d)}"),
    "no zeros, zone": ("time", lambda d: f"{d:%FT%T}.{ms(d)}+01:00"),
    "no zeros, colon": ("time", lambda d: f"{d.hour}:{d:%M:%S}:{ms(d)}"),
    "no trailing zeros": ("time", lambda d: epoch(d) + ms(d) / 1000),
    "digits": ("time", lambda d: f"{d:%H%M%S.%f}"),
    "digits without a point": ("time", lambda d: f"{d:%H%M%S%f}"[:-3]),
    "digits to the microsecond": ("time", lambda d: f"{d:%H%M%S%f}"),
    "digits after a short date": ("time", lambda d: f"{d:%y%m%d%H%M%S.%f}"[:-3]),
    "digits, no zeros": ("time", lambda d: f"{d:%H%M%S}.{ms(d)}"),
    "Unix days": ("time", lambda d: (epoch(d) + ms(d) / 1000) / 86_400),
    "Julian days": ("time", lambda d: 2_440_587.5 + (epoch(d) + ms(d) / 1000) / 86_400),
    "a wrong name": ("time_ns", lambda d: epoch(d) % 10**6 * 1000 + ms(d)),
}


def spelled(name, t, start=datetime(2026, 3, 4, 22, 59, 50, 300_000)):
    header, spell = SPELLINGS[name]
    return log(header, (spell(start + timedelta(seconds=at)) for at in t))


@pytest.mark.parametrize("rate_hz", [20, 100])
@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_times(read, name, rate_hz):
    capture = read(spelled(name, t := times(rate_hz)))
    assert not capture.rejected and not capture.breaks
    np.testing.assert_allclose(capture.t, t, atol=3e-4)


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_live_source_finds_the_spelling_however_its_bytes_are_cut(name):
    data = logs.text(spelled(name, t := times(50)))
    whole = logs.decode([data])
    assert logs.decode(data[at : at + 20_000] for at in range(0, len(data), 20_000)) == whole
    (packets,) = whole[0].values()
    np.testing.assert_allclose(
        np.diff([own[0] for own in packets[-400:]]), np.diff(t[-400:]), atol=3e-4
    )


def test_digits_pass_midnight(read):
    capture = read(spelled("digits", t := times(20), datetime(2026, 3, 4, 23, 59, 30)))
    np.testing.assert_allclose(capture.t, t, atol=1e-6)


def test_seconds_that_only_look_like_digits_keep_their_gap(read):
    t = times(100) + 47 * (np.arange(1500) >= 700)
    np.testing.assert_allclose(read(log("time", (150 + t).round(3))).t, t, atol=1e-6)


def test_tenths_have_lost_no_zeros(read):
    t = np.arange(1500) / 10 + 4.2 * (np.arange(1500) > 700)
    np.testing.assert_allclose(read(log("time", t.round(1))).t, t, atol=1e-6)


def buffered(rows, apart_s, ticks_per_s):
    t = 500 + times(20)
    t[:rows] = t[rows] - apart_s * np.arange(rows, 0, -1)
    return log("time", (t * ticks_per_s).round().astype(int)), t


@pytest.mark.parametrize(
    ("rows", "apart_s", "ticks_per_s"),
    [(50, 2e-4, 1e6), (600, 3e-5, 1e6), (200, 1e-5, 1e9), (100, 3e-4, 1e3)],
)
def test_a_burst_at_the_start_does_not_choose_the_unit(read, rows, apart_s, ticks_per_s):
    lines, t = buffered(rows, apart_s, ticks_per_s)
    capture = read(lines)
    assert len(capture) >= 1500 - rows and not capture.breaks
    np.testing.assert_allclose(np.diff(capture.t[-800:]), np.diff(t[-800:]), atol=1e-5)


def test_a_port_and_a_socket_recover_from_a_burst(tmp_path):
    packets, address = (
        [f"{row}\n".encode() for row in buffered(50, 2e-4, 1e6)[0]],
        rig.free_udp_address(),
    )
    with rig.Board(tmp_path / "port") as board, rig.Listener(board.address, address) as listener:
        board.send(packets)
        rig.send_udp(address, packets)
    for source in (board.address, "127.0.0.1/link"):
        assert 69 <= listener.readings(source)[-1]["t"] <= 76


def npz(**arrays):
    np.savez(file := io.BytesIO(), csi=CSI, **arrays)
    return file.getvalue()


@pytest.mark.parametrize("name", ["t", "timestamp"])
@pytest.mark.parametrize(
    "spell",
    [
        lambda t: 740_045.96 + t / 86_400,
        lambda t: 46_085.5 + t / 86_400,
        lambda t: 231_000 + (t + 20) // 60 * 100 + (t + 20) % 60,
    ],
    ids=["MATLAB", "spreadsheet", "digits"],
)
def test_an_array_is_judged_as_a_column_is(read, name, spell):
    np.testing.assert_allclose(read(npz(**{name: spell(times(20))})).t, times(20), atol=1e-4)


@pytest.mark.parametrize(
    "content",
    [
        npz(t=times(20) / 86_400),
        npz(t=times(20) / 3600),
        npz(millis=1000 * times(20) % 1000),
        npz(duration_ms=1),
        log("time", times(20) / 86_400),
        log("time", 1.7e9 + times(20) / 1e4),
    ],
    ids=["days", "hours", "parts alone", "duration", "days in text", "one burst"],
)
def test_an_impossible_rate_is_refused_and_the_flag_helps(read, content):
    with pytest.raises(WibreathError, match="--rate"):
        read(content)
    assert read(content, rate_hz=20).duration_s == pytest.approx(1499 / 20)


def test_a_wrong_unit_is_refused_with_the_right_one(save):
    path = save(log("time", (1000 * times(20)).round()))
    with pytest.raises(WibreathError, match="--time-unit ms"):
        wibreath.read(path, time_unit="ns")
    assert wibreath.read(path, time_unit="ms").duration_s == pytest.approx(75, abs=0.1)


@pytest.mark.filterwarnings("error")
def test_one_row_with_parts_is_read(read):
    assert len(read(spelled("parts without a unit", [0.0]))) == 1
