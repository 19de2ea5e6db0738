import csv
import gzip
import re

import numpy as np
import pytest

import wibreath

# From the notes in the recordings' manifest: packets and seconds.
ESP32_SAMPLES = {
    "c5-saved-by-pandas.csv.gz": (300, 3.4),
    "c6-17-columns.csv.gz": (1567, 30.0),
    "c6-spliced-lines.txt.gz": (2139, 21.4),
    "csi-tool-mixed-frames.csv.gz": (1148, 21.8),
    "esp-csi-25-columns.csv.gz": (1043, 117.6),
    "s3-own-header.csv.gz": (986, 31.6),
}


@pytest.mark.parametrize("name", ESP32_SAMPLES)
def test_esp32_samples(recordings, name):
    capture = wibreath.read(recordings / "formats/esp32" / name)
    assert (len(capture), capture.duration_s) == pytest.approx(ESP32_SAMPLES[name], abs=0.06)
    amplitude = np.abs(capture.csi[:, 0]).mean(axis=0)
    assert amplitude.min() > 0.15 * amplitude.mean(), "a null tone is left"


def test_binary_samples_agree_with_the_manifest(recordings):
    pytest.importorskip("csiread")
    with (recordings / "manifest.csv").open() as file:
        notes = {row["path"]: row["note"] for row in csv.DictReader(file)}
    pattern = re.compile(r"(\d+) packets, \d+ links, (\d+) tones")
    noted = {path: match for path, note in notes.items() if (match := pattern.search(note))}
    # The notes count one frame shape. We join streams that match, and find the AX200's own clock.
    more = {"log.all_csi.6.7.6.dat": 29, "picoscenes_ax200_example.csi": 700}
    narrow = {"example_43455c0.pcap": 128, "example_4366c0.pcap": 64}  # frames, in 80 MHz
    assert len(noted) == 15
    for path, match in noted.items():
        capture = wibreath.read(recordings / path)
        assert len(capture) == more.get(path.rpartition("/")[2], int(match[1])), path
        slots = narrow.get(path.rpartition("/")[2], int(match[2]))
        assert 0.8 * slots < capture.csi.shape[2] <= slots, path


def test_esp32_values_agree_with_csiread(recordings, save):
    csiread = pytest.importorskip("csiread")
    path = save(gzip.decompress((recordings / "esp32/pulse/mov_04.csv.gz").read_bytes()))
    theirs, ours = csiread.ESP32(str(path), if_report=False), wibreath.read(path)
    theirs.read()
    np.testing.assert_array_equal(ours.csi[:, 0], theirs.csi[:, np.r_[6:32, 33:59]])
    steps_us = np.diff(theirs.local_timestamp) % 2**32
    np.testing.assert_allclose(np.diff(ours.t), steps_us / 1e6, atol=1e-9)


def test_armenta_is_repaired(recordings):
    recording = wibreath.stream(recordings / "esp32/armenta/s1-10bpm.txt.gz")
    amplitude = np.abs(np.concatenate([piece.csi[:, 0] for piece in recording]))
    assert amplitude.shape == (8914, 51) and recording.repaired["newline translation"] > 4000
    shape = amplitude / amplitude.mean(axis=1, keepdims=True)
    assert np.abs(np.diff(shape, axis=0)).mean(axis=0).max() < 0.08
