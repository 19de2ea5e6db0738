import numpy as np
import pytest

from wibreath import Monitor, WibreathError


@pytest.mark.parametrize("t", [1.7e18, 1e300])
def test_a_time_in_nanoseconds_is_refused_and_changes_nothing(t):
    monitor, csi = Monitor(), 1 + np.random.default_rng(0).random((50, 8))
    monitor.push(np.arange(25) / 10, csi[:25])
    with pytest.raises(WibreathError, match="in seconds on the packets' clock"):
        monitor.advance(t)
    assert [reading.t for reading in monitor.push(np.arange(25, 50) / 10, csi[25:])] == [3, 4]
