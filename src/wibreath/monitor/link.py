"""Packets in, readings out."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wibreath.arrays import Csi, Floats
from wibreath.capture import Capture, as_packets
from wibreath.errors import WibreathError, argument_errors
from wibreath.methods import NAMES
from wibreath.methods.auto import DEFAULT_BAND_BPM, DEFAULT_WINDOW_S, Auto, AutoSettings, Told
from wibreath.methods.auto.finding import Finding, Found
from wibreath.methods.base import Estimate
from wibreath.methods.runner import Runner
from wibreath.monitor.intake import Break, CleanPackets, Event, Intake, Tick
from wibreath.monitor.published import read_published
from wibreath.monitor.saving import from_bytes, to_bytes
from wibreath.monitor.sleepers import Sleepers
from wibreath.reading import Reading
from wibreath.review.model import shipped_review_model
from wibreath.state.model import RULES, load_model
from wibreath.type_checks import check_range, check_type, type_checked

_VALUE_BYTES = np.dtype(np.complex64).itemsize
_OWN_MODEL = "own"
# Looking at many seconds before deciding them keeps each step's code in the processor's cache.
_LOOKS_AHEAD = 64

_Look = tuple[Tick, Sequence[Found] | None, Told]


class Monitor:
    """Follows one link. It holds bounded state, starts no thread and does no I/O on packets.

    Args:
        method: One of `wibreath.methods.NAMES`.
        window_s: Seconds that each estimate rests on. By default the method's own.
        hop_s: Seconds between readings.
        gate: False gives the method's rate in any state, if it finds one in a full window.
        source: The name that readings carry.
        freq_hz: Each subcarrier's frequency, where known.
        min_bpm, max_bpm: The rates to look for. By default the method's own.
        model: An ONNX state model of your own, or "rules" for the rule-based gate.
        options: Settings of a published method, by name.
        people: 2 separates two sleepers, with `auto`.

    Attributes:
        dropped: Packets that were of no use, by reason.

    >>> from wibreath import sim
    >>> capture, monitor = sim.simulate(sim.Scene(30, snr_db=45)).capture, Monitor(hop_s=10)
    >>> for t, csi in zip(capture.t, capture.csi):
    ...     for reading in monitor.push(t, csi):
    ...         print(reading.t, reading.state)
    10.0 warming_up
    20.0 breathing
    30.0 breathing
    """

    @type_checked
    def __init__(
        self,
        method: str = "auto",
        *,
        window_s: float | None = None,
        hop_s: float = 1.0,
        gate: bool = True,
        source: str = "",
        freq_hz: ArrayLike | None = None,
        min_bpm: float | None = None,
        max_bpm: float | None = None,
        model: str | PathLike[str] | None = None,
        options: Mapping[str, Any] | None = None,
        people: int = 1,
    ) -> None:
        if method not in NAMES:
            raise WibreathError(f"unknown method {method!r}; choose from {', '.join(NAMES)}")
        check_range("the hop", hop_s, 0.05, 3600, "s")
        check_range("the window", window_s, 10 if method == "auto" else 4, 300, "s")
        check_range("the slowest rate", min_bpm, 3, 70, "bpm")
        check_range("the fastest rate", max_bpm, 3, 70, "bpm")
        if people not in (1, 2) or (people == 2 and method != "auto"):
            raise WibreathError(f"people must be 1, or 2 with auto, not {people!r} with {method}")
        band_bpm = (min_bpm or DEFAULT_BAND_BPM[0], max_bpm or DEFAULT_BAND_BPM[1])
        _check_band(*band_bpm)
        if method == "auto":
            if options:
                raise WibreathError("auto takes no options; they are for the published methods")
            self._runner = None
            self.window_s = window_s or DEFAULT_WINDOW_S
        else:
            self._runner = Runner(method, window_s, (min_bpm, max_bpm), options or {})
            _check_band(*(60 * hz for hz in self._runner.band_hz))
            self.window_s = self._runner.window_s
        # Whichever method gives the rate, `auto` gives the evidence for the state.
        auto_window_s = DEFAULT_WINDOW_S if self._runner else self.window_s
        self._auto_settings = AutoSettings(
            auto_window_s, band_bpm, load_model(model), int(people), shipped_review_model()
        )
        self._auto: Auto | None = None

        self.method, self.hop_s, self.source, self.people = method, hop_s, source, int(people)
        self.dropped: Counter[str] = Counter()
        self._gated = gate
        with argument_errors("freq_hz must be an array of numbers"):
            self._given_freq_hz = None if freq_hz is None else np.asarray(freq_hz, dtype=np.float64)
        self._arguments = MappingProxyType(
            {"method": method, "window_s": window_s, "hop_s": hop_s, "gate": gate, "source": source}
            | {"freq_hz": self._given_freq_hz, "min_bpm": min_bpm, "max_bpm": max_bpm}
            | {"model": model, "options": dict(options or {}), "people": people}
        )
        self._intake = Intake(hop_s, self.dropped)
        self._sleepers = Sleepers(self.people, gate)
        self._answer: Finding | Estimate | None = None
        self._last: Reading | None = None

    @property
    def estimate(self) -> Estimate | None:
        """The method's whole answer behind the latest reading, for plots and training."""
        return self._answer.estimate() if isinstance(self._answer, Finding) else self._answer

    @property
    def idle_s(self) -> float:
        """For how long after the latest packet further ones are only stored. At most a second."""
        return self._intake.idle_s

    def push(self, t: ArrayLike, csi: ArrayLike) -> list[Reading]:
        """Add one packet or many, and return the readings that they complete.

        `t` is in seconds on any clock. `csi` is [packets, antennas, subcarriers]; the packet axis
        may be left out for one packet, and the antenna axis for one antenna.
        """
        offer = self._intake.offer  # Called on its owner, it would be sought among the methods.
        if offer(t, csi):
            return []
        if (now_s := self._intake.time_past_tick(t, csi)) is not None:
            return self._follow(self._intake.run_until(now_s)) + self.push(t, csi)
        if not isinstance(t, float):
            with argument_errors("t and csi must be arrays of numbers"):
                if np.size(t) == 0 and np.size(csi) == 0:
                    return []
        stamps, packets = as_packets(t, csi)
        if len(stamps) == 1 and offer(stamps[0], packets[0]):
            return []
        return self._push(stamps, packets, (), self._given_freq_hz)

    def push_capture(self, capture: Capture) -> list[Reading]:
        """Like `push`, and also heed the capture's frequencies and breaks."""
        check_type("capture", capture, Capture)
        freq_hz = self._given_freq_hz if capture.freq_hz is None else capture.freq_hz
        return self._push(capture.t, capture.csi, capture.breaks, freq_hz)

    def advance(self, t: float) -> list[Reading]:
        """Say that the packets' clock reached `t` in silence, so that `no_data` is reported."""
        with argument_errors("t must be a number"):
            if not math.isfinite(t):
                raise WibreathError(f"t must be a finite time, not {t}")
        return self._follow(self._intake.advance(t))

    def finish(self) -> list[Reading]:
        """Review the last minutes with what there is. Call it when the packets end.

        It gives at most one reading, which repeats the last but for its `details`: `closing` and
        the rest of `reviewed`. More packets may follow, and the review then goes on from there.

        >>> from wibreath import sim
        >>> sleeper, monitor = sim.Person(strength_db=-14, pauses=[(40, 20)]), Monitor()
        >>> readings = monitor.push_capture(sim.simulate(sim.Scene(80, [sleeper])).capture)
        >>> sorted({span["kind"] for span in monitor.finish()[0].details["reviewed"]})
        ['in_bed', 'pause', 'visible']
        """
        self._review_the_rest()
        return self._sleepers.closing(self._last)

    def save(self) -> bytes:
        """Its settings and all that it has learnt, for `restore`. The monitor does not change."""
        return to_bytes("monitor", (settings_to_save(self._arguments), self._channel()), self)

    @classmethod
    def restore(cls, data: bytes, *, model: str | PathLike[str] | None = None) -> Self:
        """A monitor that goes on exactly as the saved one would have.

        Damaged bytes, or another version's, raise WibreathError. They never name a file to load,
        so give a `model` of your own again.

        >>> from wibreath import sim
        >>> capture, monitor = sim.simulate(sim.Scene(30)).capture, Monitor()
        >>> _ = monitor.push(capture.t[:-200], capture.csi[:-200])
        >>> Monitor.restore(monitor.save()).push(capture.t[-200:], capture.csi[-200:])[0].state
        'breathing'
        """

        def blank(outline: Any) -> Any:
            settings, channel = outline
            monitor = cls(**restored_settings(settings, model))
            monitor._open_channel(channel, len(data))
            return monitor

        return from_bytes("monitor", data, blank)

    def _channel(self) -> tuple[int, int] | None:
        return self._intake.shape if self._auto else None

    def _open_channel(self, channel: tuple[int, int] | None, saved_bytes: int) -> None:
        """Build what the first packets would have, so that a saved state can fill it."""
        if channel:
            if not (min(channel) > 0 and math.prod(channel) * _VALUE_BYTES < saved_bytes):
                raise ValueError("a channel that no saved packet fits")
            self._auto = Auto(*channel, self._auto_settings)

    def _review_the_rest(self) -> None:
        if self._auto:
            self._auto.finish_review()
            self._review(self._auto.take_review())

    def _push(
        self, stamps: Floats, csi: Csi, breaks: tuple[int, ...], freq_hz: Floats | None
    ) -> list[Reading]:
        if not len(stamps):
            return []
        _, antennas, tones = csi.shape
        if freq_hz is not None and freq_hz.shape != (tones,):
            raise WibreathError(f"freq_hz has {freq_hz.size} values and csi {tones} tones")
        if self._runner:
            self._runner.check_antennas(antennas)
        return self._follow(self._intake.push(stamps, csi, breaks, freq_hz))

    def _follow(self, events: Iterator[Event]) -> list[Reading]:
        readings: list[Reading] = []
        looks: list[_Look] = []
        for event in events:
            if isinstance(event, Tick):
                looks.append(self._look(event))
                if self._runner or len(looks) == _LOOKS_AHEAD:
                    readings += self._decide(looks)
            elif isinstance(event, CleanPackets):
                self._add(event)
            else:
                readings += self._decide(looks)
                self._interrupt(event)
        # `push` means the given frequencies, so after a capture's own it starts a new channel.
        self._intake.take_offers(self._intake.freq_hz is self._given_freq_hz)
        return readings + self._decide(looks)

    def _add(self, packets: CleanPackets) -> None:
        self._auto = self._auto or Auto(*self._intake.shape, self._auto_settings)
        self._auto.add(packets)
        if self._runner:
            self._runner.add(*packets)

    def _interrupt(self, event: Break) -> None:
        if self._auto:
            self._auto.interrupt()
            self._review(self._auto.take_review())
        if event.new_channel:
            self._auto = None
        if self._runner:
            self._runner.restart()

    def _look(self, tick: Tick) -> _Look:
        found: Sequence[Found] | None = None
        if tick.second:
            found = self._auto.step(round(tick.t)) if self._auto else ["warming_up"] * self.people
        if tick.silent:
            found = ["no_data"] * self.people
        return tick, found, self._auto.take_review() if self._auto else []

    def _decide(self, looks: list[_Look]) -> list[Reading]:
        """Takes the looks out of their list."""
        readings = []
        for tick, found, told in looks:
            if found:
                self._update(tick.t, found)
            if told:
                self._review(told)
            if tick.hop:
                readings.append(self._read(tick.t))
        looks.clear()
        return readings

    def _review(self, told: Told) -> None:
        """A room's monitors extend this, to hear the review's chances."""
        for person, seconds in told:
            self._sleepers.all[person].chronicle.add(seconds)

    def _update(self, t: float, found: Sequence[Found]) -> None:
        """A room's monitors extend this, to hear each second's findings."""
        self._sleepers.update(t, found)

    def _read(self, t: float) -> Reading:
        if self._runner:
            sleeper, freq_hz = self._sleepers.followed, self._intake.freq_hz
            self._last, self._answer = read_published(
                self._runner, sleeper, t, self.source, freq_hz, self._gated
            )
        else:
            self._last = self._sleepers.read(t, self.source)
            self._answer = self._sleepers.followed.finding
        return self._last


def analyze(capture: Capture, method: str = "auto", **settings: Any) -> list[Reading]:
    """The readings that a live `Monitor` with the same arguments would have given.

    >>> from wibreath import sim
    >>> last = analyze(sim.simulate(sim.Scene(40, [sim.Person(rate_bpm=12)])).capture)[-1]
    >>> last.state, round(last.rate_bpm), last.occupied
    ('breathing', 12, True)
    """
    check_type("capture", capture, Capture)
    monitor = monitor_with({"source": capture.source, **settings, "method": method})
    return monitor.push_capture(capture)


def monitor_with(settings: Mapping[str, Any]) -> Monitor:
    """For settings that are handed on, among which one may be misspelt."""
    with argument_errors("bad settings for a monitor"):
        return Monitor(**settings)


def settings_to_save(settings: Mapping[str, Any]) -> dict[str, Any]:
    model = settings.get("model")
    return {**settings, "model": model if model in (None, RULES) else _OWN_MODEL}


def restored_settings(saved: Mapping[str, Any], model: Any) -> dict[str, Any]:
    if saved["model"] == _OWN_MODEL and model not in (None, RULES):
        return {**saved, "model": model}
    if saved["model"] not in (None, RULES):
        raise WibreathError("the state was saved with a model of your own, so give `model` again")
    if model not in (None, saved["model"]):
        raise WibreathError("the state was not saved with that model")
    return dict(saved)


def _check_band(min_bpm: float, max_bpm: float) -> None:
    if not max_bpm - min_bpm >= 2:
        raise WibreathError(
            f"the fastest rate ({max_bpm:g} bpm) must be at least 2 above the slowest ({min_bpm:g})"
        )
