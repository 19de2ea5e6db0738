import re

import pytest

import firmware_rig
from wibreath.live.status_line import last_status_line

LINE = "wibreath: role=transmitter uplink=uart channel=6 pair=2 settings=missing restart={}\r\n"


@pytest.fixture(scope="module")
def decide(tmp_path_factory):
    return firmware_rig.build("recovery_harness.c", "recovery", tmp_path_factory.mktemp("recovery"))


@pytest.mark.parametrize(
    ("story", "attempts"),
    [("???", b"BBB"), ("?+???????", b"BSSSSSBB"), ("?+????+??????", b"BSSSSSSSSSB")],
)
def test_a_board_tries_its_last_access_point_before_the_best(decide, story, attempts):
    assert decide("join", story) == attempts


@pytest.mark.parametrize(
    ("role", "packets", "restart_s"),
    [
        pytest.param("transmitter", "9" * 11 + "0" * 60, b"40", id="sending fails"),
        pytest.param("transmitter", "0" * 60, b"30", id="sending never works"),
        pytest.param("transmitter", ("1" + "0" * 20) * 20, b"", id="a crowded channel"),
        pytest.param("receiver", "9" * 11 + "0" * 600, b"310", id="gone deaf"),
        pytest.param("receiver", "0" * 9000, b"", id="no transmitter"),
    ],
)
def test_only_a_stalled_radio_restarts_the_board(decide, role, packets, restart_s):
    assert decide(role, packets) == restart_s


def test_the_host_explains_each_restart_that_is_a_fault():
    words = re.findall(r'return "(\w+)"', (firmware_rig.FIRMWARE / "main/restart.c").read_text())
    lines = [last_status_line(LINE.format(word).encode()) for word in words]
    assert len(lines) == 7
    plain = {line.restart for line in lines if not line.explain_restart()}
    assert plain == {"power", "reset", "unknown"}
