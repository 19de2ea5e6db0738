"""Tell systemd that sensing has started, and that it goes on. See sd_notify(3)."""

import os
import socket
import threading
import time
from contextlib import suppress
from typing import Self

_CHECKS_IN_A_TIMEOUT = 4
_SPINNING_SHARE = 0.9


class Watchdog:
    """A context manager for the thread that senses. Outside systemd it does nothing.

    That thread is healthy while it gives readings. With no sensor it gives none, so its CPU time is
    checked too: none at all means that it is blocked, and nearly all that it is stuck in a loop.
    """

    def __init__(self) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        self._progressed = False
        self._stopping = threading.Event()

    def __enter__(self) -> Self:
        self._notify("READY=1")
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        if ours and timeout_us.isdigit() and int(timeout_us):
            cpu_clock = time.pthread_getcpuclockid(threading.get_ident())
            arguments = (cpu_clock, int(timeout_us) / 1e6 / _CHECKS_IN_A_TIMEOUT)
            threading.Thread(target=self._watch, args=arguments, daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self._notify("STOPPING=1")

    def note_progress(self) -> None:
        self._progressed = True

    def _watch(self, cpu_clock: int, every_s: float) -> None:
        used_s = time.clock_gettime(cpu_clock)
        while not self._stopping.wait(every_s):
            before_s, used_s = used_s, time.clock_gettime(cpu_clock)
            progressed, self._progressed = self._progressed, False
            if progressed or 0 < used_s - before_s < _SPINNING_SHARE * every_s:
                self._notify("WATCHDOG=1")

    def _notify(self, state: str) -> None:
        if self._address:
            abstract = self._address.startswith("@")
            address = f"\0{self._address[1:]}" if abstract else self._address
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
                manager.sendto(state.encode(), socket.MSG_DONTWAIT, address)
