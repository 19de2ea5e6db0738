"""Estimates what the NEON kernels cost on a Raspberry Pi's cores, without a board.

The default method's kernels run under qemu, which gives how often each block of their code runs,
and llvm-mca gives each block's cycles. Needs g++-aarch64-linux-gnu, qemu-user and llvm-19.
Usage: python bench/pi_cores.py [COMPILER FLAG...]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import runpy
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import arm_blocks
import numpy as np
from numpy.typing import NDArray

from wibreath import Capture, analyze
from wibreath.benchmark.cases import FIRST_LOOK_S, seconds_of
from wibreath.benchmark.timing import race
from wibreath.kernels import auto
from wibreath.kernels.line_tables import spectrum_for
from wibreath.kernels.tuning import MEMORY_S
from wibreath.methods.auto import DEFAULT_BAND_BPM, DEFAULT_WINDOW_S
from wibreath.present.tables import markdown
from wibreath.review import model as review_model
from wibreath.review.lookback import TOLD_S
from wibreath.review.stretch import STRETCH_S, Hindsight, Stretch
from wibreath.sim import Person, Scene, simulate
from wibreath.state import model as state_model
from wibreath.state.evidence import BRIDGED_S, Chances
from wibreath.state.model_file import read_model

ROOT = Path(__file__).resolve().parents[1]
COMPILE = "aarch64-linux-gnu-g++ -std=c++17 -fPIC -fwrapv -fno-math-errno"
OPTIMISE = "-O2 -fno-schedule-insns -frename-registers"  # as in setup.py
WARNINGS = "-Wall -Wextra -Wshadow -Wno-psabi -Werror"
# The core that llvm-mca models, and the board's clock.
BOARDS = {
    "Zero 2 W": ("cortex-a53", 1.0e9),
    "Pi 4": ("cortex-a72", 1.5e9),
    "Pi 5": ("neoverse-n1", 2.4e9),
}
LINE_S, LAST_S = int(2 * DEFAULT_WINDOW_S), MEMORY_S + TOLD_S
LEAST_ELEMENTS = 8
HOT_LOOPS = 8


class Profile(NamedTuple):
    """`runs` is how often each block runs in a second, and `cycles` is [boards, blocks]."""

    blocks: list[arm_blocks.Block]
    runs: NDArray
    cycles: NDArray


@cache
def sleeper() -> Capture:
    return simulate(Scene(LAST_S + 1, [Person(14, strength_db=-15)], packet_rate_hz=100)).capture


def driver_input() -> Iterator[Any]:
    """In the order in which pi_cores.cpp reads it."""

    def tables(*arrays: NDArray) -> Iterator[Any]:
        for array in map(np.atleast_2d, arrays):
            yield from (np.uint64(array.shape), array.astype(np.float32))

    def layers(pairs: list[tuple[NDArray, NDArray]]) -> Iterator[Any]:
        yield np.uint64(len(pairs))
        for pair in pairs:
            yield from tables(*pair)

    tones, spectrum = sleeper().csi.shape[2], spectrum_for(DEFAULT_BAND_BPM, DEFAULT_WINDOW_S)
    yield np.uint64([tones, LINE_S, FIRST_LOOK_S, STRETCH_S, TOLD_S, MEMORY_S, LAST_S])
    yield np.float64(BRIDGED_S)
    yield from tables(spectrum.rates_bpm)
    yield np.uint64([spectrum.band.start, spectrum.band.stop])
    yield from tables(spectrum.cosines, spectrum.sines, spectrum.band_cosines, spectrum.band_sines)
    yield from tables(spectrum.neighbours, spectrum.comb, spectrum.transition)
    yield np.uint64(spectrum.span_slopes)
    state = read_model(state_model.SHIPPED_MODEL, state_model.FEATURES, Chances._fields)
    yield from tables(state.weights["least"], state.weights["most"])
    yield from layers(state.layers)
    review = read_model(review_model.SHIPPED_MODEL, review_model.FEATURES, Hindsight._fields)
    yield from tables(review.weights["filters"])
    yield from layers(review.layers)
    for _, t, csi in seconds_of(sleeper())[:LAST_S]:
        yield from (np.uint64(len(t)), t, csi)


@cache
def profile(flags: Sequence[str] = ()) -> Profile:
    runpy.run_path(str(ROOT / "tools" / "tuning_header.py"), run_name="__main__")
    compiler = f"{COMPILE} {OPTIMISE} {WARNINGS}".split()
    words = *compiler, *flags, "-g1", "-fno-jump-tables", "-S", "-o-", ROOT / "csrc/simd/neon.cpp"
    blocks, counting = arm_blocks.with_counters(subprocess.check_output(words, text=True))
    with tempfile.TemporaryDirectory() as folder:
        code, program = Path(folder, "kernels.s"), Path(folder, "driver")
        code.write_text(counting)
        sources = code, Path(__file__).with_suffix(".cpp"), ROOT / "csrc/support.cpp"
        subprocess.run([*compiler, "-static", "-pthread", *sources, "-o", program], check=True)
        data = b"".join(each.tobytes() for each in driver_input())
        counts = subprocess.check_output(["qemu-aarch64", program], input=data)
    runs = np.frombuffer(counts, np.uint64) / TOLD_S
    wanted = [n for n, block in enumerate(blocks) if runs[n] or is_vector_loop(block)]
    blocks = [blocks[n] for n in wanted]
    cycles = np.array([arm_blocks.cycles(blocks, cpu) for cpu, _ in BOARDS.values()])
    return Profile(blocks, runs[wanted], cycles)


def is_vector_loop(block: arm_blocks.Block) -> bool:
    return block.is_loop and block.elements >= LEAST_ELEMENTS


def whole_over_kernels() -> float:
    """On this machine, the time of `analyze` over that of its calls of the kernels alone."""
    seconds, spectrum = seconds_of(sleeper()), spectrum_for(DEFAULT_BAND_BPM, DEFAULT_WINDOW_S)
    judge, review = state_model.load_model(None), review_model.shipped_review_model()

    def kernels_alone() -> None:
        link = auto.stream_history(1, sleeper().csi.shape[2], MEMORY_S, BRIDGED_S)
        observer = auto.observer(spectrum, LINE_S)
        for end_s, t, csi in seconds:
            link.add_second(end_s, t, csi)
            if end_s >= FIRST_LOOK_S:
                judge(observer.look(link, None)[0])
            if end_s % TOLD_S == 0:
                history, heard, (_, _, tone_noise), *_ = link.recent
                review.run(Stretch(history, heard, tone_noise).last(STRETCH_S))

    whole, alone = race(lambda: analyze(sleeper()), kernels_alone, seconds=2)
    return whole.best_s / alone.best_s


def shares(flags: Sequence[str] = ()) -> str:
    _, runs, cycles = profile(flags)
    factor = whole_over_kernels()
    rows = []
    for (board, (cpu, hz)), total in zip(BOARDS.items(), cycles @ runs, strict=True):
        costs = f"{total / 1e6:.2f}", f"{total / hz:.2%}", f"{factor * total / hz:.2%}"
        rows.append((board, f"`{cpu}` at {hz / 1e9:g} GHz", *costs))
    model = f"Model in LLVM {arm_blocks.llvm_version()}"
    return markdown(("Board", model, "Million cycles a second", "Kernels", "With Python"), rows)


def hot_loops(flags: Sequence[str] = (), count: int = HOT_LOOPS) -> str:
    """The default's vector loops, by their share of its cycles on the first board."""
    blocks, runs, cycles = profile(flags)
    spent, elements = defaultdict(lambda: np.zeros(len(BOARDS))), defaultdict(float)
    for block, times, own in zip(blocks, runs, cycles.T, strict=True):
        if times and block.elements:
            spent[block.place] += times * own
            elements[block.place] += times * block.elements
    total = cycles[0] @ runs
    rows = [
        (f"`{place}`", f"{own[0] / total:.0%}", *(f"{x:.2f}" for x in own / elements[place]))
        for place, own in sorted(spent.items(), key=lambda item: -item[1][0])[:count]
    ]
    return markdown(("Loop", "Share", *BOARDS), rows)


def other_loops(flags: Sequence[str] = ()) -> str:
    """The loop with the most arithmetic in each file of the published methods' kernels."""
    blocks, _, cycles = profile(flags)
    densest = {
        block.place.partition(":")[0]: (block.place, own / block.elements)
        for block, own in sorted(zip(blocks, cycles.T, strict=True), key=lambda x: x[0].elements)
        if is_vector_loop(block) and not block.place.startswith(("auto/", "all.h"))
    }
    rows = [(f"`{place}`", *(f"{x:.2f}" for x in own)) for place, own in sorted(densest.values())]
    return markdown(("Loop", *BOARDS), rows)


if __name__ == "__main__":
    extra = tuple(sys.argv[1:])
    print(shares(extra), hot_loops(extra, 3 * HOT_LOOPS), other_loops(extra), sep="\n\n")
