"""The compiled kernels' state. tools/sanitize.sh shows any read out of bounds here."""

import re
import struct
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from saved_states import eventful, parts, sealed
from wibreath import Monitor, WibreathError, kernels
from wibreath.kernels import _core

CSRC = Path(__file__).resolve().parents[2] / "csrc"
# Members that the constructor fixes, or that each second makes anew before it reads them.
NOT_LEARNT = {
    "describer.h": "used_ shapes_ turn_shapes_",
    "network.h": "least_ most_ layers_",
    "observer.h": "spectrum_ line_s_ features_ of_line_ of_chest_",
    "streams.h": "values_ streams_ bridged_s_",
    "tracker.h": "spectrum_ periodicity_ tapers_ lines_ certainty_",
}
NO_STATE = ("matrix.h", "review_network.h")


@pytest.mark.skipif(not CSRC.is_dir(), reason="needs the source")
def test_every_member_of_a_kernel_is_saved_or_known_not_to_be_learnt():
    for path in [*CSRC.glob("kernels/auto/*.h"), CSRC / "trace.h", CSRC / "packet_buffer.h"]:
        source = path.read_text()
        transfers = re.findall(r"transfer\(Archive&[^\n]*?(?:}$|{$.*?^    }$)", source, re.M | re.S)
        members, saved = (
            set(re.findall(r"\b[a-z]\w*_\b", s)) for s in (source, "".join(transfers))
        )
        if path.name not in NO_STATE:
            assert members - saved <= set(NOT_LEARNT.get(path.name, "").split()), path.name


def fed(people, antennas, packets):
    (t, csi), monitor = eventful(60, people, antennas), Monitor(people=people)
    monitor.push(t[:packets], csi[:packets])
    return monitor, t[packets:][:50], csi[packets:][:50]


def kernels_of(monitor):
    auto = monitor._auto
    own = [auto._streams, *auto._observers, auto._separator]
    return [monitor._intake._buffer, monitor._sleepers.followed._trace, *own]


def go_on(monitor, t, csi):
    """A forged state may give any readings, or fail. It must not crash or hang."""
    with suppress(Exception), np.errstate(all="ignore"):
        monitor.push(t, csi)
        monitor.finish()


@pytest.mark.parametrize("backend", kernels.backends()[:-1])
def test_a_kernel_survives_any_count_in_its_state(backend, rng):
    with kernels.use_backend(backend):
        monitor, t, csi = fed(2, 2, 830)
        data, refused = monitor.save(), 0
        for number, kernel in enumerate(kernels_of(monitor)):
            state = _core.save(kernel)
            words = np.frombuffer(state[: len(state) // 4 * 4], np.uint32)
            counts = np.flatnonzero((words[:-1] > 0) & (words[:-1] < 5000) & (words[1:] == 0))
            for place in 4 * rng.permutation(counts)[:12]:
                (old,) = struct.unpack_from("<Q", state, place)
                new = [0, old - 1, old + 1, 2 * old, 2**31 - 2, 2**64 - 1][rng.integers(6)]
                forged, restored = bytearray(state), Monitor.restore(data)
                struct.pack_into("<Q", forged, place, new)
                try:
                    _core.load(kernels_of(restored)[number], bytes(forged))
                except ValueError:
                    refused += 1
                else:
                    go_on(restored, t, csi)
    assert refused > 20


@pytest.mark.long
@pytest.mark.parametrize(("antennas", "other_antennas"), [(1, 3), (3, 1)])
@pytest.mark.parametrize("number", [0, 2, 5])
def test_a_kernel_refuses_the_state_of_another_channel(number, antennas, other_antennas):
    (monitor, t, csi), (other, _, _) = fed(2, antennas, 830), fed(2, other_antennas, 830)
    with pytest.raises(ValueError, match="does not fit"):
        _core.load(kernels_of(monitor)[number], _core.save(kernels_of(other)[number]))
        monitor.push(t, csi)


def test_a_monitor_survives_forged_values_under_a_right_checksum(rng):
    monitor, t, csi = fed(2, 1, 830)
    data, refused = monitor.save(), 0

    def places(node):
        for index, child in enumerate(node):
            yield node, index
            yield from places(child) if isinstance(child, list) else ()

    for _ in range(150):
        document, blobs = parts(data)
        everywhere = list(places(document[2]))
        node, index = everywhere[rng.integers(len(everywhere))]
        strange = [0, -1, 3, 2**70, 1e3, float("nan"), None, "", [], ["same", 3]]
        node[index] = strange[rng.integers(len(strange))]
        for place in rng.integers(0, len(blobs), 3):
            blobs[place] = rng.integers(256)
        try:
            restored = Monitor.restore(sealed(document, blobs))
        except WibreathError:
            refused += 1
        else:
            go_on(restored, t, csi)
    assert 20 < refused < 130


@pytest.mark.parametrize(("name", "value"), [("_hop_s", 0), ("_hop_s", -1), ("latest_s", 2**70)])
def test_a_forged_clock_that_stands_still_is_refused(name, value):
    monitor, t, csi = fed(1, 1, 830)
    document, blobs = parts(monitor.save())

    def forge(node):
        if node[:1] == ["object"] and name in node[2]:
            node[3][node[2].index(name)] = value
        for child in node:
            if isinstance(child, list):
                forge(child)

    forge(document[2])
    with pytest.raises(WibreathError, match="clock is damaged"):
        Monitor.restore(sealed(document, blobs)).push(t, csi)
