import socket
import time

import pytest

from wibreath.gateway.watchdog import Watchdog


def spin(length_s, watchdog=None):
    end_s = time.monotonic() + length_s
    while time.monotonic() < end_s:
        if watchdog:
            watchdog.note_progress()


@pytest.mark.parametrize(
    ("work", "fed"),
    [(lambda watchdog: spin(0.5, watchdog), True), (lambda watchdog: time.sleep(0.5), False)],
    ids=["busy with readings", "blocked"],
)
def test_the_watchdog_is_fed_only_while_sensing_goes_on(tmp_path, monkeypatch, work, fed):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    monkeypatch.setenv("WATCHDOG_USEC", "200000")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        with Watchdog() as watchdog:
            work(watchdog)
        manager.setblocking(False)
        heard = []
        with pytest.raises(BlockingIOError):
            while True:
                heard.append(manager.recv(99))
    assert heard[0] == b"READY=1"
    assert (heard.count(b"WATCHDOG=1") > 2) == fed
