"""The kernels of the default method, which are not public.

Each carries state from second to second, and keeps the backend on which it was made. They trust
their input. Their twins in `kernels.reference.auto` document them.
"""

from typing import TYPE_CHECKING

from wibreath.arrays import Real
from wibreath.kernels import _core
from wibreath.kernels._backend import compiled
from wibreath.kernels._spectrum import SpectrumTables

if TYPE_CHECKING:
    from wibreath.kernels.reference import auto as twins

STREAM_RATE_HZ = 10
WAVE_RATE_HZ = 5
# For how long a chest is remembered.
MEMORY_S = 180
# A bin or a packet with less weight says nothing.
LEAST_TRUST = 0.08

# docs/state-model.md defines each. A user's own model takes the first 40.
LINE_FEATURES = (
    *("contrast_short", "contrast_mid", "contrast_long", "harmonic_contrast"),
    *("rival_short", "rival_long"),
    *("periodicity_short", "periodicity_mid", "periodicity_long"),
    *("line_over_floor", "rest_over_line", "slower_over_line", "rate"),
    *("level_share", "shape_power"),
    *("certainty", "steady", "history", "packet_rate"),
    *("last_4s", "last_8s", "last_12s", "last_16s", "in_step", "coherence", "evenness"),
    *("roughness_now", "change_now", "change_lately", "smoothness_now"),
    *("roughness_rise", "change_rise", "flutter_rise", "flutter_peak", "flutter_over_jitter"),
    *("stir_now", "stir_peak", "kept_now", "kept_lately", "kept_overall"),
    *("contrast_memory", "rival_memory", "double_over_line"),
    *("roughness_over_noise_now", "roughness_over_noise"),
)
CHEST_FEATURES = (
    *("dominance", "strength", "drift_share"),
    *("other_rise", "other_now", "other_lately", "other_usual"),
    *("depth_over_noise", "swing_low", "swing_median", "swing_now", "swing_lately"),
    *("rest", "rest_over_noise", "shift", "still", "quiet", "settled", "breaths"),
    *("length_spread", "depth_spread", "counted_depth", "covered", "counted_rate"),
    *("count_from_line", "likeness_to_line", "heard"),
)


def packet_buffer(antennas: int, tones: int, capacity: int) -> "twins.PacketBuffer":
    return (_core if compiled() else _twins()).PacketBuffer(antennas, tones, capacity)


def stream_history(
    antennas: int, tones: int, history_s: int, bridged_s: float
) -> "twins.StreamHistory":
    make = core.stream_history if (core := compiled()) else _twins().StreamHistory
    return make(antennas, tones, history_s, bridged_s)


def observer(spectrum: SpectrumTables, line_s: int) -> "twins.Observer":
    return (core.observer if (core := compiled()) else _twins().Observer)(spectrum, line_s)


def separator() -> "twins.Separator":
    return (core.separator if (core := compiled()) else _twins().Separator)()


def network(least: Real, most: Real, layers: list[tuple[Real, Real]]) -> "twins.Network":
    return (core.network if (core := compiled()) else _twins().Network)(least, most, layers)


def trace() -> "twins.Trace":
    return (_core if compiled() else _twins()).Trace()


def _twins():  # type: ignore[no-untyped-def]
    """Loaded late, since they need SciPy."""
    from wibreath.kernels.reference import auto

    return auto
