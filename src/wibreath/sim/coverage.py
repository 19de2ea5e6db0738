"""What several links cover together, and where one more receiver would help most."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wibreath.sim.boundary import Position, Site, margin_db, posture_share

# Where a sleeper's abdomen may lie, around the middle of the bed.
_BED_M = np.array([(x, y, 0) for x in (-0.4, 0, 0.4) for y in (-0.4, 0, 0.4)])
_OFF_THE_BED_M = np.array([1.0, 1.25, 1.5, 2.0, 2.5])
_BEARINGS = np.exp(2j * np.pi * np.arange(36) / 36)
# Receivers nearer to each other than this are blind to much the same postures.
_APART_M = 0.7


def joint_share(site: Site, receivers_m: Sequence[ArrayLike], bed_m: ArrayLike) -> NDArray:
    """The share of postures in which at least one link shows the sleeper, for each `bed_m`."""
    margins_db = [margin_db(site, receiver_m=place, bed_m=bed_m) for place in receivers_m]
    return 1 - np.prod([1 - posture_share(site, each) for each in margins_db], axis=0)


def bed_share(site: Site, receivers_m: Sequence[ArrayLike]) -> float:
    """`joint_share`, over the places in the bed."""
    return float(joint_share(site, receivers_m, site.bed_m + _BED_M).mean())


def next_receiver_m(site: Site, receivers_m: Sequence[Position]) -> Position | None:
    """A place beside the bed, as high as the first receiver. None if all are taken."""
    around = complex(*site.bed_m[:2]) + np.outer(_OFF_THE_BED_M, _BEARINGS).ravel()
    heights_m = np.full(len(around), receivers_m[0][2])
    places_m = np.column_stack([around.real, around.imag, heights_m]).round(2)
    taken_m = np.array([site.transmitter_m, *receivers_m])
    places_m = places_m[np.linalg.norm(places_m[:, None] - taken_m, axis=2).min(axis=1) >= _APART_M]
    if not len(places_m):
        return None
    beds_m = site.bed_m + _BED_M
    unseen = 1 - joint_share(site, receivers_m, beds_m)
    margins_db = margin_db(site, receiver_m=places_m[:, None], bed_m=beds_m[None])
    # Where nearly everything or nothing is covered, the margin still tells the places apart.
    merit = posture_share(site, margins_db) @ unseen + 1e-6 * margins_db.mean(axis=1)
    x, y, height = (places_m[merit.argmax()] + 0.0).tolist()
    return x, y, height
