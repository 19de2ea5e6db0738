"""The review's model, with the thresholds that were set for it."""

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from wibreath.arrays import Real
from wibreath.kernels.auto import find_waves, review_network
from wibreath.kernels.dispatch import backend
from wibreath.kernels.tuning import SECOND_FEATURES, WAVE_FEATURES
from wibreath.review.stretch import Hindsight, Stretch
from wibreath.state.model_file import read_model

SHIPPED_MODEL = Path(__file__).with_name("review_model.onnx")
FEATURES = (*WAVE_FEATURES, *SECOND_FEATURES)


class Thresholds(NamedTuple):
    """The chances that it takes to say each thing. Training sets them, and the model holds them.

    Attributes:
        arrives: Of `visible`, to prove a sleeper by itself.
        confirms, stays: Of `in_bed`, to prove one who is likely already, and to be a sign of one.
    """

    arrives: float
    confirms: float
    stays: float
    dip: float
    stopped: float
    visible: float


class ReviewModel(NamedTuple):
    """`run` gives [seconds, answers], with the answers of `Hindsight`."""

    run: Callable[[Stretch], Real]
    thresholds: Thresholds


def shipped_review_model() -> ReviewModel:
    return _shipped(backend())


@cache
def _shipped(_for_backend: str) -> ReviewModel:
    return load_review_model(SHIPPED_MODEL)


def load_review_model(path: Path) -> ReviewModel:
    file = read_model(path, FEATURES, Hindsight._fields)
    network = review_network(file.weights["filters"], file.layers)
    thresholds = Thresholds(**json.loads(file.notes["thresholds"]))
    return ReviewModel(lambda stretch: network.run(*find_waves(*stretch)), thresholds)
