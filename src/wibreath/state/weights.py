"""Reads the weights of the shipped state model, so that the kernels can run it."""

from collections.abc import Iterator

import numpy as np

from wibreath.arrays import Real

# Field numbers from onnx.proto: of a model, of its graph, and of a tensor.
_GRAPH = 7
_INITIALIZER = 5
_DIMS, _NAME, _RAW_DATA = 1, 8, 9


def read_weights(model: bytes) -> dict[str, Real]:
    """The float32 tensors of an ONNX file, by name. It is for files that `training/` wrote."""
    (graph,) = _fields(memoryview(model), _GRAPH)
    weights = {}
    for tensor in _fields(graph, _INITIALIZER):
        (name,), (data,) = _fields(tensor, _NAME), _fields(tensor, _RAW_DATA)
        shape = [_varint(size)[0] for size in _fields(tensor, _DIMS)]
        weights[str(name, "ascii")] = np.frombuffer(data, "<f4").astype(np.float32).reshape(shape)
    return weights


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
