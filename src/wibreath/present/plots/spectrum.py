"""The frequency-direction spectrum of `beamforming`."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from wibreath.methods.published.beamforming import AngleRateSpectrum


def draw(axes: "Axes", spectrum: "AngleRateSpectrum") -> None:
    """Energy by direction and rate, with a ring around each person found."""
    axes.pcolormesh(
        spectrum.angle_deg, spectrum.rate_bpm, spectrum.energy**0.5, vmin=0, rasterized=True
    )
    for rate_bpm, angle_deg in spectrum.people:
        label = f"{rate_bpm:.1f} bpm"
        if angle_deg is not None:
            label += f", {angle_deg:.0f}°"
            axes.scatter(angle_deg, rate_bpm, s=120, facecolors="none", edgecolors="red")
        axes.annotate(
            label,
            (angle_deg or 0, rate_bpm),
            xytext=(0, 10),
            textcoords="offset points",
            ha="center",
            bbox={"boxstyle": "round", "facecolor": "white", "alpha": 0.8, "linewidth": 0},
        )
    axes.set(xlabel="Direction (degrees)", ylabel="Rate (bpm)")
    axes.set_title("Frequency-direction spectrum", loc="left")
