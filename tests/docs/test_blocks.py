"""Each page's shell and Python blocks run in order, in an empty folder, as a reader runs them."""

import os
import re
import signal
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

import manual
from wibreath.gateway.config_file import load_config

PATIENCE_S = 180
# An unmarked block must not install or change anything on the machine that runs the tests.
NEVER_RUN = re.compile(r"\b(sudo|pip|apt|apt-get|docker|make|git|curl|wget|systemctl)\b|~/")


@contextmanager
def started(command, folder):
    """In a process group of its own, which ends with the block or when patience runs out."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with subprocess.Popen(
        command,
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:

        def kill():
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

        timer = threading.Timer(PATIENCE_S, kill)
        timer.start()
        try:
            yield process
        finally:
            timer.cancel()
            kill()


def with_a_free_port(script):
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return script.replace("127.0.0.1:5005", f"127.0.0.1:{probe.getsockname()[1]}")


def run(block, folder):
    """The block's exit status and output. A live one is stopped once it has found breathing."""
    if block.language == "python":
        command = [sys.executable, "-c", block.text]
    else:
        assert not NEVER_RUN.search(block.text), f"line {block.line}: mark it, as {manual.NEEDS}"
        command = ["bash", "-e", "-o", "pipefail", "-c", with_a_free_port(block.text)]
    with started(command, folder) as process:
        if block.mark != manual.UNTIL_CTRL_C:
            output = process.stdout.read()
            return process.wait(), output
        output = ""
        while not re.search(r"breathing +\d", output):
            line = process.stdout.readline()
            assert line, f"line {block.line} ended without a rate:\n{output}"
            output += line
        os.killpg(process.pid, signal.SIGINT)
        return process.wait(), output


@pytest.mark.parametrize(
    "page",
    [page for page in manual.PAGES if any(block.runs for block in manual.blocks(page))],
    ids=manual.name,
)
def test_a_pages_blocks_run(page, tmp_path):
    for block in manual.blocks(page):
        if block.runs:
            status, output = run(block, tmp_path)
            assert status == 0, f"{manual.name(page)}:{block.line}\n{block.text}\n{output}"


@pytest.mark.parametrize("page", manual.PAGES, ids=manual.name)
def test_no_block_escapes_by_a_misspelt_language_or_mark(page):
    for block in manual.blocks(page):
        assert block.language in ("sh", "python", "toml", "csv", "json", "text", ""), block
        assert block.mark in (*manual.NEEDS, manual.UNTIL_CTRL_C, ""), block


def test_the_configurations_load(tmp_path):
    shown = [b.text for page in manual.PAGES for b in manual.blocks(page) if b.language == "toml"]
    assert shown
    for text in shown:
        (tmp_path / "wibreath.toml").write_text(text)
        assert load_config(tmp_path / "wibreath.toml").sensors


def test_a_failing_line_fails_its_block(tmp_path):
    status, output = run(manual.Block(1, "sh", "", "wibreath info missing.csv\ntrue\n"), tmp_path)
    assert status == 1
    assert "missing.csv" in output
