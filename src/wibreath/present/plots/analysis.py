"""One link's rate, state and waveform over time."""

from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from wibreath.arrays import Floats
from wibreath.present.palette import STATE_COLOURS
from wibreath.present.plots import figure, spectrum
from wibreath.present.times import TimeFormat
from wibreath.reading import State
from wibreath.vitals.timeline import Timeline

_LINE_COLOUR = STATE_COLOURS["breathing"].on_light
_MAX_LINE_POINTS = 20_000  # Beyond this a line only fills its outline, at great cost.
_ENVELOPE_BINS = 1000
_MAX_TICKS = 9


def draw(timeline: Timeline, title: str, directions: Any = None) -> Figure:
    """`directions` is the frequency-direction spectrum, for a method that has one."""
    heights = [3, 0.35, 2, *([3.5] if directions is not None else [])]
    page = figure(figsize=(10, 1.1 * sum(heights)))
    rate, states, wave, *extra = page.subplots(len(heights), height_ratios=heights)
    rate.set_title(title, loc="left", parse_math=False)
    _draw_rate(rate, timeline)
    _draw_states(states, timeline)
    _draw_waveform(wave, timeline)
    end_s = timeline.t.max(initial=1)
    ticks = dict(TimeFormat(dated=False).ticks(0, end_s, _MAX_TICKS))
    for axes in (rate, states, wave):
        axes.set_xticks(list(ticks), list(ticks.values()))
        axes.set_xlim(0, end_s)
        axes.tick_params(labelbottom=axes is wave)
    if timeline.states:
        page.legend(*states.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    if directions is not None:
        spectrum.draw(extra[0], directions)
    return page


def _draw_rate(axes: Axes, timeline: Timeline) -> None:
    given = np.isfinite(timeline.rate_bpm)
    axes.set(ylabel="Rate (bpm)", ylim=(0, 1.2 * timeline.rate_bpm[given].max(initial=20)))
    axes.grid(alpha=0.3)
    if given.any():
        sizes = 2 + 12 * timeline.confidence[given]
        axes.scatter(
            timeline.t[given], timeline.rate_bpm[given], sizes, _LINE_COLOUR, rasterized=True
        )
    else:
        axes.text(0.5, 0.5, "No breathing detected", ha="center", transform=axes.transAxes)


def _draw_states(axes: Axes, timeline: Timeline) -> None:
    edges_s = np.append(0, timeline.t)
    spans: dict[State, list[tuple[float, float]]] = {}
    first = 0
    for state, run in groupby(timeline.states):
        stop = first + len(list(run))
        spans.setdefault(state, []).append((edges_s[first], edges_s[stop] - edges_s[first]))
        first = stop
    # A pause is recognised some 10 s after it begins. It goes on top, from its real start.
    spans.pop("apnea", None)
    if timeline.pauses_s:
        spans["apnea"] = list(timeline.pauses_s.items())
    for name, own in spans.items():
        colour = STATE_COLOURS[name].on_light
        axes.broken_barh(own, (0, 1), color=colour, label=name, linewidth=0)
    axes.set(yticks=[], ylim=(0, 1))


def _draw_waveform(axes: Axes, timeline: Timeline) -> None:
    t, value = timeline.waveform
    if len(t) > _MAX_LINE_POINTS:
        axes.fill_between(*_envelope(t, value), color=_LINE_COLOUR, linewidth=0)
    else:
        gaps = np.flatnonzero(np.diff(t) > 1) + 1
        axes.plot(
            np.insert(t, gaps, np.nan), np.insert(value, gaps, np.nan), color=_LINE_COLOUR, lw=1
        )
    direction = "up is inhalation" if timeline.inhale_up else "direction unknown"
    axes.set(xlabel="Time (h:min:s)", ylabel=f"Chest\n({direction})", yticks=[])


def _envelope(t: Floats, value: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The middle of each bin of time, and its lowest and highest value. NaN where it has none."""
    edges_s = np.linspace(t[0], t[-1], _ENVELOPE_BINS + 1)
    bins = np.split(value, np.searchsorted(t, edges_s[1:-1]))
    low, high = np.array([(b.min(), b.max()) if len(b) else (np.nan, np.nan) for b in bins]).T
    return (edges_s[:-1] + edges_s[1:]) / 2, low, high
