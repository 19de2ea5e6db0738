"""Raises each constant by a quarter in the default method's twins alone, and runs their tests.

It names the constants for which the tests still pass, since the C++ could misuse those unnoticed.
Usage: python tools/twin_trial.py [NAME ...]. All of them take about ten minutes.
"""

import os
import re
import sys
from pathlib import Path

import pytest

from wibreath import kernels
from wibreath.kernels import auto, tuning

ROOT = Path(__file__).resolve().parents[1]
TWINS = Path(auto.__file__).parent / "reference" / "auto"
TESTS = [ROOT / "tests" / "kernels" / f"test_{name}.py" for name in ("auto", "review")]


def raised(value: float) -> float:
    if isinstance(value, int):  # An odd count stays odd, or it would fail for that alone.
        return value + max(value // 8 * 2, 2 if value % 2 else 1)
    return 1.25 * value


def variants(value: float | tuple) -> list[float | tuple]:
    """The members of a tuple are raised one by one."""
    if not isinstance(value, tuple):
        return [raised(value)]
    return [(*value[:n], raised(own), *value[n + 1 :]) for n, own in enumerate(value) if own]


def tests_pass(changes: dict[str, object]) -> bool:
    """In a process of its own, where the twins are loaded only after the change."""
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    vars(tuning).update(changes)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    others = " or ".join(kernels.backends()[1:-1]) or "nothing"
    options = ["-x", "--tb=no", "-p", "no:cacheprovider", "-k", f"not ({others})"]
    os._exit(pytest.main([*options, *map(str, TESTS)]))


if __name__ == "__main__":
    used = set(re.findall(r"\w+", "".join(path.read_text() for path in TWINS.glob("*.py"))))
    table = {name: x for name, x in tuning.entries().items() if not isinstance(x, dict)}
    names = sys.argv[1:] or [name for name in table if name in used]
    if not tests_pass({}):
        raise SystemExit("the tests fail as they are")
    unnoticed = 0
    for name in names:
        if any(tests_pass({name: value}) for value in variants(table[name])):
            unnoticed += 1
            print(name, flush=True)
    print(f"{unnoticed} of {len(names)} went unnoticed")
