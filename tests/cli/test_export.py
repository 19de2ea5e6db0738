import csv
import io

import pytest

from gateway_support import pause, query, store, update
from wibreath.nights.spreadsheets import as_text


def table(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def test_export_gives_readings_and_events(db, cli):
    name = 'Küche, "left"\nside'
    store(db, [update(1, source=name), *pause(2, 12, source=name)])
    breathing, paused = table(cli("export", db).stdout)[:2]
    assert breathing["time"] == "2026-03-01T22:00:01.000+00:00"
    assert (breathing["source"], breathing["rate_bpm"], paused["rate_bpm"]) == (name, "15.0", "")
    assert breathing["rssi_dbm"] == "-52.0"
    event = table(cli("export", db, "--events").stdout)[0]
    assert (event["kind"], event["duration_s"]) == ("apnea", "10.0")


def test_export_adds_occupied_after_the_released_columns(db, cli):
    store(db, [update(t, occupied=value) for t, value in enumerate([True, False, None])])
    rows = table(cli("export", db).stdout)
    assert list(rows[0])[-2:] == ["link_quality", "occupied"]
    assert [row["occupied"] for row in rows] == ["1", "0", ""]


@pytest.mark.parametrize(
    "name",
    ["=1+1", "+a", "-a", "@a", "\t=a", "'a", "007", "1e5", "1-2", "12:30", "TRUE", "MAR1", "1 Dec"],
)
def test_a_name_that_a_spreadsheet_would_change_is_marked_as_text(db, cli, name):
    store(db, [update(1, source=name)])
    assert table(cli("export", db).stdout)[0]["source"] == f"'{name}"


@pytest.mark.parametrize("name", ["bedroom", "2nd floor", "/dev/ttyUSB0", "1a:00:00:00:00:00", ""])
def test_other_names_are_exported_unchanged(name):
    assert as_text(name) == name


@pytest.mark.parametrize(
    ("flags", "hours"),
    [
        (["--night", "2026-03-01"], [0, 12]),
        (["--since", "2026-03-02 11:00"], [12, 13]),
        (["--until", "2026-03-01T22:00Z"], [-12]),
        (["--sensor", "study"], [13]),
    ],
)
def test_export_selects(db, cli, tmp_path, central_european_time, flags, hours):
    store(db, [update(3600 * h, source="study" if h == 13 else "bed") for h in (-12, 0, 12, 13)])
    assert cli("export", db, "-o", tmp_path / "out.csv", *flags).exit_code == 0
    rows = table((tmp_path / "out.csv").read_text())
    assert [float(row["t"]) / 3600 for row in rows] == hours


def test_export_never_writes_over_the_history(db, cli):
    store(db, [update(1)])
    assert "would destroy the data" in cli("export", db, "-o", db).output
    assert query(db, "SELECT t FROM readings") == [(1,)]


def test_a_failed_export_keeps_the_earlier_file(db, cli, tmp_path):
    store(db, [update(t) for t in range(500)])
    data = db.read_bytes()
    db.write_bytes(data[:60_000] + b"\xff" * 20_000 + data[80_000:])
    (tmp_path / "out.csv").write_text("earlier")
    result = cli("export", db, "-o", tmp_path / "out.csv")
    assert result.exit_code == 1 and "cannot be read" in result.output
    assert (tmp_path / "out.csv").read_text() == "earlier"


def test_export_of_a_missing_file_makes_none(db, cli):
    assert f"{db}: No such file" in cli("export", db).output
    assert not db.exists()


def test_a_private_file_stays_private_when_it_is_replaced(db, cli, tmp_path):
    target = tmp_path / "readings.csv"
    target.touch(0o600)
    assert cli("export", store(db, [update(1)]), "-o", target).exit_code == 0
    assert (len(table(target.read_text())), target.stat().st_mode & 0o777) == (1, 0o600)
