"""Listen to a source for a while, measure each link, and say what to change."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from wibreath.capture import Capture
from wibreath.io.esp32.receiver import FOREIGN
from wibreath.io.links.traffic import Traffic
from wibreath.io.reader import concatenate
from wibreath.kernels.auto import packet_buffer
from wibreath.kernels.tuning import LONGEST_HEARD_GAP_S
from wibreath.live.advice import explain_silence, list_counts
from wibreath.live.feeds import Arrival, Feed, SensorFeed, listen
from wibreath.live.health import GOOD_RATE_HZ, HealthMeter
from wibreath.live.sensor import Sensor
from wibreath.live.serial_port import SerialSource
from wibreath.monitor.coverage import Coverage

_BITS_PER_BYTE = 10
_FULL_LINE = (0.85, 1.1)  # Any higher, and the baud rate is nominal, as on native USB.
_MAX_VALUES = 5_000_000
_FULL_SCALE = 127


@dataclass
class LinkReport:
    """What was measured on one link.

    Attributes:
        loss: From sequence numbers, or else from the gaps in a steady stream, or else None.
        clipped: The share of values that are at the limit of 8 bits.
        frozen: The share of packets that repeat an earlier one.
        snr_db: Amplitudes against their noise from one packet to the next.
        dropped: Packets that the board heard but could not pass on.
    """

    name: str
    packets: int
    packet_rate_hz: float
    loss: float | None
    longest_gap_s: float
    restarts: int
    layout: str | None
    antennas: int
    subcarriers: int
    rssi_dbm: float | None
    snr_db: float
    clipped: float
    frozen: float
    dropped: int


@dataclass
class SourceReport:
    """What was measured on one source, and what to change.

    Attributes:
        saturation: The share of a serial line's capacity that is in use.
        dropped: Datagrams or reads that this machine had no room for.
        skipped: Lines and messages that are sound, but hold no CSI.
    """

    source: str
    format: str | None = None
    baud: int | None = None
    saturation: float | None = None
    rejected: dict[str, int] = field(default_factory=dict)
    dropped: int = 0
    links: list[LinkReport] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    skipped: dict[str, int] = field(default_factory=dict)


def check(feed: Feed, sensor: Sensor, done: Callable[[], bool]) -> SourceReport:
    arrivals, coverage, values = defaultdict(list), Coverage(), 0
    for _, events in listen([feed], done):
        for event in events:
            if isinstance(event, Arrival) and sensor.selects(event.capture.source, event.receiver):
                arrivals[event.capture.source].append(event)
                coverage.add(event.capture)
                values += event.capture.csi.size
        if values > _MAX_VALUES:
            break
    report = SourceReport(feed.name, feed.format or None, rejected=dict(feed.rejected))
    report.dropped, report.skipped = feed.dropped, dict(feed.skipped)
    report.links = sorted(map(_measure, arrivals.values()), key=lambda link: -link.packets)
    if isinstance(feed, SensorFeed) and isinstance(feed.source, SerialSource):
        report.baud = feed.source.baud
        report.saturation = round(feed.bytes_per_s * _BITS_PER_BYTE / report.baud, 3)
    if not report.links:
        report.advice.append(explain_silence(feed))
    report.advice += [*_advise_on_source(report), *coverage.handovers()]
    if any("#" in link.name.rpartition("/")[2] for link in report.links):
        report.advice.append("several nodes share one name; give each its own number or address")
    for link in report.links:
        prefix = f"{link.name}: " if len(report.links) > 1 else ""
        report.advice += [prefix + advice for advice in _advise_on_link(link)]
    return report


def _measure(arrivals: list[Arrival]) -> LinkReport:
    capture = concatenate([arrival.capture for arrival in arrivals])
    traffic = arrivals[-1].traffic or Traffic()
    meter = HealthMeter()
    meter.add(capture, traffic)
    health = meter.health(0, 0)
    steps = np.diff(capture.t) if len(capture) > 1 else np.zeros(1)
    parts = np.abs(np.ascontiguousarray(capture.csi).view(np.float32))
    is_8_bit = parts.max() <= _FULL_SCALE + 1
    return LinkReport(
        name=capture.source,
        packets=len(capture),
        packet_rate_hz=health.packet_rate_hz,
        loss=_loss_from_spacing(steps) if health.loss is None else health.loss,
        longest_gap_s=round(float(steps.max()), 2),
        restarts=len(capture.breaks),
        layout=max(traffic.layouts, key=traffic.layouts.__getitem__, default=None),
        antennas=capture.csi.shape[1],
        subcarriers=capture.csi.shape[2],
        rssi_dbm=health.rssi_dbm,
        snr_db=round(_snr_db(capture), 1),
        clipped=round(float(np.mean(parts >= _FULL_SCALE)), 4) if is_8_bit else 0.0,
        frozen=round(_frozen_share(capture), 3),
        dropped=traffic.dropped,
    )


def _frozen_share(capture: Capture) -> float:
    """The share of the packets that a monitor would drop."""
    count, antennas, tones = capture.csi.shape
    buffer = packet_buffer(antennas, tones, count)
    buffer.expect(0, 0, 0, np.inf)
    buffer.add(np.zeros(count), np.ascontiguousarray(capture.csi, np.complex64), 0)
    return 1 - len(buffer.take()[0]) / count


def _loss_from_spacing(steps_s: NDArray[np.float64]) -> float | None:
    """Bursts and uneven traffic have gaps although nothing was lost."""
    short_s, usual_s = np.quantile(steps_s, [0.25, 0.5])
    if not short_s > 0.75 * usual_s:
        return None
    return round(float(1 - len(steps_s) / np.maximum(np.rint(steps_s / usual_s), 1).sum()), 3)


def _snr_db(capture: Capture) -> float:
    """Gain is taken out first. The median leaves out movement and changes of antenna."""
    amplitude = np.abs(capture.csi).reshape(len(capture), -1)
    amplitude /= np.maximum(amplitude.mean(axis=1, keepdims=True), 1e-12)
    changes = np.mean(np.diff(amplitude, axis=0) ** 2, axis=1)
    noise_power = float(np.median(changes)) / 2 if len(changes) else 0.0
    return -10 * math.log10(noise_power) if noise_power else 0.0


def _advise_on_source(report: SourceReport) -> Iterator[str]:
    packets, rejected = sum(link.packets for link in report.links), Counter(report.rejected)
    mixed = rejected.pop("other frame type", 0)
    for cause in FOREIGN:
        if (count := rejected.pop(cause, 0)) and packets:
            yield f"{count} x {cause}"
    if _FULL_LINE[0] <= (report.saturation or 0) <= _FULL_LINE[1]:
        yield (
            "the serial line is saturated; raise the board's baud rate, lower its packet rate, "
            "or flash wibreath's firmware, whose frames are a third the size of text"
        )
    if packets and rejected.total() > max(0.05 * packets, 3):
        yield (
            f"much was rejected ({list_counts(rejected)}); for damaged rows, try a shorter cable "
            "or a lower baud rate, and close other programs that read the port"
        )
    if mixed > 0.05 * packets:
        yield "the sender mixes frame types; prefer a transmitter to a router"
    if report.dropped:
        yield "this machine could not keep up; stop other work, or use fewer sensors"


def _advise_on_link(link: LinkReport) -> Iterator[str]:
    if link.frozen > 0.5:
        yield "the CSI is frozen; restart the board, and on a C5 or C61 set lltf_bit_mode"
        return
    if link.packet_rate_hz < GOOD_RATE_HZ:
        yield "the packet rate is low; set the sender to 100 a second, and the port to 921600 baud"
    if (link.loss or 0) > 0.1:
        yield "many packets are lost; try another channel, or move the boards closer"
    if link.dropped > 0.01 * link.packets:
        yield (
            "the board has dropped packets since it started; if the count still grows, raise its "
            "baud rate or lower the packet rate"
        )
    if link.restarts:
        yield "the board restarted or changed channel; check its power, fix the channel"
    if link.longest_gap_s > LONGEST_HEARD_GAP_S:
        yield (
            "the packets stall, and such gaps can hide pauses; check the power of both boards, "
            "lower the packet rate, and prefer a transmitter to a router"
        )
    if link.rssi_dbm is not None and link.rssi_dbm < -75:
        yield "the signal is weak; move the boards closer, or clear the path between them"
    if link.clipped > 0.01:
        yield "values are clipping; move the boards further apart"
    if link.snr_db < 15:
        yield "the CSI is noisy; move the boards closer, or try another channel"
