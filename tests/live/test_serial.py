"""Over real pseudo-terminals."""

import errno
import fcntl
import gzip
import json
import os
import signal
import struct
import subprocess
import termios
import time
from types import SimpleNamespace

import pytest
import serial

import live_rig as rig
from wibreath import WibreathError
from wibreath.io.esp32 import wire
from wibreath.live import Hub, Sensor, discovery
from wibreath.live.serial_port import SerialSource

BOOT_TEXT = b"ets Jul 29 2019\r\n\xe0\x80\x00\x1b[0;32mI (29) boot: ESP-IDF v5.3\x1b[0m\r\n"
TRANSMITTER = b"wibreath: role=transmitter uplink=uart channel=6 pair=2 settings=0000002a\r\n"


@pytest.fixture
def board(tmp_path):
    with rig.Board(tmp_path / "ttyUSB0") as plugged:
        yield plugged


def test_a_log_played_at_once_gives_what_analyze_gives(tmp_path, board):
    expected = rig.analyzed(tmp_path, rig.rows())
    with rig.Command(tmp_path, "monitor", board.address, "--json") as monitor:
        board.send(rig.rows())
        assert monitor.end(signal.SIGINT) == 0
    assert rig.unnamed(monitor.readings()[: len(expected)]) == rig.unnamed(expected)
    assert expected[-1]["rate_bpm"] == pytest.approx(15, abs=1)
    assert {reading["source"] for reading in monitor.readings()} == {board.address}


@pytest.mark.parametrize("name", ["pulse/resp_6rpm", "armenta/*"])
def test_a_real_log_gives_what_analyze_gives(tmp_path, board, recordings, name):
    path = min((recordings / "esp32").glob(f"{name}.*.gz"))
    rows = gzip.decompress(path.read_bytes()).splitlines(keepends=True)[:5000]
    expected = rig.analyzed(tmp_path, rows)
    with rig.Listener(board.address) as listener:
        board.send(rows)
    assert len(expected) > 30
    assert rig.unnamed(listener.readings()[: len(expected)]) == rig.unnamed(expected)


def test_a_log_played_in_real_time_gives_each_reading_as_it_falls_due(tmp_path, board):
    rows = rig.rows()
    with rig.Listener(board.address) as listener:
        board.send(rows[:-125])
        for row in rows[-125:]:
            board.send([row])
            time.sleep(0.02)
        expected = rig.analyzed(tmp_path, rows)
        rig.wait_for(lambda: len(listener.updates) >= len(expected))
    assert rig.unnamed(listener.readings()[: len(expected)]) == rig.unnamed(expected)


@pytest.mark.parametrize("packets", [rig.frames, rig.rows])
def test_a_late_start_and_log_text_cost_no_whole_packet(tmp_path, board, packets):
    first, *rest = packets()
    noisy = [data + b"W (512) wifi: beacon\r\n" * (n % 100 == 0) for n, data in enumerate(rest)]
    board.send([first[70:], rest[0]])  # Before anyone listens.
    with rig.Listener(board.address) as listener:
        board.send(noisy[1:])
    expected = rig.analyzed(tmp_path, rest)
    assert rig.unnamed(listener.readings()[: len(expected)]) == rig.unnamed(expected)


def test_silence_shows_as_no_data_and_a_rebooted_board_carries_on(board):
    with rig.Listener(board.address) as listener:
        board.send(rig.frames(35))
        silence = listener.wait_for("no_data")
        assert 2 <= silence["t"] - 35 <= 3
        assert silence["rate_bpm"] is None
        board.send([BOOT_TEXT, *rig.frames(35, rate_bpm=10)])
        recovered = listener.wait_for("breathing", after_t=68)
    assert recovered["rate_bpm"] == pytest.approx(10, abs=1)
    assert [r["t"] for r in listener.readings()] == list(range(1, len(listener.updates) + 1))
    assert listener.updates[int(silence["t"]) - 1].health.quality == 0


def test_an_unplugged_board_is_found_again(board, caplog):
    with rig.Listener(board.address) as listener:
        board.send(rig.rows(5))
        listener.wait_for("warming_up", after_t=3)
        board.unplug()
        listener.wait_for("no_data")
        board.plug()
        board.send([BOOT_TEXT, *rig.rows(35)])
        assert listener.wait_for("breathing", after_t=38)["rate_bpm"] == pytest.approx(15, abs=1)
    assert "disconnected" in caplog.text


def test_a_pseudo_terminal_that_became_a_login_is_left_alone(board, caplog):
    source = SerialSource(board.address)
    with rig.Board(board.link.with_name("login")) as login:
        claim = f"exec sleep 30 <>{login.address}"
        with subprocess.Popen(["sh", "-c", claim], start_new_session=True) as shell:
            rig.wait_for(lambda: os.tcgetpgrp(login.master) == shell.pid)
            board.unplug()
            board.link.symlink_to(login.address)
            login.send([b"private\n"])
            time.sleep(0.8)
            source.close()
            shell.kill()
    assert "disconnected" in caplog.text
    assert not source.take()[0]


def test_a_named_sensor_is_waited_for_and_keeps_its_name_when_the_board_is_swapped(board):
    link = board.link
    board.unplug()
    link.symlink_to(link.with_name("absent"))
    with rig.Listener(Sensor(board.address, name="cot")) as listener:
        link.unlink()
        board.plug()
        board.send(rig.frames(5))
        listener.wait_for("no_data")
        board.send(rig.frames(35, seed=1))
        listener.wait_for("breathing")
    assert {reading["source"] for reading in listener.readings()} == {"cot"}
    times = [reading["t"] for reading in listener.readings()]
    assert times == sorted(set(times))


def test_a_passing_sender_does_not_keep_the_name_of_a_sensor_that_comes_back(board):
    own = rig.rows()
    stray = [row.replace(b"1a:00:", b"de:ad:") for row in rig.rows(3, seed=1)]
    with rig.Listener(Sensor(board.address, name="cot")) as listener:
        board.send(own[:150])
        listener.wait_for("no_data")
        board.send(stray)
        listener.wait_for("warming_up", after_t=6)
        board.send(own[150:])
    assert {reading["source"] for reading in listener.readings()} == {"cot"}
    assert listener.readings()[-1]["rate_bpm"] == pytest.approx(15, abs=1)
    assert [r["t"] for r in listener.readings()] == list(range(1, len(listener.updates) + 1))


def test_a_link_that_is_just_forming_is_not_called_missing(board, monkeypatch):
    monkeypatch.setattr("wibreath.live.feeds.START_PATIENCE_S", 1)
    with Hub([board.address]) as hub:
        (feed,) = hub.feeds
        rig.wait_for(lambda: feed.overdue)
        board.send(rig.rows(2)[:1])
        rig.wait_for(lambda: feed.poll() or feed.received_bytes)
        assert not feed.overdue


def test_a_named_port_that_is_absent_is_not_called_quiet(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("wibreath.live.feeds.START_PATIENCE_S", 0)
    (tmp_path / "tty").symlink_to("absent")
    with rig.Listener(Sensor(str(tmp_path / "tty"), name="cot")) as listener:
        listener.wait_for("no_data", after_t=-1)
    assert "cot: the port cannot be opened" in caplog.text


def test_a_receiver_that_hears_nothing_says_so(board, caplog, monkeypatch):
    monkeypatch.setattr("wibreath.live.feeds.START_PATIENCE_S", 0.5)
    board.send([wire.encode(wire.StatusFrame(bytes(6), 9, 0, 0, 100, 3, 6, 0))])
    with rig.Listener(board.address) as listener:
        listener.wait_for("no_data", after_t=-1)
    assert "hears no transmitter" in caplog.text
    assert "channel 6" in caplog.text


@pytest.mark.parametrize("baud", [2_000_000, 1_152_000])
def test_the_baud_rate_is_found(board, monkeypatch, baud):
    monkeypatch.setattr("wibreath.live.serial_port._BAUD_TRIAL_S", 0.1)
    source = SerialSource(board.address)

    def speak():
        tuned = termios.tcgetattr(board.master)[4] == getattr(termios, f"B{baud}")
        board.send(rig.rows(2)[:1] if tuned else [b"\x80\x00\xf8\xfe" * 9])
        return source.recognised

    rig.wait_for(speak)
    source.close()
    assert source.baud == baud


def test_a_given_baud_rate_and_one_that_gives_readable_text_are_kept(tmp_path, board, monkeypatch):
    monkeypatch.setattr("wibreath.live.serial_port._BAUD_TRIAL_S", 0.05)
    with rig.Board(tmp_path / "other") as other:
        told, talking = SerialSource(board.address, 115_200), SerialSource(other.address)
        for _ in range(10):
            board.send([b"\x80\x00\xf8"])
            other.send([b"W (900) wifi: still joining the router\r\n"])
            time.sleep(0.03)
        told.close()
        talking.close()
    assert (told.baud, talking.baud) == (115_200, 921_600)


def test_opening_a_port_never_asserts_rts_alone(board, monkeypatch):
    """That is what resets a board. A pseudo-terminal has no such lines, so they are kept here."""
    history = [termios.TIOCM_DTR | termios.TIOCM_RTS]  # As Linux leaves them on opening.

    def ioctl(_, request, argument):
        (bits,) = struct.unpack("I", argument)
        history.append(history[-1] | bits if request == termios.TIOCMBIS else history[-1] & ~bits)

    monkeypatch.setattr(
        serial.serialposix, "fcntl", SimpleNamespace(**vars(fcntl) | {"ioctl": ioctl})
    )
    SerialSource(board.address).close()
    assert termios.TIOCM_RTS not in history
    assert history[-1] == 0


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (TRANSMITTER, "this is the transmitter, on channel 6 as pair 2"),
        (TRANSMITTER[:-2] + b" problem=invalid pair\r\n", "reports: invalid pair; `wibreath flash"),
        (
            b"wibreath: role=receiver uplink=usb channel=11 pair=0 settings=missing\r\n",
            "over its native USB connector (it has no stored settings)",
        ),
    ],
)
def test_a_board_that_only_reports_is_explained(cli, board, line, advice):
    board.send([BOOT_TEXT, line, line[:30]])
    result = cli("doctor", board.address, "--seconds", 0.1)
    assert result.exit_code == 1
    assert advice in result.output


def test_status_lines_between_frames_cost_nothing(cli, board):
    line = TRANSMITTER.replace(b"transmitter", b"receiver")
    board.send([line, *rig.frames(2)[:5], line, *rig.frames(2)[5:10]])
    report = json.loads(cli("doctor", board.address, "--seconds", 0.1, "--json").stdout)
    assert (report["links"][0]["packets"], report["rejected"]) == (10, {})


def test_the_doctor_tells_why_a_working_board_restarted(cli, board):
    line = TRANSMITTER.replace(b"transmitter", b"receiver").replace(b"\r", b" restart=brownout\r")
    board.send([*rig.frames(2)[:5], line, *rig.frames(2)[5:10]])
    assert "its supply voltage fell" in cli("doctor", board.address, "--seconds", 0.1).stdout


def test_the_port_is_found_among_others(tmp_path, board, monkeypatch):
    with rig.Board(tmp_path / "transmitter") as mute, rig.Board(tmp_path / "stick") as stick:
        ports = [
            SimpleNamespace(device=port.address, vid=0x10C4, manufacturer="", product=product)
            for port, product in ((mute, "CP2102"), (board, "CP2102"), (stick, "Zigbee 3.0 Dongle"))
        ]
        monkeypatch.setattr(discovery.list_ports, "comports", lambda: ports)
        monkeypatch.setattr(discovery, "_GRACE_S", 0.1)
        mute.send([TRANSMITTER])
        stick.send(rig.frames(2)[:5])
        board.send(rig.frames(2)[:5])
        with rig.Listener("auto") as listener:
            board.send(rig.frames(2)[5:])
    assert [feed.name for feed in listener.hub.feeds] == [board.address]
    assert listener.readings(board.address)[0]["t"] == 1


def test_finding_only_boards_without_packets_says_what_each_is(cli, tmp_path, board, monkeypatch):
    with rig.Board(tmp_path / "other") as other:
        ports = [
            SimpleNamespace(device=port.address, vid=0x303A, manufacturer="", product="")
            for port in (board, other)
        ]
        monkeypatch.setattr(discovery.list_ports, "comports", lambda: ports)
        monkeypatch.setattr(discovery, "_SEARCH_S", 0.1)
        board.send([TRANSMITTER])
        result = cli("monitor")
    assert f"{board.address}: this is the transmitter" in result.output
    assert f"{other.address}: no packets" in result.output


def test_finding_no_port_is_an_error(cli, monkeypatch):
    monkeypatch.setattr(discovery.list_ports, "comports", list)
    result = cli("monitor")
    assert result.exit_code == 1
    assert "found no ESP32" in result.output


def test_a_busy_port_gets_its_cure(board):
    busy = pytest.raises(WibreathError, match=f"another program.*fuser -v {board.address}")
    with serial.Serial(board.address, exclusive=True), busy, Hub([board.address]):
        pass


def test_a_missing_permission_gets_its_cure(board, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")  # Root is never refused.

    monkeypatch.setattr("serial.serialposix.os", SimpleNamespace(**{**vars(os), "open": refuse}))
    with pytest.raises(WibreathError, match="usermod -aG"), Hub([board.address]):
        pass


def test_reading_goes_on_while_nothing_is_processed(tmp_path, board):
    with Hub([board.address]) as hub:
        board.send(rig.rows())  # Far more than the terminal holds.
        hub.stop()
        readings = [update.reading.to_dict() for update in rig.updates(hub)]
    expected = rig.analyzed(tmp_path, rig.rows())
    assert rig.unnamed(readings[: len(expected)]) == rig.unnamed(expected)


def test_a_program_that_outruns_the_backlog_waits_and_loses_nothing(tmp_path, board, monkeypatch):
    monkeypatch.setattr(SerialSource, "backlog_bytes", 200_000)
    with rig.Listener(board.address) as listener:
        board.send(rig.rows())
    expected = rig.analyzed(tmp_path, rig.rows())
    assert rig.unnamed(listener.readings()[: len(expected)]) == rig.unnamed(expected)
    assert listener.hub.feeds[0].dropped == 0
