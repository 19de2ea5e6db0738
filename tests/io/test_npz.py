import gzip
import io
import zipfile

import numpy as np
import pytest

import wibreath
from wibreath import WibreathError
from wibreath.sim import Scene, simulate

T = 50 + np.arange(100) / 20
CSI = (np.random.default_rng(0).normal(size=(100, 2, 8, 2)) @ [1, 1j]).astype(np.complex64)
FREQ_HZ = 2.4e9 + 1e6 * np.arange(8)


def archive(**arrays):
    data = io.BytesIO()
    np.savez_compressed(data, **arrays)
    return data.getvalue()


@pytest.mark.parametrize(
    "stored", [CSI, CSI.astype(">c16"), np.asfortranarray(CSI), CSI[:, 0], np.abs(CSI)]
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_any_layout_of_the_array(read, stored, pack):
    capture = read(pack(archive(t=T, csi=stored, freq_hz=FREQ_HZ, notes=[{}])))
    np.testing.assert_array_equal(capture.csi, stored.reshape(100, -1, 8))
    np.testing.assert_allclose(capture.t, T - 50)
    np.testing.assert_array_equal(capture.freq_hz, FREQ_HZ)


def test_tones_are_sorted_and_nulls_removed(read):
    csi = CSI.copy()
    csi[:, :, 0], csi[:, :, 3] = 0, np.nan
    capture = read(archive(t=T, csi=csi[:, :, ::-1], freq_hz=FREQ_HZ[::-1]))
    np.testing.assert_array_equal(capture.csi, np.delete(CSI, [0, 3], axis=2))
    np.testing.assert_array_equal(capture.freq_hz, np.delete(FREQ_HZ, [0, 3]))


def test_bad_packets_are_counted(read):
    t, csi = T.copy(), CSI.copy()
    t[[10, 80]], csi[20, 0, 0], csi[30] = (np.nan, 1e15), np.inf, 0
    capture = read(archive(t=t, csi=csi))
    assert capture.rejected == {"corrupt timestamp": 2, "damaged value": 1, "empty CSI": 1}
    np.testing.assert_array_equal(capture.csi, np.delete(CSI, [10, 20, 30, 80], axis=0))


def test_a_rate_stands_in_for_t(read):
    np.testing.assert_allclose(read(archive(csi=CSI), rate_hz=20).t, T - 50)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"csi": CSI}, "--rate"),
        ({"t": 1000 * T, "csi": CSI}, "not in seconds"),
        ({"t": T, "H": CSI}, "no array named csi, only t, H"),
        ({"t": T[1:], "csi": CSI}, "t has shape"),
        ({"t": T, "csi": CSI[:, 0, 0]}, "csi has shape"),
        ({"t": T[:0], "csi": CSI[:0]}, "csi has shape"),
        ({"t": T, "csi": CSI.astype(object)}, "holds object"),
        ({"t": T, "csi": CSI, "freq_hz": FREQ_HZ[1:]}, "freq_hz has shape"),
        ({"t": T[:1], "csi": np.ones((1, 9000))}, "8192 subcarriers"),
        ({"t": T, "csi": 0 * CSI, "freq_hz": FREQ_HZ}, "100 x empty CSI"),
    ],
)
def test_a_wrong_archive_says_why(read, arrays, cause):
    with pytest.raises(WibreathError, match=cause):
        read(archive(**arrays))


def test_a_cut_archive(read):
    with pytest.raises(WibreathError, match=r"damaged \.npz"):
        read(archive(t=T, csi=CSI)[:-100])


def test_a_huge_declared_shape_allocates_nothing(read):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as file, file.open("csi.npy", "w") as member:
        header = {"descr": "<c8", "fortran_order": False, "shape": (10**12, 3, 30)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(WibreathError, match="limit of 16 GiB"):
        read(data.getvalue(), rate_hz=10)


def test_antennas_and_tones_that_are_left_out_are_mentioned(tmp_path):
    capture = simulate(Scene(2, antennas=3)).capture
    capture.csi[:, 1], capture.csi[:, :, 5] = 0, 0
    np.savez(tmp_path / "room.npz", t=capture.t, csi=capture.csi)
    recording = wibreath.stream(tmp_path / "room.npz")
    assert {piece.csi.shape[1:] for piece in recording} == {(2, 51)}
    assert recording.assumed == ["only 2 antennas x 51 tones hold a channel"]
