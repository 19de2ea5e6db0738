"""Results as text and as a figure."""

from typing import TYPE_CHECKING, Any

from wibreath.benchmark.measure import Row
from wibreath.present.plots import figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HEADINGS = ("work", "size", "kernel", "spread", "reference", "speed-up", "from the limit")
LEGEND = (
    "Simulated data. Each result was checked against its reference before it was timed.\n"
    "Times are the best seen, and spread is how far the kernel's median lies above that.\n"
    "The limit is one core's: a copy with the same traffic, or its peak of multiply-adds.\n"
    "Work whose arithmetic has not been counted shows no limit."
)


def duration(seconds: float) -> str:
    if seconds >= 0.9995:
        return f"{seconds:.2f} s"
    return f"{seconds * 1e3:.3g} ms" if seconds >= 0.9995e-3 else f"{seconds * 1e6:.3g} us"


def cells(row: Row) -> tuple[str, ...]:
    return (
        row.name,
        row.size,
        duration(row.kernel_s),
        f"+{row.spread:.0%}",
        duration(row.reference_s),
        f"{row.speedup:.1f}x",
        _from_limit(row),
    )


def _from_limit(row: Row) -> str:
    return f"{row.over_limit:.1f}x {row.limit}" if row.limit else ""


def line(texts: tuple[str, ...]) -> str:
    return "{:<17}{:>12}{:>10}{:>8}{:>11}{:>10}  {}".format(*texts).rstrip()


def title(machine: dict[str, Any]) -> str:
    return (
        "{cpu}, {cores} cores; {backend} backend\n"
        "wibreath {wibreath}, Python {python}, NumPy {numpy}, SciPy {scipy}"
    ).format(**machine)


def plot(rows: list[Row], machine: dict[str, Any]) -> "Figure":
    canvas = figure(figsize=(10, 1.6 + 0.33 * len(rows)))
    canvas.suptitle(title(machine), fontsize="medium")
    speed, limit = canvas.subplots(1, 2, sharey=True)
    names = [f"{row.name}, {row.size}" for row in rows]
    # The whiskers reach to the kernel's median time.
    whiskers = [[row.speedup * row.spread / (1 + row.spread) for row in rows], [0] * len(rows)]
    bars = speed.barh(names, [row.speedup for row in rows], xerr=whiskers)
    speed.bar_label(bars, [f"{row.speedup:.1f}x" for row in rows], padding=3)
    speed.set_xlabel("times faster than the NumPy/SciPy reference")
    bars = limit.barh(names, [row.over_limit or 0 for row in rows], color="C7")
    limit.bar_label(bars, [_from_limit(row) for row in rows], padding=3)
    limit.set_xlabel("time over one core's limit")
    for axes in speed, limit:
        axes.set_xlim(0.5, 2 * max(axes.dataLim.xmax, 2) ** 1.3)
        axes.set_xscale("log")
        axes.axvline(1, color="black", linewidth=0.8)
    speed.invert_yaxis()
    return canvas
