import json
import re
import subprocess
import sys
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import pytest

from wibreath import WibreathError, sim
from wibreath.evaluation import Entry, evaluate

ROWS = """path,group,truth,rate_bpm,reference
array.npz,array,breathing,,belt.csv
one.npz,single,breathing,15,
mislabelled.npz,single,breathing,24,
empty.npz,single,empty,,
"""


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for name, antennas, people in [
        ("one", 1, [sim.Person(15)]),
        ("mislabelled", 1, [sim.Person(15)]),
        ("empty", 1, []),
        ("array", 2, [sim.Person(18)]),
    ]:
        scene = sim.Scene(64, people, antennas=antennas, tones=30, packet_rate_hz=20, snr_db=35)
        sim.write_npz(folder / f"{name}.npz", sim.simulate(scene))
    sim.write_truth(folder / "belt.csv", sim.simulate(scene))
    (folder / "junk.npz").write_bytes(b"PK not an archive")
    (folder / "manifest.csv").write_text(ROWS)
    (folder / "damaged.csv").write_text(f"{ROWS}junk.npz,single,empty\ngone.npz,single,empty\n")
    return folder / "manifest.csv"


@pytest.fixture(scope="module")
def study(manifest):
    return evaluate(manifest, ["auto", "conjugate"], gate=False)


def test_scores_by_method_and_group(study):
    scores = study.scores()
    assert list(scores) == [
        ("auto", "array"),
        ("auto", "single"),
        ("auto", "all"),
        ("conjugate", "array"),
        ("conjugate", "all"),
    ]
    single = scores["auto", "single"]
    assert single.trials == {"breathing": 70, "empty": 35, "motion": 0}
    assert (single.hit, single.wrong, single.mae) == pytest.approx((0.5, 0.5, 4.5), abs=0.1)
    assert scores["auto", "all"].files == 4


def test_a_reference_gives_the_rate_and_a_correlation(study):
    scored = study.scores()["conjugate", "array"]
    assert scored.hit == 1
    assert scored.abs_correlation > 0.85


def test_a_method_that_lacks_antennas_is_reported(study):
    assert [problem.method for problem in study.problems] == ["conjugate"] * 3
    assert "needs 2 antennas" in study.problems[0].cause


def test_an_executor_gives_the_same_scores(manifest, study):
    with ThreadPoolExecutor(3) as executor:
        parallel = evaluate(manifest, ["auto", "conjugate"], executor=executor, gate=False)
    assert parallel.scores() == study.scores()
    assert parallel.problems == study.problems


def test_the_documented_dask_example_runs_on_a_local_cluster(manifest):
    if not find_spec("distributed"):
        pytest.skip("needs Dask's distributed")
    page = (Path(__file__).parents[2] / "docs" / "evaluate.md").read_text()
    (example,) = re.findall(r"```python\n(from dask.*?)```", page, re.S)
    script = manifest.with_name("example.py")
    script.write_text(example)
    printed = subprocess.check_output(
        [sys.executable, script], cwd=script.parent, text=True, timeout=300
    )
    expected = evaluate(manifest, ["auto", "farsense"]).scores()
    assert [line.split()[:3] for line in printed.splitlines()] == [
        [method, group, str(scored.hit)] for (method, group), scored in expected.items()
    ]


def test_a_rate_outside_the_methods_band_is_left_out_of_the_in_band_figures(cli, manifest):
    entries = [Entry(manifest.with_name("array.npz"), rate_bpm=bpm) for bpm in (18, 24, 25)]
    scores = evaluate(entries, ["auto", "conjugate"], gate=False).scores()
    assert [scored.in_band for scored in scores.values()] == pytest.approx([1, 2 / 3])
    narrowed = ["--group", "single", "--no-gate", "--max-bpm", 20, "-j1"]
    table = cli("evaluate", manifest, *narrowed).stdout
    assert re.search(
        r"in_band \| in_band_hit \| in_band_wrong \|\n.*\n.* 50.0% \| +100.0% \| +0.0%", table
    )


def test_a_lost_worker_does_not_end_the_run(manifest):
    class Dying(Executor):
        def submit(self, *_):
            future = Future()
            future.set_exception(MemoryError())
            return future

    causes = [problem.cause for problem in evaluate(manifest, executor=Dying()).problems]
    assert causes == ["MemoryError()"] * 4


def test_a_method_that_breaks_is_not_taken_for_one_that_lacks_antennas(manifest, monkeypatch):
    monkeypatch.setattr("wibreath.monitor.link.Monitor.push_capture", lambda *_: 1 / 0)
    assert [problem.method for problem in evaluate(manifest).problems] == [None] * 4


def test_a_bad_setting_is_refused_before_any_file(manifest):
    with pytest.raises(WibreathError, match="the window must be"):
        evaluate(manifest, window_s=1)


def test_command_scores_the_rest_in_processes_when_files_are_unreadable(cli, manifest, study):
    result = cli("evaluate", manifest.with_name("damaged.csv"), "--no-gate", "--json", "-j", 2)
    assert result.exit_code == 1
    assert "junk.npz" in result.output and "gone.npz" in result.output
    rows = [json.loads(line) for line in result.stdout.splitlines() if line.startswith("{")]
    assert {row["group"]: row["hit"] for row in rows} == {
        group: scored.hit for (method, group), scored in study.scores().items() if method == "auto"
    }


def test_command_prints_tables_and_draws(cli, manifest, tmp_path):
    pytest.importorskip("matplotlib")
    methods = ["--method", "conjugate", "--method", "farsense"]
    result = cli(
        "evaluate",
        manifest,
        *methods,
        "--no-gate",
        "--per-file",
        "-j1",
        "--plot",
        tmp_path / "errors.svg",
    )
    assert result.exit_code == 0
    assert "one.npz and 2 more: conjugate needs 2 antennas" in result.output
    assert re.search(r"farsense +\| array \| array.npz \| +1 \| +3\d \| 100.0% ", result.stdout)
    assert "hit by confidence" in result.stdout
    assert "Bland-Altman" in (tmp_path / "errors.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--group", "attic"], "no group 'attic'; it has array, single"),
        (["--group", "single", "--method", "conjugate"], "no recording could be scored"),
    ],
)
def test_command_names_a_mistake(cli, manifest, arguments, cause):
    result = cli("evaluate", manifest, "-j1", *arguments)
    assert result.exit_code == 1
    assert cause in result.output
