import numpy as np
import pytest

import esp32_logs as logs
from esp32_logs import ASCENDING, FROM_DC, HE20, HT20, HT40, LLTF
from wibreath.io.esp32.layouts import Hints, channel_hz, match_layouts

HT40_FROM_DC, STBC40 = np.r_[0:64, -64:0], np.r_[0:61, -60:0]
PACKED40 = np.r_[-57:-1, 2:58]
HT = {"sig_mode": 1}
WIDE = {"sig_mode": 1, "bandwidth": 1}

# The logger, the frame's fields, and each block as its tones and the order of its slots.
# A third block, or a repeated one on the newer chips, is the second field of STBC.
OLDER = {
    "non-HT": ({"secondary": 0}, [(LLTF, FROM_DC)]),
    "HT20": ({"secondary": 0, **HT}, [(LLTF, FROM_DC), (HT20, FROM_DC)]),
    "HT20 STBC": ({"secondary": 0, "stbc": 1, **HT}, [(LLTF, FROM_DC), *2 * [(HT20, FROM_DC)]]),
    "non-HT below": ({"secondary": 2}, [(LLTF, ASCENDING)]),
    "HT20 below": ({"secondary": 2, **HT}, [(LLTF, ASCENDING), (HT20, ASCENDING)]),
    "HT20 STBC below": (
        {"secondary": 2, "stbc": 1, **HT},
        [(LLTF, ASCENDING), *2 * [(HT20, np.r_[-32:31])]],
    ),
    "HT20 STBC above": ({"stbc": 1, **HT}, [(LLTF, ASCENDING), *2 * [(HT20, np.r_[-30:32])]]),
    "HT40 above": (WIDE, [(LLTF, ASCENDING), (HT40, HT40_FROM_DC)]),
    "HT40 below": ({"secondary": 2, **WIDE}, [(LLTF, ASCENDING), (HT40, HT40_FROM_DC)]),
    "HT40 STBC": ({"stbc": 1, **WIDE}, [(LLTF, ASCENDING), *2 * [(HT40, STBC40)]]),
    "packed LLTF": ({}, [(LLTF, LLTF)]),
    "packed HT20": (HT, [(LLTF, LLTF), (HT20, HT20)]),
    "packed HT20 STBC": ({"stbc": 1, **HT}, [(LLTF, LLTF), *2 * [(HT20, HT20)]]),
    "packed HT40": (WIDE, [(LLTF, LLTF), (PACKED40, PACKED40)]),
    "packed HT40 STBC": ({"stbc": 1, **WIDE}, [(LLTF, LLTF), *2 * [(PACKED40, PACKED40)]]),
}
NEWER = {
    "C6 non-HT": (LLTF, ASCENDING, 1),
    "C6 HT20": (HT20, ASCENDING, 1),
    "C6 HT20 STBC": (HT20, ASCENDING, 2),
    "C6 HT40": (HT40, np.r_[-64:64], 1),
    "C6 HT40 STBC": (HT40, np.r_[-64:64], 2),
    "C6 HE20": (HE20, np.r_[-128:128], 1),
    "C5 LLTF": (LLTF, np.r_[-26:27], 1),
    "C5 HT20": (HT20, np.r_[-28:29], 1),
    "C5 HT20 STBC": (HT20, np.r_[-28:29], 2),
    "C5 HT40": (HT40, np.r_[-58:59], 1),
    "C5 HT40 STBC": (HT40, np.r_[-58:59], 2),
    "C5 HE20": (HE20, np.r_[-122:123], 1),
}


@pytest.mark.parametrize("name", OLDER)
def test_older_chips_give_both_fields_in_frequency_order(read, name):
    fields, blocks = OLDER[name]
    parts = [logs.channel(3, len(tones), seed) for seed, (tones, _) in enumerate(blocks)]
    values = np.hstack([logs.block(csi, *block) for csi, block in zip(parts, blocks, strict=True)])
    capture = read(map(logs.esp_csi, logs.frames(values, **fields)))

    shift = (-32 if fields.get("secondary") == 2 else 32) if "HT40" in name else 0
    tones = np.concatenate([LLTF, *(tones + shift for tones, _ in blocks[1:2])])
    order = np.argsort(tones, kind="stable")
    np.testing.assert_array_equal(capture.csi[:, 0], np.hstack(parts[:2])[:, order])
    np.testing.assert_array_equal(capture.freq_hz, 2437e6 + 312.5e3 * tones[order])


@pytest.mark.parametrize("name", NEWER)
def test_newer_chips_are_told_apart_by_their_nulls(read, name):
    tones, order, copies = NEWER[name]
    csi = logs.channel(3, len(tones))
    capture = read(
        map(logs.esp_csi_he, logs.frames(np.tile(logs.block(csi, tones, order), copies)))
    )
    np.testing.assert_array_equal(capture.csi[:, 0], csi)
    assert np.diff(capture.freq_hz).min() == (78_125 if "HE" in name else 312_500)


@pytest.mark.parametrize("signed", [False, True])
def test_twelve_bit_words_are_sign_extended(read, signed):
    words = np.random.default_rng(0).integers(-2048, 2048, (3, 52))
    octets = np.pad((words & 0xFFF).astype("<u2"), ((0, 0), (0, 1))).view("i1" if signed else "u1")
    for values in (octets, words):
        capture = read(map(logs.esp_csi_he, logs.frames(values)))
        np.testing.assert_array_equal(capture.csi[:, 0], words[:, 1::2] + 1j * words[:, 0::2])
        assert np.diff(capture.freq_hz).min() == 625e3


def test_a_weak_eight_bit_frame_is_not_taken_for_twelve_bits():
    values = logs.block(np.full((1, 52), 5 + 7j), LLTF, np.r_[-26:27])
    layouts, choice, _ = match_layouts(values, Hints())
    assert not layouts[choice[0]].twelve_bit


@pytest.mark.parametrize("logger", [logs.csi_tool, logs.esp_csi])
def test_an_invalid_first_word_costs_one_tone(read, logger):
    csi = logs.channel(3)
    values = logs.block(csi, LLTF, FROM_DC)
    values[:, :4] = 84, -64, 4, 0
    capture = read(map(logger, logs.frames(values, secondary=0, first_word=1)))
    np.testing.assert_array_equal(capture.csi[:, 0], csi[:, LLTF != 1])


@pytest.mark.parametrize(("order", "secondary"), [(FROM_DC, 0), (ASCENDING, 1)])
def test_nulls_are_masked_by_index_even_when_full(read, order, secondary):
    csi = logs.channel(3)
    values = logs.block(csi, LLTF, order)
    values[:, np.repeat(~np.isin(order, LLTF), 2)] = 99
    capture = read(map(logs.esp_csi, logs.frames(values, secondary=secondary, sig_mode=1)))
    np.testing.assert_array_equal(capture.csi[:, 0], csi)


def test_the_nulls_overrule_a_wrong_hint(read):
    csi = logs.channel(3)
    capture = read(map(logs.esp_csi, logs.frames(logs.block(csi), secondary=0)))
    np.testing.assert_array_equal(capture.csi[:, 0], csi)


def test_an_unknown_length_has_no_layout():
    assert not match_layouts(np.ones((1, 126)), Hints())[0]


@pytest.mark.parametrize(
    ("channel", "hz"), [(1, 2412e6), (14, 2484e6), (36, 5180e6), (0, None), (900, None)]
)
def test_channel_frequencies(channel, hz):
    assert channel_hz(channel) == hz
