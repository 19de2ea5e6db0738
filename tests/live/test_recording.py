import gzip
import json
import resource
import signal
from datetime import datetime

import numpy as np
import pytest

import live_rig as rig
import wibreath
from wibreath.io.formats import recording
from wibreath.io.packets import Context
from wibreath.io.source import Files


def write(path, chunks):
    recorder = recording.Recorder(path)
    recorder.write(chunks)
    recorder.close()
    return path


def chunks_in(path):
    blocks = (b for file in Files(path, Context()) for b in recording.read_chunks(file, Context()))
    return [chunk for block in blocks for chunk in block]


def limit_files_to(size):
    """To a writer this is a full disk."""
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@pytest.fixture
def board(tmp_path):
    with rig.Board(tmp_path / "tty") as plugged:
        yield plugged


@pytest.fixture
def night(tmp_path):
    return write(tmp_path / "night.wbr", rig.chunks(rig.timed_frames(), "10.0.0.5:4000"))


def test_record_keeps_every_byte_and_analyzes_as_the_log_does(tmp_path, board, cli):
    path = tmp_path / "night.wbr"
    with rig.Command(tmp_path, "record", board.address, path) as record:
        board.send(rig.rows())
        assert record.end(signal.SIGTERM) == 0
    assert f"Saved {len(rig.rows())} packets" in record.stderr
    assert b"".join(chunk.data for chunk in chunks_in(path)) == b"".join(rig.rows())
    readings = map(json.loads, cli("analyze", path, "--json").stdout.splitlines())
    assert rig.unnamed(readings) == rig.unnamed(rig.analyzed(tmp_path, rig.rows()))
    info = json.loads(cli("info", path, "--json").stdout)
    assert (info["format"], info["packets"]) == ("wibreath", len(rig.rows()))


def test_what_monitor_records_replays_as_it_ran_across_a_reboot(tmp_path):
    address, path = rig.free_udp_address(), tmp_path / "night.wbr"
    with rig.Listener(address, record=path) as listener:
        rig.send_udp(address, rig.frames(5))
        listener.wait_for("no_data")
        rig.send_udp(address, rig.frames(35))
    replayed = [reading.to_dict() for reading in wibreath.analyze(wibreath.read(path))]
    assert replayed[-1]["state"] == "breathing"
    assert replayed[-20:] == listener.readings()[: len(replayed)][-20:]


def test_both_clocks_and_the_sender_are_kept(night):
    assert chunks_in(night) == rig.chunks(rig.timed_frames(), "10.0.0.5:4000")


def test_a_report_dates_each_link_by_its_own_first_packet(tmp_path, cli):
    early, late = (rig.timed_frames(25, seed=seed) for seed in (1, 2))
    chunks = rig.chunks(early, "10.0.0.5:4000") + rig.chunks(late, "10.0.0.6:4000", start_s=3700.0)
    page = cli("report", write(tmp_path / "two.wbr", chunks), "-o", "-").stdout
    assert f"{datetime.fromtimestamp(1.7e9 + 3725):%H:%M} " in page.partition("<article>")[0]


def test_it_streams_in_pieces_and_may_be_gzipped(night):
    packed = night.with_suffix(".gz")
    packed.write_bytes(gzip.compress(night.read_bytes(), 1))
    pieces = list(wibreath.stream(packed))
    assert max(piece.duration_s for piece in pieces) < 3
    np.testing.assert_array_equal(np.concatenate([p.t for p in pieces]), wibreath.read(night).t)


def test_two_ports_with_one_transmitter_stay_apart(tmp_path):
    chunks = [
        rig.Chunk(port, "", 100.0, 0.0, row)
        for pair in zip(rig.rows(3), rig.rows(3, seed=1), strict=False)
        for port, row in zip(("/dev/ttyUSB0", "/dev/ttyUSB1"), pair, strict=True)
    ]
    names = {piece.source for piece in wibreath.stream(write(tmp_path / "two.wbr", chunks))}
    assert names == {"1a:00:00:00:00:00", "ttyUSB1/1a:00:00:00:00:00"}


@pytest.mark.parametrize("cut", [1, 100, 210])
def test_a_cut_file_lacks_only_its_last_packet(night, cut):
    whole = wibreath.read(night)
    night.write_bytes(night.read_bytes()[:-cut])
    short = wibreath.read(night)
    np.testing.assert_array_equal(short.csi, whole.csi[:-1])
    assert short.rejected == {"damaged entry": 1}


def test_damage_in_the_middle_costs_only_what_it_touches(night):
    whole, data = wibreath.read(night), bytearray(night.read_bytes())
    for at in (5000, (1 << 18) - 100):
        data[at : at + 300] = b"\xff" * 300
    night.write_bytes(data + bytes(4096))
    damaged = wibreath.read(night)
    assert len(whole) - 6 <= len(damaged) < len(whole)
    assert damaged.t[-1] == whole.t[-1]


def test_a_later_version_is_refused_by_name(night):
    night.write_bytes(night.read_bytes().replace(b"\r\n\x01", b"\r\n\x02", 1))
    with pytest.raises(wibreath.WibreathError, match=r"night\.wbr.*version 2"):
        wibreath.read(night)


def test_a_killed_recorder_has_written_what_arrived(tmp_path, board):
    path, rows = tmp_path / "night.wbr", rig.rows(5)
    with rig.Command(tmp_path, "record", board.address, path) as record:
        board.send(rows)
        rig.wait_for(lambda: path.exists() and path.read_bytes().endswith(rows[-1][-9:]))
        assert record.end(signal.SIGKILL) == -signal.SIGKILL
    assert len(wibreath.read(path)) == len(rows)


def test_a_full_disk_ends_record_with_a_readable_file(tmp_path):
    address, path = rig.free_udp_address(), tmp_path / "night.wbr"
    with rig.Command(
        tmp_path, "record", address, path, preexec_fn=limit_files_to(99_999)
    ) as record:
        rig.send_udp(address, rig.frames(20))
        assert record.process.wait(rig.PATIENCE_S) == 1
    assert "night.wbr: File too large" in record.stderr
    assert "Traceback" not in record.stderr
    assert len(wibreath.read(path)) > 350


def test_a_full_disk_does_not_end_monitor(tmp_path, board):
    path = tmp_path / "night.wbr"
    arguments = ("monitor", board.address, "--json", "--record", path)
    with rig.Command(tmp_path, *arguments, preexec_fn=limit_files_to(99_999)) as monitor:
        board.send(rig.frames())
        assert monitor.end() == 0
    assert "sensing goes on" in monitor.stderr
    assert monitor.readings()[38]["state"] == "breathing"
    assert len(wibreath.read(path)) > 350


def test_a_recording_resumes_when_there_is_room_again(tmp_path, board):
    path, frames = tmp_path / "night.wbr", rig.frames()
    unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
    with rig.Command(tmp_path, "monitor", board.address, "--json", "--record", path) as monitor:
        resource.prlimit(monitor.process.pid, resource.RLIMIT_FSIZE, (50_001, unlimited[1]))
        board.send(frames[:600])
        rig.wait_for(lambda: "sensing goes on" in monitor.stderr)
        resource.prlimit(monitor.process.pid, resource.RLIMIT_FSIZE, unlimited)
        board.send(frames[600:])
        assert monitor.end() == 0
    assert "recording again" in monitor.stderr
    capture = wibreath.read(path)
    assert capture.duration_s == pytest.approx(40, abs=0.1) and len(capture) > 1500


@pytest.mark.parametrize("command", [("record",), ("monitor",)])
def test_nothing_is_overwritten_unasked(cli, board, night, command):
    before = night.read_bytes()
    result = cli(*command, board.address, *(["--record"] if "monitor" in command else []), night)
    assert result.exit_code == 1
    assert "--overwrite" in result.output
    assert night.read_bytes() == before


def test_overwriting_can_be_asked_for_and_silence_is_explained(cli, board, night):
    result = cli("record", board.address, night, "--overwrite", "--seconds", 0.1)
    assert result.exit_code == 0
    assert "nothing has arrived" in result.output
    assert chunks_in(night) == []


def test_a_source_that_cannot_be_opened_leaves_no_file(cli, tmp_path):
    assert cli("record", tmp_path / "absent", tmp_path / "night.wbr").exit_code == 1
    assert not (tmp_path / "night.wbr").exists()


def test_a_monitor_that_cannot_start_leaves_the_recording_alone(cli, board, night):
    before, bad_history = night.read_bytes(), night / "history.db"
    result = cli("monitor", board.address, "--record", night, "--overwrite", "--db", bad_history)
    assert result.exit_code == 1
    assert night.read_bytes() == before


def test_a_log_can_be_recorded_but_a_recording_cannot(cli, tmp_path, night):
    log, copy = tmp_path / "log.csv.gz", tmp_path / "copy.wbr"
    log.write_bytes(gzip.compress(b"".join(rig.rows(5)), 1))
    assert "not a port's log" in cli("record", night, copy).output
    assert "its own source" in cli("record", log, log, "--overwrite").output
    assert cli("record", log, copy).exit_code == 0
    np.testing.assert_array_equal(wibreath.read(copy).csi, wibreath.read(log).csi)
