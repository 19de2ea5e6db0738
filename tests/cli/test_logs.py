import logging
import os
import sys

from wibreath.cli.logs import logging_to_stderr


def test_logging_follows_the_level_and_is_undone(capsys):
    log = logging.getLogger("wibreath.test")
    with logging_to_stderr("warning"):
        log.info("quiet")
        log.warning("loud")
    log.warning("afterwards")
    out, err = capsys.readouterr()
    assert out == ""
    assert err.endswith(" WARNING loud\n") and err.count("\n") == 1


def test_the_journal_gets_priorities_and_no_times(tmp_path, monkeypatch):
    with (tmp_path / "journal").open("w") as journal:
        stream = os.fstat(journal.fileno())
        monkeypatch.setenv("JOURNAL_STREAM", f"{stream.st_dev}:{stream.st_ino}")
        monkeypatch.setattr(sys, "stderr", journal)
        with logging_to_stderr("info"):
            logging.getLogger("wibreath.test").error("disk full")
    assert (tmp_path / "journal").read_text() == "<3>disk full\n"
