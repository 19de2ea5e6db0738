import sys
from functools import cache, partial
from itertools import cycle, permutations

import numpy as np
import pytest

import binary_files as files
import wibreath
from esp32_logs import LLTF

# The format's name, what precedes the records, their writer, and their CSI's shape.
FORMATS = {
    "intel5300": (b"", files.intel, (3, 2, 30)),
    "atheros": (b"", files.atheros, (3, 2, 56)),
    "atheros, big-endian with a marker": (b"\xff", partial(files.atheros, order=">"), (2, 1, 114)),
    "feitcsi": (b"", files.feitcsi, (2, 2, 56)),
    "nexmon": (files.PCAP_HEADER, files.nexmon, (1, 1, 64)),
    "nexmon, first header": (
        files.PCAP_HEADER,
        partial(files.nexmon, magic=4 * b"\x11"),
        (1, 1, 64),
    ),
    "picoscenes, Intel 5300": (b"", files.picoscenes, (3, 1, 30)),
    "picoscenes, Atheros": (b"", partial(files.picoscenes, device=0x9300), (2, 2, 56)),
    "picoscenes, AX200": (b"", partial(files.picoscenes, device=0x2000), (2, 2, 56)),
    "picoscenes, USRP": (b"", partial(files.picoscenes, device=0x1234), (2, 2, 56)),
}


@cache
def sample(name):
    """The file's start, its records, and the CSI that they hold."""
    if name != "feitcsi":
        pytest.importorskip("csiread")
    start, write, shape = FORMATS[name]
    csi = files.random_csi(40, *shape)
    records = [write(packet, 7_000_000 + 20_000 * i) for i, packet in enumerate(csi)]
    return start, records, csi[:, :, 0, LLTF] if "nexmon" in name else csi[:, :, 0]


@pytest.mark.parametrize("name", FORMATS)
def test_the_first_stream_at_every_antenna(read, name):
    start, records, csi = sample(name)
    capture = read(start + b"".join(records))
    assert (capture.format, capture.rejected) == (name.partition(",")[0], {})
    np.testing.assert_array_equal(capture.csi, csi)
    np.testing.assert_allclose(capture.t, np.arange(40) / 50, atol=1e-6)
    if name in ("intel5300", "feitcsi"):  # They do not name the channel.
        assert capture.freq_hz is None
    else:
        assert capture.freq_hz.shape == csi.shape[2:] and (np.diff(capture.freq_hz) > 0).all()


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("at", [0, 20, 39])
@pytest.mark.parametrize(
    "damage",
    [
        lambda r: r[:-70],
        lambda r: r[150:],
        lambda r: 12 * b"\xfe" + r[12:],
        lambda r: bytes(len(r)),
    ],
    ids=["cut", "headless", "wild length", "zeroed"],
)
def test_a_damaged_record_costs_only_itself(read, name, at, damage):
    start, records, csi = sample(name)
    capture = read(start + b"".join([*records[:at], damage(records[at]), *records[at + 1 :]]))
    np.testing.assert_array_equal(capture.csi, np.delete(csi, at, axis=0))
    assert sum(capture.rejected.values()) == 1


@pytest.mark.parametrize("name", FORMATS)
def test_no_corruption_crashes_or_gives_values_that_are_not_finite(read, name):
    start, records, _ = sample(name)
    random = np.random.default_rng(0)
    for _ in range(10):
        data = np.frombuffer(start + b"".join(records[:12]), np.uint8).copy()
        in_headers = random.integers(0, 12, 8) * len(records[0]) + random.integers(0, 100, 8)
        data[len(start) + in_headers] = random.choice([0, 1, 4, 127, 255], 8)
        capture = read(data.tobytes())
        assert len(capture) and np.isfinite(capture.csi).all()


def test_intel_antennas_keep_their_places(read):
    pytest.importorskip("csiread")
    csi, orders = files.random_csi(12, 3, 1, 30), cycle(permutations(range(3)))
    capture = read(b"".join(files.intel(h, 1000 * i, next(orders)) for i, h in enumerate(csi)))
    np.testing.assert_array_equal(capture.csi, csi[:, :, 0])


@pytest.mark.parametrize("mapped", [False, True])
def test_intel_keeps_one_stream_when_their_number_changes(read, mapped):
    pytest.importorskip("csiread")
    csi = files.random_csi(40, 3, 2, 30)
    two = np.round(np.array([[1, 1], [1, -1]]) / np.sqrt(2) @ csi) if mapped else csi
    packets = [csi[i, :, :1] if i % 4 else two[i] for i in range(40)]
    capture = read(b"".join(files.intel(h, 1000 * i) for i, h in enumerate(packets)))
    np.testing.assert_allclose(capture.csi, csi[:, :, 0], atol=1.01)


def test_intel_streams_that_do_not_match_are_not_mixed(read):
    pytest.importorskip("csiread")
    one, two = files.random_csi(40, 3, 1, 30), files.random_csi(40, 3, 2, 30, seed=1)
    capture = read(b"".join(files.intel((one if i % 4 else two)[i], 1000 * i) for i in range(40)))
    np.testing.assert_array_equal(capture.csi, one[np.arange(40) % 4 > 0, :, 0])


def test_a_stopped_clock_needs_a_rate(read):
    data = b"".join(files.feitcsi(h, 0) for h in files.random_csi(40, 2, 1, 56))
    with pytest.raises(wibreath.WibreathError, match="--rate"):
        read(data)
    assert read(data, rate_hz=10).duration_s == pytest.approx(3.9)


@pytest.mark.parametrize(("microseconds", "gap_s"), [(False, 5), (True, 13.5)])
def test_feitcsi_clock_wraps_and_pilots(read, microseconds, gap_s):
    csi = files.random_csi(80, 2, 1, 56)
    csi[..., [7, 21, 34, 48]] = 0
    t = np.arange(80) / 2 + gap_s * (np.arange(80) >= 70)
    stamps = (1e6 * t).astype(int).tolist()
    capture = read(b"".join(map(partial(files.feitcsi, microseconds=microseconds), csi, stamps)))
    np.testing.assert_allclose(capture.t, t, atol=1e-6)
    assert capture.csi.shape == (80, 2, 52)


def test_nexmon_gathers_antennas_and_separates_senders_and_bandwidths(save):
    pytest.importorskip("csiread")
    narrow, wide = files.random_csi(10, 2, 2, 64), files.random_csi(8, 1, 1, 256)
    records = [files.nexmon(h, 50_000 * i) for i, h in enumerate(narrow)]
    records += [files.nexmon(h, 50_000 * i) for i, h in enumerate(wide)]
    records += [files.nexmon(h, 50_000 * i, sender=b"abcdef") for i, h in enumerate(wide)]
    pieces = list(wibreath.stream(save(files.PCAP_HEADER + b"".join(records))))
    assert sorted(piece.csi.shape for piece in pieces) == [(8, 1, 242), (8, 1, 242), (10, 2, 52)]
    np.testing.assert_array_equal(pieces[0].csi, narrow[:, :, 0, LLTF])
    np.testing.assert_array_equal(pieces[0].freq_hz, 5180e6 + 312.5e3 * LLTF)


def test_a_missing_extra_gives_the_install_hint(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "csiread", None)
    with pytest.raises(wibreath.WibreathError, match=r"wibreath\[formats\]"):
        read(files.intel(files.random_csi(1, 3, 1, 30)[0], 0))
