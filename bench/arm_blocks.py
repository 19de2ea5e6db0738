"""Cuts aarch64 assembly into blocks without branches, to count their runs and their cycles."""

import os
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from shutil import which

_HELPERS = {None, "vector.h", "complex.h"}
_BRANCH = re.compile(r"(b|br|ret|[ct]bn?z|b\.?(eq|ne|cs|hs|cc|lo|mi|pl|vs|vc|hi|ls|ge|lt|gt|le))\b")
_ARITHMETIC = re.compile(r"f(ml[as]|add|sub|mul|div|sqrt|min|max|abs|abd|cm\w+)\tv\d+\.4s")
_ROUNDS = 20
# It changes no flag and no register.
_COUNT = """\
	stp	x16, x17, [sp, -16]!
	adrp	x16, block_counts+{0}
	ldr	x17, [x16, :lo12:block_counts+{0}]
	add	x17, x17, 1
	str	x17, [x16, :lo12:block_counts+{0}]
	ldp	x16, x17, [sp], 16"""
_COUNTS = """\
	.bss
	.balign 8
	.global block_counts, block_counts_end
block_counts:
	.zero {0}
block_counts_end:
"""


@dataclass
class Block:
    """`place` is the file and line of kernel source that was seen last in it."""

    labels: list[str]
    place: str = ""
    instructions: list[str] = field(default_factory=list)

    @property
    def is_loop(self) -> bool:
        return self.instructions[-1].split()[-1] in self.labels

    @property
    def elements(self) -> int:
        """The lanes of its vector arithmetic."""
        return 4 * sum(bool(_ARITHMETIC.match(each)) for each in self.instructions)


def with_counters(assembly: str) -> tuple[list[Block], str]:
    """The blocks, and the same code with a counter in each. It must have no jump tables."""
    paths = re.findall(r'\.file (\d+) "[^"]*/kernels/([\w/.]+\.h)"', assembly)
    files = {number: os.path.normpath(path) for number, path in paths}
    blocks: list[Block] = []
    lines, labels, place, ended = [], [], "", True
    for line in assembly.splitlines():
        words = line.split() or [""]
        if words[0] == ".loc" and files.get(words[1]) not in _HELPERS:
            place = f"{files[words[1]]}:{words[2]}"
        elif re.fullmatch(r"(\.L\d+|\w[\w.]*):", line):
            labels, ended = [*labels, line[:-1]], True
        elif re.match(r"\t[a-z]", line):
            if ended:
                lines.append(_COUNT.format(8 * len(blocks)))
                blocks.append(Block(labels))
            blocks[-1].instructions.append(line.strip())
            blocks[-1].place, labels, ended = place, [], bool(_BRANCH.match(words[0]))
            if words[0] in ("tbz", "tbnz"):  # The counters may put its target out of reach.
                opposite = "tbz" if words[0] == "tbnz" else "tbnz"
                line = f"\t{opposite}\t{words[1]} {words[2]} .+8\n\tb\t{words[3]}"
        lines.append(line)
    return blocks, "\n".join([*lines, _COUNTS.format(8 * len(blocks))])


def cycles(blocks: Sequence[Block], cpu: str) -> list[float]:
    """Of one run of each block, among many in a row."""
    regions = (
        "\n".join(["# LLVM-MCA-BEGIN", *block.instructions, "# LLVM-MCA-END\n"]) for block in blocks
    )
    # Calls and returns become jumps, as llvm-mca would charge 100 cycles for the callee.
    code = re.sub(r"^(blr?\t.*|ret)$", "b\t.", "".join(regions), flags=re.M)
    views = "-all-views=false", "-summary-view"
    words = _llvm_mca(), "-mtriple=aarch64", f"-mcpu={cpu}", f"-iterations={_ROUNDS}", *views
    report = subprocess.check_output(words, input=code, text=True)
    return [int(total) / _ROUNDS for total in re.findall(r"Total Cycles: +(\d+)", report)]


def llvm_version() -> str:
    return Path(_llvm_mca()).name.rpartition("-")[2]


def _llvm_mca() -> str:
    """Earlier versions have no model of the Neoverse N1."""
    for version in range(40, 16, -1):
        if path := which(f"llvm-mca-{version}"):
            return path
    raise SystemExit("this needs llvm-mca 17 or later: apt-get install llvm-19")
