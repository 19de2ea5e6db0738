"""The kernels of the default method, which are not public.

Each carries state from second to second, and keeps the backend on which it was made. They trust
their input. Their twins in `kernels.reference.auto` document them.
"""

from typing import TYPE_CHECKING

from wibreath.arrays import Real
from wibreath.kernels import _core, tuning
from wibreath.kernels._backend import compiled
from wibreath.kernels._spectrum import SpectrumTables
from wibreath.kernels.tuning import CHEST_FEATURES as CHEST_FEATURES
from wibreath.kernels.tuning import LINE_FEATURES as LINE_FEATURES
from wibreath.kernels.tuning import MEMORY_S as MEMORY_S
from wibreath.kernels.tuning import STREAM_RATE_HZ as STREAM_RATE_HZ
from wibreath.kernels.tuning import WAVE_RATE_HZ as WAVE_RATE_HZ

if TYPE_CHECKING:
    from wibreath.kernels.reference import auto as twins

if _core.tuning_checksum != tuning.checksum():
    raise ImportError(
        "the kernels were built from another kernels/tuning.py; "
        "rebuild them with `pip install -e .` or `python setup.py build_ext -i`"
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
