import json
import runpy

import pytest

import manual

EXAMPLES = sorted(manual.ROOT.glob("examples/*.py"))
RATES_BPM = {"bedroom": 15, "study": 20}


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_finds_its_rooms_rates(example, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(example, run_name="__main__")
    readings = map(json.loads, capsys.readouterr().out.splitlines())
    last_rates = {reading["source"]: reading["rate_bpm"] for reading in readings}
    assert "bedroom" in last_rates
    assert last_rates == pytest.approx({room: RATES_BPM[room] for room in last_rates}, abs=0.5)
