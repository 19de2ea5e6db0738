"""Feeds a published method the last window of raw packets."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wibreath.arrays import Complex, Floats
from wibreath.capture import TOLERANCE_S
from wibreath.errors import WibreathError, argument_errors
from wibreath.methods import NAMES, published_class
from wibreath.methods.base import Estimate, Method, Window
from wibreath.methods.carry import Tape
from wibreath.reading import State, Waveform
from wibreath.state.evidence import BRIDGED_S, Opinion
from wibreath.type_checks import check_range

_MIN_PACKETS = 8


class Runner:
    """Holds one method and as many packets as its window needs."""

    def __init__(
        self,
        name: str,
        window_s: float | None,
        limits_bpm: tuple[float | None, float | None],
        options: Mapping[str, Any],
    ) -> None:
        self.name = name
        with argument_errors(f"bad option for {name}"):
            self._template = _configure(name, limits_bpm, dict(options))
        self.window_s = window_s or self._template.default_window_s
        self.band_hz = self._template.band_hz
        self.restart()

    def restart(self) -> None:
        self._method: Method = dataclasses.replace(self._template)  # type: ignore[type-var]
        self._t, self._csi = np.zeros(0), Tape(axis=0)
        self._start_s = np.inf

    def check_antennas(self, antennas: int) -> None:
        needed = self._template.min_antennas
        if antennas < needed:
            able = [n for n in NAMES if n == "auto" or published_class(n).min_antennas <= antennas]
            raise WibreathError(
                f"{self.name} needs {needed} antennas and this capture has {antennas}; "
                f"these methods would work: {', '.join(able)}"
            )

    def add(self, t: Floats, csi: Complex) -> None:
        if len(self._t) and t[0] - self._t[-1] > BRIDGED_S:
            self.restart()
        self._start_s = min(self._start_s, t.item(0))
        first = int(self._t.searchsorted(t[-1] - self.window_s))
        self._csi.splice(first, len(self._t), csi)
        self._t = np.concatenate([self._t[first:], t])

    def judge(
        self, state: State, end_s: float, freq_hz: Floats | None, always: bool
    ) -> tuple[Opinion, Estimate]:
        """The method's estimate where the `state` calls for one, and what it makes of it."""
        if state == "no_data" or end_s - self._start_s + TOLERANCE_S < self.window_s:
            return "unready", Estimate(None)
        sees_through = state == "motion" and self._template.sees_through_motion
        if not (always or sees_through or state == "breathing"):
            return "none", Estimate(None)
        estimate = self._estimate(end_s, freq_hz)
        if estimate.details.get("motion"):
            return "motion", estimate
        if estimate.rate_bpm is None or not np.isfinite(estimate.rate_bpm):
            return "no_rate", estimate
        return "sure" if sees_through and estimate.details.get("_sure") else "none", estimate

    def _estimate(self, end_s: float, freq_hz: Floats | None) -> Estimate:
        start_s = end_s - self.window_s
        t, csi = self._t, self._csi.samples
        first = t.searchsorted(start_s)
        if len(t) - first < _MIN_PACKETS:
            return Estimate(None)
        estimate = self._method.estimate(Window(t[first:], csi[first:], freq_hz, start_s, end_s))
        return Estimate(estimate.rate_bpm, _standardised(estimate.waveform), estimate.details)


def _standardised(waveform: Waveform | None) -> Waveform | None:
    if waveform is None:
        return None
    centred = waveform.value - waveform.value.sum(dtype=np.float64) / len(waveform.value)
    spread = math.sqrt(centred @ centred / len(centred))
    return Waveform(waveform.t, centred / spread) if 0 < spread < math.inf else None


def _configure(
    name: str, limits_bpm: tuple[float | None, float | None], options: Mapping[str, Any]
) -> Method:
    kind: Any = published_class(name)
    known = [field.name for field in dataclasses.fields(kind) if field.init]
    for key in options:
        if key not in known:
            raise WibreathError(f"{name} has no option {key!r}; it has {', '.join(known)}")
    method = kind(**options)  # It checks them.
    for edge_hz in method.band_hz:
        check_range("each edge of band_hz", edge_hz, 0, 1000, "Hz")
    limits = zip(limits_bpm, method.band_hz, strict=True)
    band_hz = tuple(own_hz if bpm is None else bpm / 60 for bpm, own_hz in limits)
    return dataclasses.replace(method, band_hz=band_hz)
