"""Plain twins of the default method's kernels. Within them, samples and packets are rows."""

from wibreath.kernels.reference.auto.buffer import PacketBuffer
from wibreath.kernels.reference.auto.chest import ChestFollower
from wibreath.kernels.reference.auto.describer import Describer
from wibreath.kernels.reference.auto.tracker import LineTracker

__all__ = ["ChestFollower", "Describer", "LineTracker", "PacketBuffer"]
