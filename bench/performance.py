"""Measures every table of docs/performance.md afresh, and rewrites it there.

It takes about ten minutes and wants an idle machine.
The table `methods` needs WIBREATH_RELEASE, the folder of a built checkout of commit 4d4003f.
Usage: python bench/performance.py [TABLE...]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import re
import subprocess
import sys
from pathlib import Path

import against_release
import compare
import pi_cores
import sizes

from wibreath.benchmark import report
from wibreath.benchmark.cases import CASES
from wibreath.benchmark.measure import measure
from wibreath.benchmark.timing import describe_machine, peak_multiply_adds_per_s
from wibreath.present.tables import markdown

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "performance.md"
CHART = PAGE.parent / "images" / "kernels.png"


def machine():
    return report.title(describe_machine()).replace("\n", "; ") + "."


def references():
    """It also draws the chart."""
    peak_per_s = peak_multiply_adds_per_s()
    rows = [measure(name, case, peak_per_s, seconds=1) for name, case in CASES.items()]
    report.plot(rows, describe_machine()).savefig(CHART, dpi=80)
    cells = [
        (name, size.replace(" ", ""), *rest[-2:]) for name, size, *rest in map(report.cells, rows)
    ]
    return markdown(("Work", "Size", "Speed-up", "From the limit"), cells)


def methods():
    if not (folder := os.environ.get("WIBREATH_RELEASE")):
        raise SystemExit("set WIBREATH_RELEASE to a built checkout of commit 4d4003f")
    return against_release.table(Path(folder).resolve())


def auto():
    output = subprocess.check_output([sys.executable, HERE / "auto_vs_script.py"], text=True)
    return f"```\n{output}```"


TABLES = {
    "machine": machine,
    "rivals": compare.table,
    "references": references,
    "sizes": sizes.summary,
    "auto": auto,
    "pi": pi_cores.shares,
    "methods": methods,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        block = f"<!-- {name} -->\n{TABLES[name]()}\n<!-- end -->"
        print(block, flush=True)
        before, after = re.split(f"<!-- {name} -->.*?<!-- end -->", PAGE.read_text(), flags=re.S)
        PAGE.write_text(before + block + after)
