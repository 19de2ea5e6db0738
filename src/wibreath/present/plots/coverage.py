"""Where a bed and a transmitter can stand."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wibreath.present.plots import figure
from wibreath.sim.boundary import Position, Site, margin_db, moved_away, usable_distance_m

_CELLS = 161
_LEVELS_DB = np.arange(-18, 19, 3)


def plot_coverage(site: Site, receivers_m: Sequence[Position], next_m: Position | None) -> Figure:
    """A map of the best link's margin for a bed at each place, and the first one's range."""
    sheet = figure(figsize=(12, 5.6))
    floor, curve = sheet.subplots(1, 2, width_ratios=[3, 2])
    _draw_map(floor, site, receivers_m, next_m)
    _draw_curve(curve, site)
    sheet.suptitle(
        f"Predicted for two antennas in an open room: {site.carrier_ghz:.3g} GHz, "
        f"SNR {site.snr_db:.0f} dB at 1 m, {site.packet_rate_hz:.0f} packets a second"
    )
    return sheet


def _draw_map(
    axes: Axes, site: Site, receivers_m: Sequence[Position], next_m: Position | None
) -> None:
    places = np.array([site.transmitter_m, site.bed_m, *receivers_m])[:, :2]
    centre = (places.min(0) + places.max(0)) / 2
    half_width_m = _half_width_m(site, receivers_m, centre, np.ptp(places, axis=0).max() / 2 + 1)
    x, y = (middle + np.linspace(-half_width_m, half_width_m, _CELLS) for middle in centre)
    margins_db = np.array([_margins_db(site, receivers_m, x, row) for row in y])
    filled = axes.contourf(x, y, margins_db, _LEVELS_DB, cmap="RdBu", extend="both")
    axes.figure.colorbar(filled, label="Breathing line over the highest noise line (dB)")
    if margins_db.min() < 0 < margins_db.max():
        axes.contour(x, y, margins_db, [0], colors="black", linewidths=2)
        axes.plot([], [], "k", linewidth=2, label="Boundary")
    marks = {
        "Transmitter": ("^", places[:1]),
        "Receiver": ("v", places[2:]),
        "Bed": ("s", places[1:2]),
    }
    for name, (marker, own) in marks.items():
        axes.plot(*own.T, marker, markersize=10, mfc="gold", mec="black", label=name)
    if next_m:
        axes.plot(*next_m[:2], "v", markersize=10, mfc="white", mec="black", label="Next receiver")
    axes.legend(loc="lower center", ncols=3, fontsize="small")
    axes.set(title="Where the bed can be", xlabel="x (m)", ylabel="y (m)", aspect="equal")


def _margins_db(
    site: Site, receivers_m: Sequence[Position], x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    beds_m = np.stack(np.broadcast_arrays(x, y, site.bed_m[2]), axis=-1)
    return np.max([margin_db(site, receiver_m=each, bed_m=beds_m) for each in receivers_m], axis=0)


def _half_width_m(
    site: Site, receivers_m: Sequence[Position], centre: np.ndarray, least_m: float
) -> float:
    """Enough to show the whole boundary."""
    radii_m = np.geomspace(least_m / 2, 30 * least_m, 40)
    around = complex(*centre) + np.outer(radii_m, np.exp(2j * np.pi * np.arange(24) / 24))
    covered = (_margins_db(site, receivers_m, around.real, around.imag) >= 0).any(1)
    return max(least_m, 1.35 * radii_m[covered].max(initial=0))


def _draw_curve(axes: Axes, site: Site) -> None:
    height_m = site.receiver_m[2] - site.bed_m[2]
    across_m = np.linspace(0.3, max(5, 1.5 * math.dist(site.receiver_m[:2], site.bed_m[:2])), 40)
    receivers_m = moved_away(site.receiver_m, site.bed_m, across_m)
    usable_m = [usable_distance_m(site, receiver_m=place) or 0 for place in receivers_m]
    distances_m = np.hypot(across_m, height_m)
    axes.fill_between(distances_m, usable_m, color="C0", alpha=0.2, label="Usable")
    axes.plot(distances_m, usable_m, "k", linewidth=2, label="Boundary")
    now_m = [math.dist(site.bed_m, end) for end in (site.receiver_m, site.transmitter_m)]
    axes.plot(*now_m, "o", markersize=9, mfc="gold", mec="black", label="As placed")
    axes.legend()
    axes.grid(alpha=0.25)
    axes.set(
        title="How far the transmitter can be",
        xlabel="Receiver to abdomen (m)",
        ylabel="Transmitter to abdomen (m)",
        xlim=(0, None),
        ylim=(0, None),
    )
