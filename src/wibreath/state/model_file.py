"""Reads the ONNX files that training writes, so that the kernels can run them."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wibreath.arrays import Real
from wibreath.errors import WibreathError

# Field numbers from onnx.proto: of a model, of a note, of a graph, and of a tensor.
_GRAPH, _METADATA = 7, 14
_KEY, _VALUE = 1, 2
_INITIALIZER = 5
_DIMS, _NAME, _RAW_DATA = 1, 8, 9


class ModelFile(NamedTuple):
    """Its float32 tensors and its notes, by name."""

    weights: dict[str, Real]
    notes: dict[str, str]

    @property
    def layers(self) -> list[tuple[Real, Real]]:
        count = sum(name.endswith(".bias") for name in self.weights)
        return [
            (self.weights[f"layers.{n}.weight"], self.weights[f"layers.{n}.bias"])
            for n in range(count)
        ]


def name_notes(features: Sequence[str], answers: Sequence[str]) -> dict[str, str]:
    """How a model records what it takes and what it gives."""
    return {"features": " ".join(features), "answers": " ".join(answers)}


def read_model(path: Path, features: Sequence[str], answers: Sequence[str]) -> ModelFile:
    """A model that was trained on other features, or for other answers, is refused."""
    model, weights, notes = memoryview(path.read_bytes()), {}, {}
    for note in _fields(model, _METADATA):
        (key,), (value,) = _fields(note, _KEY), _fields(note, _VALUE)
        notes[str(key, "utf-8")] = str(value, "utf-8")
    for what, names in name_notes(features, answers).items():
        if notes.get(what) != names:
            raise WibreathError(f"{path}: its {what} are not the present ones; train it again")
    (graph,) = _fields(model, _GRAPH)
    for tensor in _fields(graph, _INITIALIZER):
        (name,), (data,) = _fields(tensor, _NAME), _fields(tensor, _RAW_DATA)
        shape = [_varint(size)[0] for size in _fields(tensor, _DIMS)]
        weights[str(name, "ascii")] = np.frombuffer(data, "<f4").astype(np.float32).reshape(shape)
    return ModelFile(weights, notes)


def _fields(message: memoryview, number: int) -> Iterator[memoryview]:
    """The bytes of each such field in a protobuf message of integers and strings."""
    while message:
        key, message = _varint(message)
        value, rest = _varint(message)
        field, message = (rest[:value], rest[value:]) if key & 7 else (message, rest)
        if key >> 3 == number:
            yield field


def _varint(data: memoryview) -> tuple[int, memoryview]:
    """Seven bits a byte, the lowest first. Also gives what follows."""
    size = next(count for count, byte in enumerate(data, 1) if byte < 128)
    return sum((byte & 127) << 7 * i for i, byte in enumerate(data[:size])), data[size:]
