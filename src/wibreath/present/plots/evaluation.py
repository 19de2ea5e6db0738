"""The errors of each method in a study."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wibreath.arrays import Floats
from wibreath.evaluation import Score, Study, Trials, score
from wibreath.evaluation.manifest import ALL
from wibreath.evaluation.scores import HIT_BPM
from wibreath.present.plots import figure

_ERRORS_BPM = np.linspace(0, 5, 251)


def plot_study(study: Study) -> Figure:
    """A row for each method: the error's distribution, Bland-Altman, and hits by confidence."""
    methods = list(dict.fromkeys(trials.method for trials in study.trials))
    groups = list(dict.fromkeys(trials.entry.group for trials in study.trials))
    sheet = figure(figsize=(13, 0.2 + 3.6 * len(methods)))
    for method, row in zip(methods, sheet.subplots(len(methods), 3, squeeze=False), strict=True):
        distribution, agreement, calibration = row
        files = [trials for trials in study.trials if trials.method == method]
        for number, group in enumerate(groups):
            rate_bpm, true_bpm = _rates([file for file in files if file.entry.group == group])
            if not len(true_bpm):
                continue
            error_bpm, colour = rate_bpm - true_bpm, f"C{number}"
            within = np.searchsorted(np.sort(abs(error_bpm)), _ERRORS_BPM, "right") / len(error_bpm)
            label = "breathing" if group == ALL else group
            distribution.plot(_ERRORS_BPM, 100 * within, color=colour, label=label)
            mean_bpm = (rate_bpm + true_bpm) / 2
            agreement.scatter(mean_bpm, error_bpm, 6, colour, alpha=0.3, lw=0, rasterized=True)
        pooled = score(files)
        _label_distribution(distribution, method)
        _label_agreement(agreement, method, pooled)
        _draw_calibration(calibration, method, pooled)
    return sheet


def _rates(files: list[Trials]) -> Floats:
    pairs = [(f.rate_bpm, f.true_bpm) for f in files if f.entry.truth == "breathing"]
    return np.hstack([np.empty((2, 0)), *pairs])


def _label_distribution(axes: Axes, method: str) -> None:
    if axes.lines:
        for label in axes.legend(loc="lower right").get_texts():
            label.set_parse_math(False)  # A group may have any name.
    axes.axvline(HIT_BPM, color="0.35", linewidth=0.9, linestyle=":")
    axes.set(
        title=f"{method}: distribution of the error",
        xlabel="Absolute error (bpm)",
        ylabel="Trials within it (%); no answer is a miss",
        xlim=(0, _ERRORS_BPM[-1]),
        ylim=(0, 102),
    )
    axes.grid(alpha=0.25)


def _label_agreement(axes: Axes, method: str, pooled: Score) -> None:
    if pooled.bias is not None and pooled.agreement is not None:
        low, high = pooled.agreement
        axes.axhline(pooled.bias, color="0.2", linewidth=0.9, label=f"bias {pooled.bias:+.2f}")
        dashed = {"color": "0.2", "linewidth": 0.9, "linestyle": "--"}
        axes.axhline(low, label=f"95% limits {low:+.2f}, {high:+.2f}").set(**dashed)
        axes.axhline(high).set(**dashed)
        axes.legend(loc="upper left")
        axes.margins(y=0.25)
    axes.set(
        title=f"{method}: Bland-Altman",
        xlabel="Mean of estimate and truth (bpm)",
        ylabel="Estimate minus truth (bpm)",
    )


def _draw_calibration(axes: Axes, method: str, pooled: Score) -> None:
    axes.plot([0, 1], [0, 100], color="0.35", linewidth=0.9, linestyle=":")
    for band in pooled.confidence:
        if band.hit is not None:
            width = band.high - band.low
            bar = axes.bar(band.low, 100 * band.hit, width, align="edge", fc="0.75", ec="white")
            axes.bar_label(bar, [f"{band.rates}"], fontsize="small")
    axes.set(
        title=f"{method}: hits by confidence",
        xlabel="Confidence (over each bar: how many rates)",
        ylabel="Rates within 1 bpm (%)",
        xlim=(0, 1),
        ylim=(0, 108),
    )
