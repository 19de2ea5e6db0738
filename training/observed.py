"""What the default method sees of a recording. No model's verdict goes into it."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wibreath import Capture
from wibreath.methods.auto import DEFAULT_BAND_BPM, DEFAULT_WINDOW_S, Auto, AutoSettings
from wibreath.methods.auto.finding import Finding, Observation
from wibreath.monitor.intake import Break, CleanPackets, Intake
from wibreath.review.model import ReviewModel, Thresholds
from wibreath.review.stretch import Hindsight, Stretch
from wibreath.state.evidence import NOTHING

_NO_REVIEW = ReviewModel(
    lambda stretch: np.zeros((stretch.length_s, len(Hindsight._fields)), np.float32),
    Thresholds(*[1] * len(Thresholds._fields)),
)


class Observed(NamedTuple):
    """What each second showed the live look, and when. Then the streams of the last minutes."""

    t: NDArray
    observations: list[Observation]
    stretch: Stretch


def observe(capture: Capture, max_bpm: float = DEFAULT_BAND_BPM[1]) -> Observed:
    band_bpm = (DEFAULT_BAND_BPM[0], max_bpm)
    settings = AutoSettings(DEFAULT_WINDOW_S, band_bpm, lambda _: NOTHING.chances, 1, _NO_REVIEW)
    auto, findings = Auto(*capture.csi.shape[1:], settings), []
    for event in Intake(1, Counter()).push(capture.t, capture.csi, capture.breaks, None):
        if isinstance(event, CleanPackets):
            auto.add(event)
        elif isinstance(event, Break):
            auto.interrupt()
        else:
            findings += [
                each for each in auto.step(round(event.t)) or () if isinstance(each, Finding)
            ]
    t = np.array([finding.end_s for finding in findings])
    return Observed(t, [finding.seen for finding in findings], auto.stretch(0))
