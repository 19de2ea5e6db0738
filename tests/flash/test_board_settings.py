"""The host's settings, their storage, and the firmware's reading of them."""

import re
from dataclasses import asdict

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flash_rig as rig
from firmware_rig import FIRMWARE
from wibreath import WibreathError
from wibreath.flash import nvs
from wibreath.flash.settings import RANGES, ROLES, UPLINKS, BoardSettings
from wibreath.live.status_line import StatusLine, last_status_line

ROUTER = {"role": "router-receiver", "ssid": "home"}
UDP = {"role": "receiver", "ssid": "home", "uplink": "udp"}


def texts(least_bytes, most_bytes):
    characters = st.sampled_from("aZ0 ,\"'\\%#=é中😀")
    fits = lambda text: len(text.encode()) <= most_bytes  # noqa: E731
    return st.text(characters, min_size=least_bytes, max_size=most_bytes).filter(fits)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(
    st.builds(
        BoardSettings,
        role=st.sampled_from(ROLES),
        uplink=st.sampled_from(UPLINKS),
        udp_host=st.just("192.0.2.7"),
        country=st.just("DE"),
        ssid=texts(1, 32),
        password=texts(8, 63) | st.sampled_from(["", "0aF9" * 16]),
        stamp=st.integers(1, 2**32 - 1),
        **{name: st.integers(*limits) for name, limits in RANGES.items()},
    )
)
def test_whatever_the_host_stores_the_firmware_takes(boot, sent):
    partition = nvs.encode(sent, 0x6000)
    assert len(partition) == 0x6000
    stored = rig.read_nvs(partition)["wibreath"]
    assert stored == nvs.decode(partition) == asdict(sent)
    line, taken = boot(stored)
    expected = StatusLine(sent.role, sent.uplink, sent.channel, sent.pair, sent.stamp, "")
    expected = expected._replace(tx_power_dbm=sent.tx_power_dbm, restart="power")
    assert last_status_line(line) == expected
    assert taken == {name: str(getattr(sent, name)) for name in taken}


def test_a_board_without_settings_runs_on_its_defaults_and_says_so(boot):
    assert boot({})[0] == (
        b"wibreath: role=receiver uplink=uart channel=11 pair=0 settings=missing "
        b"tx_power_dbm=20 restart=power\r\n"
    )


@pytest.mark.parametrize(
    ("stored", "problem"),
    [
        *(({name: most + 1}, name) for name, (_, most) in RANGES.items()),
        *(({name: least - 1}, name) for name, (least, _) in RANGES.items() if least),
        ({"role": "sender"}, "role"),
        ({"uplink": "carrier pigeon, or two"}, "uplink"),
        ({"country": "DEU"}, "country"),
        (ROUTER | {"ssid": ""}, "name"),
        (UDP | {"udp_host": "192.0.2.7", "ssid": ""}, "name"),
        (ROUTER | {"ssid": "é" * 17}, "ssid|name"),
        *((ROUTER | {"password": text}, "password") for text in ("seven77", "z" * 64, "0" * 65)),
        *(
            (UDP | {"udp_host": host}, "IPv4")
            for host in ("", "pi.local", "1.2.3.256", "1.2.3.4.5")
        ),
    ],
)
def test_what_the_firmware_cannot_use_both_ends_refuse(boot, stored, problem):
    assert re.search(problem, last_status_line(boot(stored)[0]).problem)
    with pytest.raises(WibreathError, match=problem):
        BoardSettings(**{"role": "receiver"} | stored)


@pytest.mark.parametrize("stored", [{"channel": "6"}, {"role": 2}, {"ssid": b"home"}])
def test_a_value_of_another_type_does_not_pass_for_a_missing_one(boot, stored):
    assert last_status_line(boot(stored)[0]).problem == f"invalid {min(stored)}"


def test_a_problem_is_reported_at_the_stored_baud_rate_unless_that_is_the_problem(boot):
    assert boot({"channel": 14, "baud": 115_200})[1]["baud"] == "115200"
    assert boot({"baud": 0})[1]["baud"] == "921600"


def test_a_transmitter_needs_no_wifi_whatever_its_uplink(boot):
    line, taken = boot({"role": "transmitter", "uplink": "udp"})
    assert (last_status_line(line).problem, taken["joins_router"]) == ("", "False")


def test_the_menu_has_the_same_defaults_and_ranges():
    menu = (FIRMWARE / "main" / "Kconfig.projbuild").read_text()
    found = re.findall(r"config WIBREATH_(\w+)\n.*\n\s*range (\d+) (\d+)\n\s*default (\d+)", menu)
    assert {name.lower(): tuple(map(int, numbers)) for name, *numbers in found} == {
        name: (*limits, getattr(BoardSettings, name)) for name, limits in RANGES.items()
    }


@pytest.mark.parametrize("country", ["01", "US", "CA"])
def test_channels_12_and_13_need_a_country_that_allows_them(country):
    assert BoardSettings("receiver", channel=11, country=country).channel == 11
    with pytest.raises(WibreathError, match="--country"):
        BoardSettings("receiver", channel=12, country=country)


def test_settings_do_not_show_their_password():
    secret = BoardSettings(**ROUTER, password="hunter2hunter2")
    assert "hunter2" not in repr(secret) + secret.describe()


@pytest.mark.parametrize(
    ("values", "caution"),
    [
        ({"ssid": "home"}, "joined only with"),
        (UDP | {"udp_host": "127.0.0.1", "password": "12345678"}, "is itself"),
        (ROUTER, "has to be open"),
        (ROUTER | {"password": "12345678 "}, "ends with a space"),
        ({"baud": 115_200}, "may not carry"),
    ],
)
def test_settings_that_are_probably_not_meant_get_a_caution(values, caution):
    assert not list(BoardSettings("receiver", rate_hz=200).cautions())
    (text,) = BoardSettings(**{"role": "receiver"} | values).cautions()
    assert caution in text


def test_erased_and_damaged_entries_are_passed_over():
    sent = BoardSettings(**ROUTER, channel=6)
    partition = bytearray(nvs.encode(sent, 0x3000))
    partition[partition.index(b"home")] ^= 1
    partition[partition.index(b"pair") + 16] ^= 1
    entry = (partition.index(b"channel") - 64) // 32
    partition[32 + entry // 4] &= ~(3 << 2 * (entry % 4))
    assert asdict(sent).keys() - nvs.decode(bytes(partition)).keys() == {"ssid", "pair", "channel"}


def test_a_status_line_may_gain_fields_and_needs_its_end():
    line = (
        b"wibreath: role=receiver uplink=usb channel=1 pair=2 settings=000000ff new=1 problem=a b\n"
    )
    assert last_status_line(b"\xb7boot" + line) == StatusLine("receiver", "usb", 1, 2, 255, "a b")
    assert last_status_line(line[:-1]) is None
