"""Properties of the compiled parser, and of the decoder around it."""

from itertools import pairwise

import numpy as np
import pytest

import esp32_logs as logs
from wibreath.io.esp32 import _buffers
from wibreath.io.packets import Context
from wibreath.io.text._scan import RowScanner, is_plain, scan
from wibreath.io.text.cells import Lines, read_cell

hypothesis = pytest.importorskip("hypothesis")
st = hypothesis.strategies


def seeded(examples):
    return hypothesis.settings(
        derandomize=True,
        database=None,
        deadline=None,
        max_examples=examples,
        suppress_health_check=list(hypothesis.HealthCheck),
    )


PIECES = [b"CSI_DATA", logs.MAC.encode(), b"12:00:01.5", b"1e999", b"\x1b[0m", b"QUJD" * 35]
PIECES += [b"[" + b"-7,20," * 32, b"3 " * 64, *(bytes([byte]) for byte in b'[]",;:-.\0\r\n\xff')]
JUNK = st.lists(st.sampled_from(PIECES) | st.binary(max_size=8), max_size=40).map(b"".join)


@seeded(50)
@hypothesis.given(
    st.lists(
        st.integers(-130, 130) | st.integers(-(2**70), 2**70) | st.floats(-1e29, 1e29), min_size=16
    ),
    st.sampled_from([",", " ", ", ", ";", "\t"]),
    st.sampled_from(["[{}]", "{}"]),
)
def test_numbers_are_read_as_python_reads_them(numbers, separator, pattern):
    text = pattern.format(separator.join(map(str, numbers))) + "\n"
    np.testing.assert_allclose(
        Lines(text.encode()).values, list(map(float, numbers)), rtol=1e-14, atol=1e-280
    )


@pytest.mark.parametrize("portable", [False, True])
@pytest.mark.parametrize("separator", [",", " ", ", ", ";", "\t"])
def test_every_short_integer_is_read_at_every_place_in_a_vector(separator, portable):
    spellings = [*map(str, range(-1300, 1300)), "007", "-0", "0127", "+5", "1.", "1e2"]
    rows = [["-17"] * (1 + i % 32) + ["3", odd] + ["101"] * 16 for i, odd in enumerate(spellings)]
    _, values, kinds, _ = scan(logs.text(map(separator.join, rows)), read_cell, portable)
    assert values.tolist() == [float(cell) for row in rows for cell in row] and not kinds.any()


@seeded(80)
@hypothesis.given(st.text("0123456789012-- ,,,;x\n", max_size=200))
def test_both_readers_of_integers_agree(text):
    fastest, portable = (scan(f"{text}\n".encode(), read_cell, flag) for flag in (False, True))
    np.testing.assert_equal(fastest, portable)


@pytest.mark.parametrize("odd", [-128, 128, 300, 0.5])
def test_a_value_that_is_no_ordinary_byte_changes_no_other(odd):
    csi = logs.channel(60)
    frames = logs.frames(logs.block(csi))
    frames[45].values[-11], csi.real[45, -1] = odd, odd
    links, rejected, _ = logs.decode([logs.text(map(logs.esp_csi, frames))])
    assert [np.frombuffer(p[1], np.complex64).tolist() for p in links[logs.MAC]] == csi.tolist()
    assert not rejected


@seeded(80)
@hypothesis.given(JUNK, st.sampled_from([None, 50]))
def test_any_bytes_leave_the_later_rows_and_give_only_finite_packets(data, rate_hz):
    rows = logs.text(map(logs.esp_csi, logs.frames(logs.block(logs.channel(120)))))
    links, _, _ = logs.decode([3 * (data + b"\n"), rows], rate_hz=rate_hz)
    assert len(links[logs.MAC]) >= 100
    for t, csi, _, _ in (packet for link in links.values() for packet in link):
        assert np.isfinite(t) and np.isfinite(np.frombuffer(csi, np.complex64)).all()


def eventful_log(logger, random):
    """Two senders, two frame types, newline damage, a reboot and a change of channel."""
    values = logs.block(logs.channel(260))
    rows = []
    for i, row in enumerate(values.tolist()):
        if logger is logs.bare:
            row = [v for value in row for v in ([13, 10] if value == 10 else [value])][:128]
        frame = logs.Frame(
            stamp_us=10_000 * (i % 200) + random.choice([9_000_000, 0], p=[0.98, 0.02]),
            values=row * (2 if random.random() < (0.9 if i < 130 else 0.3) else 1),
            mac=logs.MAC if random.random() < 0.75 else logs.OTHER_MAC,
            channel=6 if i < 170 else 11,
        )
        rows += [logger(frame._replace(values=row) if logger is logs.bare else frame)]
        rows += rows[-1:] * (random.random() < 0.03)
    return bytearray(logs.text(rows))


@seeded(15)
@hypothesis.given(
    st.sampled_from([logs.esp_csi, logs.csi_tool, logs.bare]),
    st.integers(0, 999),
    st.lists(JUNK, max_size=6),
    st.sampled_from([2, 10, 60]),
)
def test_any_chunking_gives_the_same_packets(logger, seed, junk, cuts):
    random = np.random.default_rng(seed)
    data = eventful_log(logger, random)
    for piece in junk:
        at = random.integers(len(data))
        data[at : at + random.integers(300)] = piece
    bounds = [0, *sorted(random.integers(len(data), size=cuts)), len(data)]
    whole = logs.decode([data])
    assert sum(map(len, whole[0].values())) > 100
    assert logs.decode(data[start:stop] for start, stop in pairwise(bounds)) == whole


@seeded(60)
@hypothesis.given(
    st.lists(st.tuples(st.sampled_from([b"", b"7,", b'"a,', b"[1 b,", b"x" * 50]), JUNK))
)
def test_a_row_is_read_alike_whatever_came_before_it(parts):
    def scanned(lines):
        scanner, rows = RowScanner(read_cell, Context(), lambda *_: False), {}
        scanner.expect((False, 0, 3, 0), range(10**4), 1e30)
        scanner.read(b"".join(lines) or b"\n", 0, 0)
        for _, notes, values in scanner.take()[1]:
            rows |= dict(zip(notes[0], values.tolist(), strict=True))
        return [rows[place] for place in sorted(rows)]

    row = b"CSI_DATA,%s" + logs.MAC.encode() + b",%s" + b"3," * 40 + b"\n"
    lines = [row % part for part in parts]
    np.testing.assert_equal(scanned(lines), [row for line in lines for row in scanned([line])])


@pytest.mark.parametrize("at", [0, 31, 32, 69])
def test_one_odd_byte_anywhere_makes_a_text_not_plain(at):
    odd = [
        byte for byte in range(256) if not is_plain(b"1" * at + bytes([byte]) + b"1" * (69 - at))
    ]
    assert bytes(odd) == b"\0\x1b'(\\^" + bytes(range(128, 256))


def test_byte_by_byte():
    data = logs.text(map(logs.csi_tool, logs.frames(logs.block(logs.channel(3))))).decode()
    data = f"\x1b[0m{data}".replace("\n", "\r\n").encode("utf-16")
    assert logs.decode(data[i : i + 1] for i in range(len(data))) == logs.decode([data])
    assert len(logs.decode([data])[0][logs.MAC]) == 3


def test_the_compiled_functions_check_their_arguments():
    buffers, outside = np.ones((2, 8), np.float32), np.array([4], np.intp)
    assert scan(b"1,2\n3,4", None)[1].tolist() == [1, 2]
    with pytest.raises(ValueError, match="impossible"):
        RowScanner(None, None, None).expect((False, 0, -1, 0))
    with pytest.raises(ValueError, match="match"):
        _buffers.best_layouts(buffers, outside[None], np.zeros(2, np.float32))
    with pytest.raises(IndexError):
        _buffers.pick(buffers, outside)
