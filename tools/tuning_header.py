"""Writes csrc/tuning.h from src/wibreath/kernels/tuning.py. setup.py runs this before it builds."""

import math
import runpy
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
TABLE, HEADER = ROOT / "src/wibreath/kernels/tuning.py", ROOT / "csrc/tuning.h"
TYPES = {"int": "std::size_t", "float": "float", "Double": "double"}
FRAME = """\
// Written by tools/tuning_header.py. Make changes in src/wibreath/kernels/tuning.py.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

namespace wibreath {{

{declarations}

// With this, the package notices kernels that were built from another table.
constexpr unsigned tuning_checksum = {checksum};

}}  // namespace wibreath
"""


def literal(number: float) -> str:
    return repr(number) if math.isfinite(number) else repr(number).replace("inf", "INFINITY")


def scaled(name: str, scale: Any) -> str:
    least, most = map(literal, scale)
    if type(scale).__name__ == "Log":
        return f"std::log(std::min<float>(std::max<float>({least}, {name}), {most}))"
    return f"std::clamp<float>({name}, {least}, {most})"


def struct(name: str, features: dict[str, Any]) -> str:
    """A feature that is never set stays NaN, so that its twin's test fails."""
    fields = "".join(f"    float {feature} = NAN;\n" for feature in features)
    values = ",\n                ".join(scaled(*each) for each in features.items())
    return (
        f"struct {name.title().replace('_', '')} {{\n{fields}\n"
        f"    std::array<float, {len(features)}> scaled() const {{\n"
        f"        return {{{values}}};\n    }}\n}};"
    )


def declaration(name: str, value: Any) -> str:
    if isinstance(value, dict):
        return struct(name, value)
    numbers = value if isinstance(value, tuple) else (value,)
    kinds = {TYPES.get(type(number).__name__) for number in numbers}
    kind = kinds.pop() if len(kinds) == 1 else None
    if not kind:
        raise SystemExit(f"{TABLE}: {name} must be features, a number, or a tuple of one type")
    if isinstance(value, tuple):
        kind = f"std::array<{kind}, {len(value)}>"
    return f"constexpr {kind} {name.lower()}{{{', '.join(map(literal, numbers))}}};"


if __name__ == "__main__":
    table = runpy.run_path(str(TABLE))
    declarations = "\n".join(declaration(*entry) for entry in table["entries"]().items())
    text = FRAME.format(declarations=declarations, checksum=table["checksum"]())
    # A header that is written anew makes everything compile again.
    if not HEADER.exists() or HEADER.read_text() != text:
        HEADER.write_text(text)
