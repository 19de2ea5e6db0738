"""Why a source gives no packets, and what to change."""

from collections import Counter
from collections.abc import Mapping

from wibreath.io.esp32.wire import StatusFlag, StatusFrame
from wibreath.live.feeds import Feed, SensorFeed
from wibreath.live.serial_port import SerialSource
from wibreath.live.udp import UdpSource

# A breath shows only as far as it changes the path by way of the chest. See docs/plan.md.
WHERE = "both boards along one side of the bed, 2 m apart and 0.7 m higher than the chest"


def explain_silence(feed: Feed) -> str:
    if feed.links:
        return f"the link that was asked for is not among {', '.join(feed.links)}"
    if not isinstance(feed, SensorFeed):
        return "no packets"
    source = feed.source
    if isinstance(source, SerialSource) and not source.is_open and not source.closed:
        return "the port cannot be opened; check the cable"
    if feed.rejected["newer firmware"]:
        return "the firmware is newer than this program; upgrade wibreath"
    if isinstance(source, SerialSource) and source.status:
        return source.status.explain_silence()
    for status in feed.receiver.statuses.values():
        return _explain_status(status)
    if isinstance(source, UdpSource) and not feed.received_bytes:
        if source.refused:
            return "only senders that are not allowed have been heard; check --allow"
        return "nothing has arrived; check the address and port set on the board, and the firewall"
    if not feed.received_bytes:
        if isinstance(source, SerialSource):
            return (
                "nothing has arrived; check that this is the receiver, and press its reset button"
            )
        return "nothing has arrived"
    problem = f"{feed.received_bytes} bytes have arrived, but no usable packets"
    if feed.rejected:
        problem += f" (rejected: {list_counts(feed.rejected)})"
    if feed.skipped:
        problem += f" (skipped: {list_counts(feed.skipped)})"
    if isinstance(source, SerialSource) and not source.recognised:
        return f"{problem}; check that the firmware prints CSI, or give its rate with --baud"
    return problem if feed.rejected else f"{problem}; check that the sensor sends raw CSI"


def list_counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {name}" for name, count in Counter(counts).most_common())


def _explain_status(status: StatusFrame) -> str:
    if not status.flags & StatusFlag.ROUTER_MODE:
        return (
            "the receiver runs but hears no transmitter; power that, and check that it has "
            f"channel {status.channel} and the receiver's pair number"
        )
    if status.flags & StatusFlag.JOINED:
        return (
            "the receiver has joined the router but gets no CSI; let it answer pings over 802.11n"
        )
    return "the receiver cannot join the router; check the name and password, and use 2.4 GHz"
