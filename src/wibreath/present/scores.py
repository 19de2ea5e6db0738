"""Scores as Markdown tables, which read well in a terminal too."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from itertools import pairwise

from wibreath.evaluation.manifest import TRUTHS
from wibreath.evaluation.scores import CONFIDENCE_EDGES, Score, score
from wibreath.evaluation.study import Study
from wibreath.present.tables import markdown

_FIGURES = {"hit": ".1%", "wrong": ".1%", "mae": ".2f", "empty": ".1%", "motion": ".1%"}
_IN_BAND_FIGURES = {"in_band": ".1%", "in_band_hit": ".1%", "in_band_wrong": ".1%"}
_WAVEFORM_FIGURES = {"correlation": ".2f", "abs_correlation": ".2f"}


Rows = Sequence[tuple[Mapping[str, str], Score]]  # Each score, with the labels that lead its line.


def score_table(rows: Rows) -> str:
    styles = dict(_FIGURES)
    if any(scored.still is not None for _, scored in rows):
        styles["still"] = ".1%"
    if any(scored.in_band not in (None, 1) for _, scored in rows):
        styles |= _IN_BAND_FIGURES
    if any(scored.correlation is not None for _, scored in rows):
        styles |= _WAVEFORM_FIGURES
    labels, lines = list(rows[0][0]), []
    for names, scored in rows:
        figures = (_format(getattr(scored, name), style) for name, style in styles.items())
        trials = sum(scored.trials.values())
        lines.append([*names.values(), str(scored.files), str(trials), *figures])
    return markdown([*labels, "files", "trials", *styles], lines, len(labels))


def presence_table(rows: Rows) -> str:
    """For each score, how often each truth read occupied, and its pauses."""
    labels, lines = list(rows[0][0]), []
    for names, scored in rows:
        shares = (_format(scored.occupied[truth], ".1%") for truth in TRUTHS)
        pauses = _events(scored.pauses, scored.pauses_found, scored.flags, scored.false_flags)
        lines.append([*names.values(), *shares, *pauses])
    occupied = f"occupied if {TRUTHS[0]}", *TRUTHS[1:]
    return markdown([*labels, *occupied, "pauses", "found", "flags", "false"], lines, len(labels))


def review_table(rows: Rows) -> str:
    """For each score, a line for each kind of the review's events."""
    labels = [*rows[0][0], "reviewed"]
    lines = [
        [*names.values(), kind, *_events(*astuple(own))]
        for names, scored in rows
        for kind, own in scored.reviewed.items()
    ]
    return markdown([*labels, "clear", "found", "flags", "false"], lines, len(labels))


def confidence_table(study: Study) -> str:
    """Each method's hit rate in each band of confidence, and how many rates fell in the band."""
    lines = []
    for method in dict.fromkeys(trials.method for trials in study.trials):
        bands = score(trials for trials in study.trials if trials.method == method).confidence
        lines.append([method, *(f"{b.hit:.0%} of {b.rates}" if b.rates else "-" for b in bands)])
    edges = [f"{low:g}-{high:g}" for low, high in pairwise(CONFIDENCE_EDGES)]
    return markdown(["hit by confidence", *edges], lines, 1)


def _events(clear: int, found: float | None, flags: int, false: float | None) -> list[str]:
    return [str(clear), _format(found, ".1%"), str(flags), _format(false, ".1%")]


def _format(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
