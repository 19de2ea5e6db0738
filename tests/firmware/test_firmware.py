from collections import Counter

import pytest

import firmware_rig
from wibreath.io.esp32 import wire

NODE = bytes([1, 2, 3, 4, 5, 6])


@pytest.fixture(scope="module")
def firmware(tmp_path_factory):
    return firmware_rig.build("firmware_harness.c", "wire", tmp_path_factory.mktemp("wire"))


def expected_csi(sequence, length, dropped=0):
    return wire.CsiFrame(
        node=NODE,
        sender=bytes([0x1A, 0, 0, 0, 0, 7]),
        sequence=sequence,
        time_us=0xFFFFFF00,
        dropped=dropped,
        rssi_dbm=-61,
        noise_dbm=-95,
        agc_gain=200,
        fft_gain=-3,
        chip=6,
        channel=11,
        secondary=2,
        phy=1,
        flags=wire.Flag.STBC | wire.Flag.GAIN,
        values=bytes((sequence + index) % 256 for index in range(length)),
    )


def decode(data):
    rejected = Counter()
    frames = wire.FrameScanner(rejected).feed(data)
    assert not rejected
    return frames


@pytest.mark.parametrize("length", [106, 128, 256, 384, 512, 612])
def test_frames_round_trip_byte_for_byte(firmware, length):
    sent = firmware("burst", 3, length)
    flags = wire.StatusFlag.ROUTER_MODE | wire.StatusFlag.JOINED
    status = wire.StatusFrame(
        NODE, uptime_s=86400, heard=3, dropped=0, rate_hz=300, chip=3, channel=6, flags=flags
    )
    expected = [*(expected_csi(sequence, length) for sequence in range(3)), status]
    assert decode(sent) == expected
    assert b"".join(map(wire.encode, expected)) == sent


def test_a_length_beyond_the_buffer_is_not_sent(firmware):
    assert [type(frame) for frame in decode(firmware("burst", 1, 613))] == [wire.StatusFrame]


def test_a_full_queue_keeps_the_oldest_and_counts_the_rest(firmware):
    *packets, status = decode(firmware("burst", 50, 128))
    assert packets == [expected_csi(sequence, 128, dropped=18) for sequence in range(32)]
    assert status.dropped == 18


def test_the_queue_loses_and_tears_nothing_between_threads(firmware):
    *packets, status = decode(firmware("race", 5000, 128))
    numbers = [packet.sequence for packet in packets]
    assert numbers == sorted(set(numbers))
    assert len(packets) + status.dropped == 5000
    assert all(packet == expected_csi(packet.sequence, 128, packet.dropped) for packet in packets)


def test_384_bytes_at_120_a_second_fit_921600_baud(firmware):
    one_second = 120 * len(firmware("burst", 1, 384))
    assert 10 * one_second < 0.65 * 921_600
