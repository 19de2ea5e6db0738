"""Fixtures for the tests of the gateway and of its commands."""

import shutil
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from gateway_support import Broker, free_port, is_listening, wait_until
from wibreath.gateway import Config, Outputs, WebConfig
from wibreath.gateway.config import PASSWORD_VARIABLE, TOKEN_VARIABLE, USERNAME_VARIABLE
from wibreath.gateway.history.writer import HistoryWriter


@pytest.fixture(autouse=True)
def no_secrets_from_outside(monkeypatch):
    for variable in (PASSWORD_VARIABLE, TOKEN_VARIABLE, USERNAME_VARIABLE):
        monkeypatch.delenv(variable, raising=False)


@pytest.fixture(autouse=True)
def quick_commits(monkeypatch):
    monkeypatch.setattr(HistoryWriter, "batch_s", 0.05)


@pytest.fixture
def central_european_time():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.fixture
def db(tmp_path):
    return tmp_path / "history #1?.db"


@pytest.fixture
def set_clock(monkeypatch):
    """Give a function that sets the system clock forward, as this process sees it."""

    def set_forward(step_s):
        before = time.time
        monkeypatch.setattr(time, "time", lambda: before() + step_s)

    return set_forward


@pytest.fixture
def released_history(tmp_path):
    return Path(shutil.copy(Path(__file__).parents[1] / "released" / "history-v1.db", tmp_path))


@pytest.fixture
def broker(tmp_path):
    broker = Broker(tmp_path)
    broker.start()
    yield broker
    broker.close()


@pytest.fixture
def serve():
    """Start the live page, and give its outputs and its port."""

    def start(hosts=(), trusted_proxy=None, **config):
        port = free_port()
        web = WebConfig(f"127.0.0.1:{port}", hosts=hosts, trusted_proxy=trusted_proxy)
        outputs = stack.enter_context(Outputs(Config(web=web, **config)))
        wait_until(lambda: is_listening(port))
        return outputs, port

    with ExitStack() as stack:
        yield start
