"""A reading with a published method's rate, and the state that the default method supplies."""

import math
from typing import Any

import numpy as np

from wibreath.arrays import Floats, Real
from wibreath.kernels.tuning import STREAM_RATE_HZ
from wibreath.methods.base import Estimate
from wibreath.methods.runner import Runner
from wibreath.monitor.sleepers import Sleeper
from wibreath.reading import Reading, Waveform
from wibreath.state.machine import second_opinion


def read_published(
    runner: Runner, sleeper: Sleeper, t: float, source: str, freq_hz: Floats | None, gated: bool
) -> tuple[Reading, Estimate]:
    machine = sleeper.machine
    opinion, estimate = runner.judge(machine.state, t, freq_hz, not gated)
    state = second_opinion(machine.state, opinion)
    wanted = state == "breathing" or not gated
    rate_bpm = _plain(estimate.rate_bpm) if wanted else None
    details, waveform = _plain(estimate.details) | sleeper.report(t), None
    if estimate.waveform and wanted:
        keep_sign = details.get("polarity", "unknown") != "unknown"
        waveform = sleeper.new_samples(*_resampled(estimate.waveform), keep_sign)
    confidence, occupied = machine.confidence(state, rate_bpm), machine.occupied
    fields = state, rate_bpm, confidence, details, waveform, occupied
    return Reading(t, source, runner.name, *fields), estimate


def _resampled(waveform: Waveform) -> tuple[int, Real]:
    """At the default method's rate, as `Finding.window` gives its own."""
    first_s, last_s = waveform.t[[0, -1]]
    numbers = np.arange(
        math.ceil(first_s * STREAM_RATE_HZ), math.floor(last_s * STREAM_RATE_HZ) + 1
    )
    values = np.interp(numbers / STREAM_RATE_HZ, *waveform).astype(np.float32)
    return math.floor(last_s * STREAM_RATE_HZ), values


def _plain(value: Any) -> Any:
    """`value` as JSON holds it: no NumPy types, no NaN, no private keys, no idle digits."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items() if not key.startswith("_")}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return round(value, 3) if math.isfinite(value) else None
    return value
