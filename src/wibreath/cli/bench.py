"""`wibreath bench`: the kernels against their references, on this machine."""

import json
from dataclasses import asdict
from pathlib import Path

import click

from wibreath.cli.options import OUTPUT_FILE
from wibreath.errors import WibreathError


@click.command()
@click.argument("names", nargs=-1, metavar="[WORK]...")
@click.option("--json", "as_json", is_flag=True, help="Print one line of JSON.")
@click.option("--plot", type=OUTPUT_FILE, help="Draw the results in this file.")
@click.option(
    "--seconds",
    type=click.FloatRange(0, 600),
    default=0.3,
    show_default=True,
    help="Time to spend on each row. More gives steadier figures.",
)
@click.option(
    "--threads",
    type=click.IntRange(1, 256),
    default=1,
    show_default=True,
    help="For the kernels that take a thread count.",
)
def command(
    names: tuple[str, ...], as_json: bool, plot: Path | None, seconds: float, threads: int
) -> None:
    """Time the kernels against their NumPy/SciPy references, after checking that they agree.

    WORK picks rows of the table; by default all are run. WIBREATH_BACKEND picks the backend.
    """
    from wibreath.benchmark import report
    from wibreath.benchmark.cases import CASES
    from wibreath.benchmark.measure import measure
    from wibreath.benchmark.timing import describe_machine, peak_multiply_adds_per_s
    from wibreath.present.plots import check_target

    if unknown := [name for name in names if name not in CASES]:
        raise WibreathError(f"unknown work {unknown[0]!r}; choose from {', '.join(CASES)}")
    if plot:
        check_target(plot)
    machine, peak_per_s = describe_machine(), peak_multiply_adds_per_s()
    if not as_json:
        click.echo(f"{report.title(machine)}; threads: {threads}\n\n{report.line(report.HEADINGS)}")
    rows = []
    for name in dict.fromkeys(names or CASES):
        rows.append(measure(name, CASES[name], peak_per_s, seconds, threads))
        if not as_json:
            click.echo(report.line(report.cells(rows[-1])))
    if as_json:
        results = [asdict(row) for row in rows]
        click.echo(json.dumps({**machine, "multiply_adds_per_s": peak_per_s, "results": results}))
    else:
        click.echo(f"\n{report.LEGEND}")
    if plot:
        report.plot(rows, machine).savefig(plot)
