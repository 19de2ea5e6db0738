"""What a receiver adds to the room's channel."""

import io

import numpy as np
import pytest

import esp32_logs as logs

CSI = logs.channel(200, 56)
T = np.arange(200) / 20
NOISE = np.random.default_rng(0).normal(size=(200, 8, 2)) @ [1, 1j]
JUNK = {
    "constant": 7000 + 0 * NOISE,
    "huge, wobbling": 2000 + 50 * NOISE,
    "five times a tone": 130 + 3 * NOISE,
    "as loud as a tone": 20 * NOISE,
    "slowly swinging": 25 + 5 * np.sin(T)[:, None] + NOISE / 2,
}


def npz(**arrays):
    np.savez(file := io.BytesIO(), t=T, **arrays)
    return file.getvalue()


def as_text(csi):
    return (",".join(map(str, [at, *row])) for at, row in zip(1.7e9 + T, csi, strict=True))


@pytest.mark.parametrize("write", [lambda csi: npz(csi=csi), as_text], ids=["array", "text"])
@pytest.mark.parametrize("order", [logs.ASCENDING, logs.FROM_DC], ids=["ascending", "from DC"])
@pytest.mark.parametrize("guards", [1, 8])
@pytest.mark.parametrize("junk", JUNK)
def test_junk_in_guard_tones_is_left_out(read, junk, guards, order, write):
    clean = logs.block(CSI, logs.HT20, order).reshape(200, 64, 2) @ [1j, 1]
    dirty, slots = clean.copy(), np.flatnonzero(clean[0] == 0)[-guards:]
    dirty[:, slots] = JUNK[junk][:, :guards].round()
    kept = read(write(dirty)).csi[:, 0]
    assert kept.shape[1] >= 51
    assert {tone.tobytes() for tone in kept.T + 0} <= {tone.tobytes() for tone in CSI.T + 0}


@pytest.mark.parametrize("junk", ["constant", "huge, wobbling", "five times a tone"])
def test_junk_among_amplitudes_is_left_out(read, junk):
    slots = abs(logs.block(CSI, logs.HT20).reshape(200, 64, 2) @ [1j, 1])
    slots[:, [1, 32, 62]] = abs(JUNK[junk][:, :3])
    np.testing.assert_allclose(read(npz(csi=slots)).csi[:, 0], abs(CSI), rtol=1e-5)


STORED = {
    "bytes": lambda values: values.astype("i1"),
    "unsigned": lambda values: values.astype("u1"),
    "floats": lambda values: values.astype(float),
    "an axis of parts": lambda values: values.reshape(200, -1, 2),
}


@pytest.mark.parametrize("stored", STORED)
@pytest.mark.parametrize("order", [logs.ASCENDING, logs.FROM_DC], ids=["ascending", "from DC"])
def test_raw_buffers_in_an_array_are_read_in_their_chips_order(read, order, stored):
    values = STORED[stored](logs.block(CSI, logs.HT20, order))
    np.testing.assert_array_equal(read(npz(csi_data=values)).csi[:, 0], CSI)


def test_a_first_word_that_is_no_csi_is_left_out_of_an_array(read):
    values = logs.block(CSI, logs.HT20, logs.FROM_DC)
    values[:, :4] = 47, 80, 4, 0
    np.testing.assert_array_equal(read(npz(csi=values)).csi[:, 0], np.delete(CSI, 28, axis=1))
