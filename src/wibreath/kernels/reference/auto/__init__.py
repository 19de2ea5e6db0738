"""Plain twins of the default method's kernels. Within them, samples and packets are rows."""

from wibreath.kernels.reference.auto.buffer import PacketBuffer
from wibreath.kernels.reference.auto.network import Network
from wibreath.kernels.reference.auto.observer import Observer
from wibreath.kernels.reference.auto.review_network import ReviewNetwork
from wibreath.kernels.reference.auto.separator import Separator
from wibreath.kernels.reference.auto.streams import StreamHistory
from wibreath.kernels.reference.auto.trace import Trace
from wibreath.kernels.reference.auto.waves import find_waves

__all__ = [
    "Network",
    "Observer",
    "PacketBuffer",
    "ReviewNetwork",
    "Separator",
    "StreamHistory",
    "Trace",
    "find_waves",
]
