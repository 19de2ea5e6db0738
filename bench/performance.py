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
from wibreath.benchmark.timing import describe_machine
from wibreath.present.tables import markdown

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "performance.md"
# The least speed-up sought over the twin.
TARGETS = {"search": 40, "clustering": 2, "sa-wisense": 20, "respirfi": 10}
# The rows whose work can grow faster than their input, and the whole default method.
GROWING = "ssnr", "search", "weight-search", "lowess", "smooth-packets", "clustering", "auto"


def machine():
    return report.title(describe_machine()).replace("\n", "; ") + "."


def references():
    rows = [measure(name, case, None, seconds=1) for name, case in CASES.items()]
    cells = [
        (row.name, row.size.replace(" ", ""), compare.judged(row.speedup, TARGETS.get(row.name)))
        for row in rows
    ]
    return markdown(("Work", "Size", "Speed-up"), cells)


def auto():
    output = subprocess.check_output([sys.executable, HERE / "auto_vs_script.py"], text=True)
    return f"```\n{output}```"


TABLES = {
    "machine": machine,
    "rivals": compare.table,
    "references": references,
    "threads": growth.thread_table,
    "growth": lambda: growth.growth_table(GROWING),
    "sizes": sizes.summary,
    "auto": auto,
    "neon": neon_loops.summary,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        block = f"<!-- {name} -->\n{TABLES[name]()}\n<!-- end -->"
        print(block, flush=True)
        before, after = re.split(f"<!-- {name} -->.*?<!-- end -->", PAGE.read_text(), flags=re.S)
        PAGE.write_text(before + block + after)
