"""Whatever is not used is counted, and whatever hides a sleeper is named."""

import json
import struct

import pytest

import esp32_logs as logs
import live_rig as rig
import wibreath
from wibreath.io.formats.recording import Recorder
from wibreath.live.checkup import check
from wibreath.live.feeds import SensorFeed
from wibreath.live.sensor import Sensor
from wibreath.live.serial_port import SerialSource
from wibreath.live.udp import UdpSource

FRAMES = logs.frames(logs.block(logs.channel(1200)), step_us=50_000)
SUMMARY = struct.pack("<IB55x", 0xC5110006, 2)
UNUSED = {
    "RuView": SUMMARY,
    "Nexmon is read only from pcap": b"\x11\x11\xce\x88" + bytes(270),
    "unknown datagram": bytes(range(40)),
    "line without CSI": b"heartbeat",
}


def recorded(folder, timed):
    recorder = Recorder(folder / "night.wbr")
    recorder.write(rig.chunks(sorted(timed), "10.0.0.5:4000"))
    recorder.close()
    return recorder.path


def saved(folder, lines):
    (folder / "night.csv").write_bytes(logs.text(lines))
    return folder / "night.csv"


@pytest.mark.parametrize("name", UNUSED)
def test_a_recording_without_csi_says_what_it_holds(cli, tmp_path, name):
    result = cli("analyze", recorded(tmp_path, [(n / 5, UNUSED[name]) for n in range(50)]))
    assert result.exit_code and name in result.stderr


@pytest.mark.parametrize("name", UNUSED)
def test_every_datagram_is_used_or_counted(tmp_path, name):
    timed = [(t, rig.ruview(frame)) for t, frame in rig.csi_frames(6)]
    timed += [(n / 5, UNUSED[name]) for n in range(30)]
    recording = wibreath.stream(recorded(tmp_path, timed))
    used, unused = sum(map(len, recording)), recording.rejected + recording.skipped
    assert used + unused.total() == len(timed) and all(name in cause for cause in unused)


@pytest.mark.parametrize(("node", "warns"), [(1, True), (2, False)])
def test_summaries_matter_only_from_a_node_without_raw_csi(cli, tmp_path, node, warns):
    timed = [(t, rig.ruview(frame, node)) for t, frame in rig.csi_frames(6)]
    output = cli(
        "analyze", recorded(tmp_path, timed + [(n / 20, SUMMARY) for n in range(120)])
    ).output
    assert ("sends no raw CSI" in output, "WARNING" in output) == (warns, warns)


@pytest.mark.parametrize("name", UNUSED)
def test_the_check_up_names_what_a_socket_hears(name):
    source = UdpSource(address := rig.free_udp_address())
    rig.send_udp(address, [UNUSED[name]] * 20)
    report = check(SensorFeed(source), Sensor(address), lambda: True)
    assert name in report.advice[0]
    assert sum(report.rejected.values()) + sum(report.skipped.values()) == 20


def test_the_check_up_counts_the_lines_on_a_port(tmp_path):
    with rig.Board(tmp_path / "port") as board:
        feed = SensorFeed(SerialSource(board.address))
        board.send([logs.text([logs.HEADER, *["I (29) wifi: connecting"] * 4])])
        report = check(feed, Sensor(board.address), lambda: feed.received_bytes > 0)
    assert "5 line without CSI" in report.advice[0]


@pytest.mark.parametrize("header", [logs.HEADER, "time;" + ";".join(f"amp_{n}" for n in range(52))])
def test_a_header_alone_is_named(cli, tmp_path, header):
    result = cli("analyze", saved(tmp_path, ["boot, 1", header, "I (29) wifi: connecting"]))
    assert "a header but no rows: check that the sender runs" in result.stderr


def test_lines_between_rows_are_counted_but_a_header_is_not(cli, tmp_path):
    rows = [logs.HEADER, *map(logs.esp_csi, FRAMES[:99])]
    rows[50:50] = ["W (900) wifi: beacon timeout", ""] * 3
    facts = json.loads(cli("info", saved(tmp_path, rows), "--json").stdout)
    assert (facts["skipped"], facts["rejected"]) == ({"line without CSI": 3}, {})


def from_other(is_other):
    return [f._replace(mac=logs.OTHER_MAC) if is_other(n) else f for n, f in enumerate(FRAMES)]


HIDDEN = {
    "short gaps": ([f for n, f in enumerate(FRAMES) if n % 52 < 20], "gaps"),
    "long gaps": ([f for n, f in enumerate(FRAMES) if n % 200 < 100], "gaps"),
    "roams once": (from_other(lambda n: n > 600), "access point"),
    "roams to and fro": (from_other(lambda n: n // 200 % 2), "access point"),
    "changes channel": (
        [f._replace(channel=1 + n // 400) for n, f in enumerate(FRAMES)],
        "channel",
    ),
}


@pytest.mark.parametrize("name", HIDDEN)
def test_the_summary_says_what_hides_the_sleeper(cli, tmp_path, name):
    frames, cause = HIDDEN[name]
    path = saved(tmp_path, map(logs.esp_csi, frames))
    for command, label in (("analyze", "WARNING"), ("doctor", "advice")):
        assert any(
            label in line and cause in line for line in cli(command, path).stdout.splitlines()
        )


@pytest.mark.parametrize("frames", [FRAMES[:500] + FRAMES[540:], from_other(lambda n: n % 2)])
def test_one_gap_or_two_steady_senders_are_no_warning(cli, tmp_path, frames):
    assert "WARNING" not in cli("analyze", saved(tmp_path, map(logs.esp_csi, frames))).output
