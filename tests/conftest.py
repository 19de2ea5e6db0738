import os
import time
from pathlib import Path

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from click.testing import CliRunner

import firmware_rig
from wibreath.cli import main

RECORDINGS = Path(__file__).resolve().parents[2] / "shared" / "recordings"


@pytest.fixture(scope="session")
def recordings():
    """The folder of public recordings, which the project may not redistribute."""
    if not (RECORDINGS / "manifest.csv").exists():
        pytest.skip("the public recordings are not in ../shared/recordings")
    return RECORDINGS


@pytest.fixture(autouse=True, scope="session")
def runtime_directory(tmp_path_factory):
    """Gateways save their state here, and not where a real one would."""
    os.environ["RUNTIME_DIRECTORY"] = str(folder := tmp_path_factory.mktemp("run"))
    return folder


def pytest_configure():
    """Nights part at local noon. A test of another zone sets it."""
    os.environ["TZ"] = "UTC"
    time.tzset()


@pytest.fixture
def cli():
    """Run `wibreath ARGS...` in this process. A traceback fails the test."""

    def run(*args, stdin=None):
        return CliRunner().invoke(main, [str(arg) for arg in args], stdin, catch_exceptions=False)

    return run


@pytest.fixture(scope="session")
def boot(tmp_path_factory):
    """The firmware's reading of its settings, compiled for this machine."""
    return firmware_rig.build_settings(tmp_path_factory.mktemp("settings"))
