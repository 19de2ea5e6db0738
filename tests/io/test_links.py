import numpy as np
import pytest

from wibreath.io.links import MAX_LINKS, Links
from wibreath.io.packets import WRAP_32_BIT_US, Context, Packets
from wibreath.io.reader import concatenate

STEADY = 1000 + np.arange(200) / 100


def packets(stamps, content=None, **fields):
    content = np.arange(len(stamps)) if content is None else np.asarray(content)
    csi = ((1 + content[:, None, None]) * np.arange(1, 9)).astype(np.complex64)
    return Packets(
        np.asarray(stamps, float), csi, np.arange(len(csi)), **{"wrap_s": WRAP_32_BIT_US} | fields
    )


def through_links(*batches):
    """The link, which must be the same whether packets come together or one by one."""
    results = []
    for parts in (batches, [b[i : i + 1] for b in batches for i in range(len(b))]):
        links = Links(context := Context())
        capture = concatenate([p for part in parts for p in links.push([part])] + links.flush())
        capture.rejected = dict(context.rejected)
        results.append(capture)
    whole, single = results
    np.testing.assert_array_equal(whole.t, single.t)
    assert (whole.breaks, whole.rejected) == (single.breaks, single.rejected)
    assert whole.t[0] == 0 and (np.diff(whole.t) >= 0).all()
    return whole


@pytest.mark.parametrize("at", [0, 100, 199])
@pytest.mark.parametrize("wild", [0.0, 100.1, 1030.0, 4000.0])
def test_one_corrupt_stamp_costs_one_packet(at, wild):
    stamps = STEADY.copy()
    stamps[at] = wild
    capture = through_links(packets(stamps))
    expected = np.delete(STEADY, at)
    np.testing.assert_allclose(capture.t, expected - expected[0], atol=1e-9)
    assert (sum(capture.rejected.values()), capture.breaks) == (1, ())


def test_a_burst_of_corrupt_stamps_is_not_a_reboot():
    stamps = STEADY.copy()
    stamps[100:104] -= 900
    capture = through_links(packets(stamps))
    assert (capture.rejected, capture.breaks) == ({"corrupt timestamp": 4}, ())


@pytest.mark.parametrize(("start_s", "gap_s"), [(10, 0.5), (10, 3000), (4290, 20), (4294, 0)])
def test_a_gap_stays_a_gap_even_across_the_wrap(start_s, gap_s):
    t = np.arange(200) / 100 + gap_s * (np.arange(200) >= 100)
    capture = through_links(packets((start_s + t) % WRAP_32_BIT_US))
    np.testing.assert_allclose(capture.t, t, atol=1e-9)
    assert not capture.breaks and not capture.rejected


@pytest.mark.parametrize("uptime_s", [3.0, 1000.0, 4000.0])
def test_a_reboot_is_a_break_with_time_still_rising(uptime_s):
    capture = through_links(packets(np.r_[uptime_s + np.arange(100) / 100, STEADY - 999.5]))
    assert (len(capture), capture.breaks) == (300, (100,))
    assert capture.duration_s == pytest.approx(3.08)


def test_a_clock_that_is_set_is_a_break_and_not_years_of_silence():
    capture = through_links(packets(np.r_[STEADY, STEADY + 1.7e9], wrap_s=None))
    assert capture.breaks == (200,) and capture.duration_s < 5


@pytest.mark.parametrize("order", [np.repeat(np.arange(200), 2), np.r_[0:190, 10:200]])
def test_duplicates_are_dropped(order):
    capture = through_links(packets(STEADY[order], order))
    assert (len(capture), capture.breaks) == (200, ())
    assert capture.rejected == {"duplicate": len(order) - 200}


def test_different_packets_may_share_a_stamp():
    assert len(through_links(packets(np.repeat(STEADY, 2)))) == 400


def test_a_late_packet_is_dropped():
    order = np.r_[0:100, 103, 100:103, 104:200]
    capture = through_links(packets(STEADY[order]))
    assert (capture.rejected, capture.breaks) == ({"out of order": 3}, ())


@pytest.mark.parametrize("stale_s", [900.0, 2000.0])
def test_stale_rows_at_the_start_are_dropped(stale_s):
    capture = through_links(packets(np.r_[stale_s + np.arange(20) / 100, STEADY]))
    assert (capture.rejected, capture.breaks) == ({"stale at the start": 20}, ())
    assert capture.duration_s == pytest.approx(1.99)


def test_a_channel_change_is_a_break_and_one_wrong_channel_is_not():
    low, high = (centre + 312.5e3 * np.arange(8) for centre in (2412e6, 2462e6))
    cuts = [(0, 80, low), (80, 81, high), (81, 120, low), (120, 200, high)]
    capture = through_links(*(packets(STEADY[a:b], freq_hz=hz) for a, b, hz in cuts))
    assert (capture.breaks, capture.rejected) == ((119,), {"other channel": 1})
    assert capture.duration_s == pytest.approx(1.99)
    np.testing.assert_array_equal(capture.freq_hz, low)


def test_an_ordinary_packet_does_not_wait():
    links = Links(Context())
    links.push([packets(STEADY[:100])])
    assert [len(piece) for piece in links.push([packets(STEADY[100:101])])] == [1]


def test_passing_senders_never_become_links():
    links, pieces = Links(context := Context()), []
    for second in range(40):
        pieces += links.push([packets(second + np.arange(400) / 400, sender="bed")])
        pieces += links.push([packets([second], sender="slow")])
        pieces += links.push([packets([second], sender=f"phone {second}")])
    assert {piece.source for piece in pieces + links.flush()} == {"bed"}
    assert context.rejected == {"stray sender or frame type": 80}


def test_the_number_of_links_is_bounded():
    links = Links(context := Context())
    senders = [packets(STEADY[:64], sender=str(n)) for n in range(MAX_LINKS + 2)]
    pieces = [piece for sender in senders for piece in links.push([sender])]
    assert len({piece.source for piece in pieces}) == MAX_LINKS
    assert context.rejected == {"too many links": 128}
