"""Measures every table of docs/performance.md afresh, and rewrites it there.

It takes about five minutes and wants an idle machine.
Usage: python bench/performance.py [TABLE...]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import re
import subprocess
import sys
from pathlib import Path

import compare
import growth
import neon_loops
import sizes

from wibreath.benchmark import report
from wibreath.benchmark.cases import CASES
from wibreath.benchmark.measure import measure
from wibreath.benchmark.timing import describe_machine, peak_multiply_adds_per_s

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "performance.md"


def machine():
    return report.title(describe_machine()).replace("\n", "; ") + "."


def references():
    peak_per_s = peak_multiply_adds_per_s()
    rows = [measure(name, case, peak_per_s, seconds=1) for name, case in CASES.items()]
    headings = *(heading.capitalize() for heading in report.HEADINGS), "Tolerance", "Note"
    return report.markdown(headings, [(*report.cells(r), f"{r.tolerance:g}", r.note) for r in rows])


def auto():
    output = subprocess.check_output([sys.executable, HERE / "auto_vs_script.py"], text=True)
    return f"```\n{output}```"


TABLES = {
    "machine": machine,
    "rivals": compare.table,
    "references": references,
    "threads": lambda: f"{growth.thread_table()}\n\nOn {machine()}",
    "growth": growth.growth_table,
    "sizes": sizes.table,
    "backends": growth.backend_table,
    "auto": auto,
    "neon": neon_loops.table,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        block = f"<!-- {name} -->\n{TABLES[name]()}\n<!-- end -->"
        print(block, flush=True)
        before, after = re.split(f"<!-- {name} -->.*?<!-- end -->", PAGE.read_text(), flags=re.S)
        PAGE.write_text(before + block + after)
