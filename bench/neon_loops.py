"""What the compiler made of the NEON kernels' inner loops. Needs g++-aarch64-linux-gnu.

A spill is a vector register moved to or from the stack inside a loop.
"""

import os
import re
import runpy
import subprocess
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from wibreath.present.tables import markdown

ROOT = Path(__file__).resolve().parents[1]
SOURCE = ROOT / "csrc" / "simd" / "neon.cpp"
COMPILE = "aarch64-linux-gnu-g++ -std=c++17 -O2 -fPIC -fwrapv -fno-math-errno -fno-schedule-insns"
WARNINGS = "-Wall -Wextra -Wshadow -Wno-psabi -Werror"
HELPERS = {None, "vector.h", "complex.h"}
# Fused multiply-adds, vector arithmetic of any kind, and spills
PATTERNS = r"^fml[as]\t", r"v\d+\.(4s|2d|16b)", r"^(ld|st)\w+\t[qv].*\[sp"


def inner_loops(assembly: str) -> Iterator[tuple[str, list[str]]]:
    """Each loop with no other inside it, and the kernel file that was seen last in it."""
    paths = re.findall(r'\.file (\d+) "[^"]*/kernels/([\w/.]+\.h)"', assembly)
    files = {number: os.path.normpath(path) for number, path in paths}
    place, instructions, labels = "vector.h", [], {}
    for line in assembly.splitlines():
        words = line.split() or [""]
        if words[0] == ".loc" and files.get(words[1]) not in HELPERS:
            place = files[words[1]]
        elif re.fullmatch(r"\.L\d+:", line):
            labels[line[:-1]] = len(instructions)
        elif words[0] in ("b", "ret"):
            labels.clear()
        elif re.match(r"\t[a-z]", line):
            instructions.append(line.strip())
            if words[-1] in labels:
                yield place, instructions[labels[words[-1]] :]
                labels.clear()


def vector_loops() -> dict[str, list[tuple[int, int, int, int]]]:
    """By file: each loop's fused, vector and all instructions, and its spills."""
    runpy.run_path(str(ROOT / "tools" / "tuning_header.py"), run_name="__main__")
    words = f"{COMPILE} {WARNINGS} -g1 -S -o-".split()
    assembly = subprocess.check_output([*words, SOURCE], text=True)
    loops = defaultdict(list)
    for place, loop in inner_loops(assembly):
        fused, vector, spills = (sum(bool(re.search(p, x)) for x in loop) for p in PATTERNS)
        if vector >= 3 and place != "all.h":
            loops[place].append((fused, vector, len(loop), spills))
    return loops


def summary() -> str:
    loops = vector_loops()
    spills = {place: sum(loop[-1] for loop in found) for place, found in loops.items()}
    where = ", ".join(f"{count} in `{place}`" for place, count in spills.items() if count)
    return f"Spills in {sum(map(len, loops.values()))} vector loops: {where or 'none'}."


def table() -> str:
    rows = [
        (f"`{place}`", *map(str, (len(found), sum(loop[-1] for loop in found), *max(found)[:3])))
        for place, found in sorted(vector_loops().items())
    ]
    headings = "File", "Vector loops", "Spills", "Densest loop: fused", "vector", "all instructions"
    return markdown(headings, rows)


if __name__ == "__main__":
    print(table())
