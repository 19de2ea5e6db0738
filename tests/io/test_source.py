import bz2
import gzip
import json
import tracemalloc
import zipfile

import numpy as np
import pytest

import esp32_logs as logs
import wibreath
from wibreath.io import source

CSI = logs.channel(200)
FRAMES = logs.frames(logs.block(CSI))
LOG = logs.text(map(logs.esp_csi, FRAMES))


def test_gzip_in_several_members(read):
    capture = read(gzip.compress(LOG[:9999]) + gzip.compress(LOG[9999:]))
    np.testing.assert_array_equal(capture.csi[:, 0], CSI)


def test_a_cut_gzip_file_gives_what_it_has(read):
    capture = read(gzip.compress(LOG)[:-3000])
    assert capture.rejected["cut gzip stream"] == 1 and 100 < len(capture) < 200
    np.testing.assert_array_equal(capture.csi[:, 0], CSI[: len(capture)])


@pytest.mark.parametrize("unit", [b"\0", b"7", b"\n", b"1,", LOG[: LOG.index(b"\n") + 1]])
def test_a_decompression_bomb_is_refused_early(save, unit, monkeypatch):
    monkeypatch.setattr(source, "MAX_UNUSABLE_BYTES", 1 << 20)
    recording = wibreath.stream(save(200 * gzip.compress(unit * (2**20 // len(unit)))))
    with pytest.raises(wibreath.WibreathError, match=r"no usable packet|every row was rejected"):
        list(recording)
    assert recording.progress < 0.9


def test_too_many_tones(read):
    with pytest.raises(wibreath.WibreathError, match="more than 8192 subcarriers"):
        read(f"{t},{[1, -1] * 9000}" for t in (10_000, 20_000))


@pytest.mark.parametrize(
    ("content", "cause"), [(b"", "empty"), (bz2.compress(LOG), "bzip2"), (b"\x89HDF\r\n", "HDF5")]
)
def test_other_files_are_named(read, content, cause):
    with pytest.raises(wibreath.WibreathError, match=f"recording: .*{cause}"):
        read(content)


@pytest.mark.parametrize("rate_hz", [0, -1, float("nan")])
def test_a_rate_must_be_positive(read, rate_hz):
    with pytest.raises(wibreath.WibreathError, match="positive"):
        read(LOG, rate_hz=rate_hz)


def test_streaming_holds_no_more_for_a_longer_log(save):
    rows = [logs.bare(frame).partition(",")[2] for frame in FRAMES]
    peaks = []
    for count in (30_000, 90_000):
        recording = wibreath.stream(save(f"{i / 100},{rows[i % 200]}" for i in range(count)))
        tracemalloc.start()
        assert sum(map(len, recording)) == count and recording.progress == 1
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_info_as_json_from_gzipped_standard_input(cli):
    other = [frame._replace(mac=logs.OTHER_MAC) for frame in FRAMES[:80]]
    log = LOG + logs.text(map(logs.esp_csi, other)) + LOG[:100]
    (line,) = cli("info", "-", "--json", stdin=gzip.compress(log)).stdout.splitlines()
    facts = json.loads(line)
    assert [(link["name"], link["packets"]) for link in facts.pop("links")] == [
        (logs.MAC, 200),
        (logs.OTHER_MAC, 80),
    ]
    assert facts == {
        "format": "esp-csi",
        "link": logs.MAC,
        "packets": 200,
        "duration_s": 1.99,
        "antennas": 1,
        "subcarriers": 52,
        "breaks": 0,
        "rejected": {"cut row": 1},
        "repaired": {},
    }


def test_info_as_text(cli, save):
    output = cli("info", save(LOG + LOG[:100])).output
    assert "200 in 2.0 s, 100.0 a second" in output and "1 x cut row" in output


def test_info_names_a_missing_file(cli, tmp_path):
    result = cli("info", tmp_path / "night.csv")
    assert result.exit_code == 1 and "night.csv: No such file" in result.output


def test_a_huge_array_header_is_refused_unread(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("csi.npy", b"\x93NUMPY\2\0" + b"\xff" * 4 + bytes(16 << 20))
    tracemalloc.start()
    with pytest.raises(wibreath.WibreathError, match="damaged"):
        wibreath.read(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 4 << 20
