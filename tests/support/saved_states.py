"""A short night with all that a monitor must carry, and the means to compare and forge states."""

import functools
import json
import zlib

import numpy as np

from wibreath.monitor import saving
from wibreath.sim import Impairments, Person, Scene, simulate


@functools.cache
def eventful(duration_s=130, people=1, antennas=1, seed=0):
    """With a pause at 50 s, a short gap at 80 s and a long one at 100 s."""
    sleepers = [
        Person(12, strength_db=-11, angle_deg=30, distance_m=2.5, echoes=3, pauses=[(50, 18)]),
        Person(18, strength_db=-13, angle_deg=65, distance_m=4, echoes=2),
    ]
    radio = {"packet_rate_hz": 20, "snr_db": 36, "impairments": Impairments(gain_steps_per_min=2)}
    scene = Scene(duration_s, sleepers[:people], antennas=antennas, seed=seed, **radio)
    capture = simulate(scene).capture
    t = capture.t
    heard = ~((t > 80.3) & (t < 83.6) | (t > 100.4) & (t < 108))
    return t[heard], capture.csi[heard]


def whole(readings):
    """All that they hold, in a form that can be compared."""
    return [(r.to_json(), r.waveform and [x.tobytes() for x in r.waveform]) for r in readings]


def parts(data):
    """The JSON document and the arrays' bytes."""
    text, blobs = saving._opened(data)
    return json.loads(bytes(text)), bytearray(blobs)


def sealed(document, blobs):
    """Bytes with a right header and checksum, whatever they hold."""
    text = json.dumps(document).encode()
    body = saving._HEADER.pack(saving._MAGIC, saving._version(), len(text)) + text + blobs
    return body + np.uint32(zlib.crc32(body)).tobytes()
