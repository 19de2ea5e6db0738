"""The default method, and the source of the evidence for every method's state.

Once a second: packets -> streams -> a line and a chest -> the state model -> evidence.
"""

from typing import NamedTuple

from wibreath.capture import joined
from wibreath.intake import Packets
from wibreath.kernels._spectrum import spectrum_for
from wibreath.kernels._types import Real
from wibreath.methods.auto.finding import Found, weigh
from wibreath.methods.auto.observer import MEMORY_S, Observer
from wibreath.methods.auto.streams import Streams
from wibreath.state.model import Model

DEFAULT_BAND_BPM = (5.0, 40.0)
DEFAULT_WINDOW_S = 30.0

_FIRST_LOOK_S = 15
# With fewer packets, fast breathing would alias to a slow rate.
_LEAST_PACKET_RATE_HZ = 2


class Settings(NamedTuple):
    window_s: float
    band_bpm: tuple[float, float]
    model: Model
    people: int


class Auto:
    """Follows one channel: one layout of antennas and tones."""

    def __init__(self, shape: tuple[int, ...], settings: Settings) -> None:
        self._settings, window_s = settings, settings.window_s
        self._streams = Streams(shape[0], shape[1], max(MEMORY_S, int(2 * window_s)))
        spectrum = spectrum_for(settings.band_bpm, window_s)
        self._observers = [Observer(spectrum, window_s) for _ in range(settings.people)]
        self._packets: list[Packets] = []
        self._pair = None
        if settings.people > 1:
            from wibreath.methods.auto.pair import Pair  # It needs SciPy.

            self._pair = Pair()

    def add(self, packets: Packets) -> None:
        self._packets.append(packets)

    def interrupt(self) -> None:
        self._packets.clear()
        self._streams.interrupt()

    def step(self, end_s: float) -> list[Found] | None:
        """What the second that ends at `end_s` showed of each sleeper. None without packets."""
        if not self._packets:
            return None
        streams, observers = self._streams, self._observers
        streams.add_second(end_s, *joined(self._packets))
        self._packets.clear()
        if streams.unbroken_s < min(_FIRST_LOOK_S, self._settings.window_s):
            for observer in observers:
                observer.lose_line()
            return ["warming_up"] * len(observers)
        if streams.packet_rate_hz < _LEAST_PACKET_RATE_HZ:
            return ["no_data"] * len(observers)
        if not self._pair:
            return [self._find(end_s, observers[0], streams.history)]
        histories = self._pair.split(streams.history, max(each.settled_s for each in observers))
        return [self._find(end_s, *each) for each in zip(observers, histories, strict=True)]

    def _find(self, end_s: float, observer: Observer, history: Real | None) -> Found:
        if history is None:
            observer.lose_line()
            return "nobody"
        window_s, band_bpm, model, _ = self._settings
        sight = observer.look(self._streams, history)
        window_full = self._streams.unbroken_s >= window_s
        finding = weigh(end_s, sight, model(sight.features), band_bpm, window_full)
        if finding.evidence.chances.moving:
            observer.disturb()
        return finding
