"""The kernels of the default method, which are not public.

Each carries state from second to second, and keeps the backend on which it was made. They check
only what a model's file or a saved state could get wrong. Their twins in `kernels.reference.auto`
document them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wibreath.arrays import Real
from wibreath.errors import WibreathError
from wibreath.kernels import _core, tuning
from wibreath.kernels.dispatch import compiled
from wibreath.kernels.line_tables import SpectrumTables

if TYPE_CHECKING:
    from wibreath.kernels.reference import auto as twins

if _core.tuning_checksum != tuning.checksum():
    raise ImportError(
        "the kernels were built from another kernels/tuning.py; "
        "rebuild them with `pip install -e .` or `python setup.py build_ext -i`"
    )

_LEAST_WAVE_SAMPLES = max(tuning.ECHO_STOP, tuning.DRIFT_SMOOTHING // 2)


def packet_buffer(antennas: int, tones: int, capacity: int) -> "twins.PacketBuffer":
    return _kernels().PacketBuffer(antennas, tones, capacity)


def stream_history(
    antennas: int, tones: int, history_s: int, bridged_s: float
) -> "twins.StreamHistory":
    return _kernels().StreamHistory(antennas, tones, history_s, bridged_s)


def observer(spectrum: SpectrumTables, line_s: int) -> "twins.Observer":
    return _kernels().Observer(spectrum, line_s)


def separator() -> "twins.Separator":
    return _kernels().Separator()


class Network:
    """Its arrays come from a file, and the compiled kernel would read past one that is short."""

    def __init__(self, least: Real, most: Real, layers: list[tuple[Real, Real]]) -> None:
        if least.ndim != 1 or least.shape != most.shape:
            raise WibreathError(
                "a network needs a lower and an upper bound for each feature, "
                f"not bounds of shapes {least.shape} and {most.shape}"
            )
        if not layers:
            raise WibreathError("a network needs at least one layer")
        inputs = self._features = len(least)
        for number, (weights, bias) in enumerate(layers):
            if bias.ndim != 1 or weights.shape != (inputs, len(bias)) or not weights.size:
                raise WibreathError(
                    f"layer {number} of the network needs weights of shape ({inputs}, outputs) "
                    f"and a bias of shape (outputs,), not {weights.shape} and {bias.shape}"
                )
            inputs = len(bias)
        self._kernel = _kernels().Network(least, most, layers)

    def run(self, features: Real) -> tuple[float, ...]:
        if features.shape != (self._features,):
            raise WibreathError(
                f"the network takes {self._features} features, "
                f"not an array of shape {features.shape}"
            )
        return self._kernel.run(features)


def network(least: Real, most: Real, layers: list[tuple[Real, Real]]) -> Network:
    return Network(least, most, layers)


def find_waves(streams: Real, heard: Real, tone_noise: Real) -> tuple[Real, Real, Real]:
    samples = tone_noise.size * tuning.STREAM_RATE_HZ
    fits = streams.shape[1:] == heard.shape == (samples,) and tone_noise.ndim == 1
    if not (fits and len(streams) > 1 and samples // 2 >= _LEAST_WAVE_SAMPLES):
        raise WibreathError(f"no waves can be found in streams of the shape {streams.shape}")
    return _kernels().find_waves(streams, heard, tone_noise)


def review_network(filters: Real, layers: list[tuple[Real, Real]]) -> "twins.ReviewNetwork":
    """Its arrays come from a file, and the compiled kernel would read past one that is short."""
    steps_s = (0, tuning.WAVE_STEP_S, 0, *tuning.REVIEW_STEPS_S, 0)
    widths = [len(bias) for _, bias in layers]
    fits = filters.ndim == 2 and len(layers) == len(steps_s) and len(set(widths[2:-1])) == 1
    if fits:
        inputs = [len(filters) + len(tuning.WAVE_FEATURES), *widths[:-1]]
        inputs[2] = 2 * widths[1] + len(tuning.SECOND_FEATURES)
        shapes = [
            (width, count * (4 if step_s else 2))
            for width, count, step_s in zip(widths, inputs, steps_s, strict=True)
        ]
        span_s, rest = divmod(filters.shape[1], tuning.WAVE_RATE_HZ)
        fits = shapes == [weights.shape for weights, _ in layers] and (span_s % 2, rest) == (1, 0)
    if not fits:
        raise WibreathError("the review's model does not have the layers that the kernel runs")
    return _kernels().ReviewNetwork(filters, layers)


def trace() -> "twins.Trace":
    return _kernels().Trace()


def is_compiled(value: object) -> bool:
    """Whether this is a compiled kernel, whose state only `save` and `load` can reach."""
    return type(value).__module__ == _core.__name__


save, load = _core.save, _core.load


def _kernels() -> Any:
    """A backend and the twins offer the same names. The twins load late, since they need SciPy."""
    return compiled() or import_module("wibreath.kernels.reference.auto")
