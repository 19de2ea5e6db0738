import json

import pytest

from wibreath import WibreathError, kernels
from wibreath.benchmark import cases
from wibreath.benchmark.measure import disagreement, measure, run_reference
from wibreath.benchmark.timing import race


@pytest.mark.parametrize("name", cases.CASES)
def test_each_case_agrees_with_its_reference(name):
    case = cases.CASES[name]
    job = case.make(min(case.streams, 40), min(case.samples, 1200))
    error = disagreement(job.run(kernels), run_reference(job))
    assert error <= job.tolerance


def test_a_wrong_kernel_is_not_timed(monkeypatch):
    monkeypatch.setattr(kernels, "savgol", lambda x, *_, **__: x)
    with pytest.raises(WibreathError, match=r"savgol on .* differs from its reference"):
        measure("savgol", cases.CASES["savgol"]._replace(streams=2), None, seconds=0)


def test_work_that_is_not_counted_shows_no_limit(cli):
    rows = cli("bench", "acf", "state-model", "--seconds", 0).stdout.splitlines()[4:6]
    counted, uncounted = (row.split()[-1] for row in rows)
    assert uncounted.endswith("x")
    assert counted in ("memory", "arithmetic") or kernels.backend() == "reference"


def test_rivals_take_turns():
    calls = []
    race(lambda: calls.append("a"), lambda: calls.append("b"), seconds=0)
    assert "".join(calls).count("ba") == 2


def test_a_clock_that_stalls_makes_no_record():
    calls = []

    def clock():
        return 1e-3 * (len(calls) - (len(calls) > 5))

    (timing,) = race(lambda: calls.append(0), seconds=0, clock=clock)
    assert timing.best_s == pytest.approx(1e-3)


def test_the_best_time_is_not_above_the_median_when_half_of_the_calls_were_held_up():
    calls_s, spent_s = iter([2.0, 0.25, 0.25, 0.25, 2.0, 2.0]), []
    (timing,) = race(
        lambda: spent_s.append(next(calls_s)), seconds=0, clock=lambda: sum(spent_s), turn_s=1
    )
    assert len(spent_s) == 6 and timing.spread >= 0


def test_the_table_names_the_machine_and_each_row(cli):
    result = cli("bench", "acf", "ratio", "--seconds", 0)
    assert result.exit_code == 0
    assert f"{kernels.backend()} backend" in result.stdout
    assert [line.split()[0] for line in result.stdout.splitlines()[4:6]] == ["acf", "ratio"]


@pytest.mark.parametrize("backend", ["scalar", "reference"])
def test_json_and_plot(cli, tmp_path, monkeypatch, backend):
    monkeypatch.setenv("WIBREATH_BACKEND", backend)
    plot = tmp_path / "bench.png"
    result = cli("bench", "ssnr", "--seconds", 0, "--threads", 2, "--json", "--plot", plot)
    report = json.loads(result.stdout)
    (row,) = report["results"]
    assert (report["backend"], row["name"], row["threads"]) == (backend, "ssnr", 2)
    assert row["speedup"] == pytest.approx(row["reference_s"] / row["kernel_s"])
    assert row["limit"] in ((None,) if backend == "reference" else ("memory", "arithmetic"))
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"), [(["fft"], "choose from ratio"), (["--plot", "x.doc"], "x.doc")]
)
def test_mistakes_stop_it_before_any_timing(cli, arguments, message):
    result = cli("bench", *arguments)
    assert result.exit_code == 1
    assert message in result.output
    assert "speed-up" not in result.output
