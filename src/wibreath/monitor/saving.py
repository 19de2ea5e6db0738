"""An object's whole state, to bytes and back, with no list of fields to keep up.

Saving walks every attribute, and refuses a value of a kind that it does not know. Restoring fills
a blank: an object that was built as usual, from the same settings. Functions, models and tables
stay those of the blank, so the bytes name no code. They name only the package's own plain records,
which are filled without running any of theirs.

The bytes are a header, a JSON text, the arrays' values, and a CRC-32 of all that.
"""

import dataclasses
import hashlib
import json
import math
import struct
import sys
import zlib
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from types import BuiltinFunctionType, FunctionType, MappingProxyType, MethodType
from typing import Any, TypeVar

import numpy as np

from wibreath.errors import ArgumentTypeError, WibreathError
from wibreath.kernels import auto
from wibreath.kernels.line_tables import SpectrumTables

MAX_BYTES = 256 * 2**20
_MAX_TEXT_BYTES = 16 * 2**20
_MAGIC = b"\x89wibreath saved\n"
_HEADER = struct.Struct("<16s16sQ")  # The magic, the version's digest, and the text's size.
_CHECKSUM = struct.Struct("<I")

_PLAIN = frozenset({type(None), bool, int, float, str})
# What never changes once it is built. A tuple that holds one of these is fixed too.
_FIXED = frozenset(
    {FunctionType, BuiltinFunctionType, MethodType, partial, MappingProxyType, SpectrumTables}
)
_COLLECTIONS: dict[str, Any] = {
    kind.__name__: kind for kind in (list, set, deque, dict, Counter, defaultdict)
}
_NUMBERS = "biufc"
_SIGNS_OF_DAMAGE = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
    RecursionError,
)

_Root = TypeVar("_Root")


def to_bytes(kind: str, outline: object, root: object = None) -> bytes:
    """`outline` is what it takes to build a blank for `root`."""
    writer = _Writer()
    nodes = [kind, writer.node(outline)]
    writer.forget()
    text = json.dumps([*nodes, writer.node(root)], separators=(",", ":")).encode()
    parts = [_HEADER.pack(_MAGIC, _version(), len(text)), text, *writer.blobs]
    _check_size(len(text) + writer.size + _HEADER.size + _CHECKSUM.size, len(text))
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([*parts, _CHECKSUM.pack(checksum)])


def from_bytes(kind: str, data: bytes, build: Callable[[Any], _Root]) -> _Root:
    """`build` makes a blank from the outline, which is then filled if a root was saved."""
    text, blobs = _opened(data)
    try:
        found, outline, root = json.loads(bytes(text))
        if found != kind:
            raise WibreathError(f"the bytes hold a saved {found!s:.20}, not a {kind}")
        reader = _Reader(blobs)
        blank = build(reader.value(outline, None))
        reader.forget()
        _require(root is None or reader.value(root, blank) is blank)
    except WibreathError:
        raise
    except _SIGNS_OF_DAMAGE as error:
        raise WibreathError(f"the saved state is damaged ({error})") from error
    return blank


def _opened(data: bytes) -> tuple[memoryview, memoryview]:
    if not isinstance(data, bytes | bytearray | memoryview):
        raise ArgumentTypeError(f"a saved state must be bytes, not {type(data).__name__}")
    _check_size(memoryview(data).nbytes)
    whole = memoryview(bytes(data))
    if whole[: len(_MAGIC)] != _MAGIC:
        raise WibreathError("these bytes are not a saved state of wibreath")
    body, checksum = whole[: -_CHECKSUM.size], whole[-_CHECKSUM.size :]
    if len(body) < _HEADER.size or checksum != _CHECKSUM.pack(zlib.crc32(body)):
        raise WibreathError("the saved state is damaged or cut short")
    _, version, text_bytes = _HEADER.unpack_from(body)
    if version != _version():
        raise WibreathError("the state was saved by another version of wibreath")
    _check_size(len(whole), text_bytes)
    return body[_HEADER.size :][:text_bytes], body[_HEADER.size :][text_bytes:]


def _check_size(all_bytes: int, text_bytes: int = 0) -> None:
    if all_bytes > MAX_BYTES or text_bytes > _MAX_TEXT_BYTES:
        raise WibreathError(
            f"a saved state may have at most {MAX_BYTES >> 20} MiB, "
            f"and {_MAX_TEXT_BYTES >> 20} MiB outside its arrays"
        )


@cache
def _version() -> bytes:
    """Any change to the code or the models may change what the state means."""
    # The files may have been upgraded since they were loaded, which the loaded number shows.
    digest = hashlib.sha256(sys.modules["wibreath"].__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*")):
        if path.suffix in (".py", ".onnx"):
            digest.update(path.read_bytes())
    return digest.digest()[:16]


class _Writer:
    """A plain value stands for itself, and any other is a list that starts with a tag."""

    def __init__(self) -> None:
        self.blobs: list[bytes] = []
        self.size = 0
        self._numbers: dict[int, int] = {}

    def forget(self) -> None:
        self._numbers.clear()

    def node(self, value: Any) -> Any:
        kind: Any = type(value)
        if kind in _PLAIN:
            return value
        if _is_fixed(value):
            return ["fixed"]
        if kind is tuple:
            return ["tuple", self._nodes(value)]
        if isinstance(value, tuple):
            return ["record", _name(kind), self._nodes(value)]
        if kind is bytes:
            return ["bytes", self._blob(value)]
        if isinstance(value, np.generic) and value.dtype.kind in _NUMBERS:
            return ["number", value.dtype.str, self._blob(value.tobytes())]
        # What two owners share, they must share again.
        if id(value) in self._numbers:
            return ["same", self._numbers[id(value)]]
        self._numbers[id(value)] = len(self._numbers)
        if kind is np.ndarray and value.dtype.kind in _NUMBERS:
            self.size += _extent(value.shape, value.strides, value.itemsize)[1] - value.nbytes
            layout = value.dtype.str, value.shape, value.strides
            return ["array", *layout, self._blob(value.tobytes())]
        if kind in _COLLECTIONS.values():
            if isinstance(value, dict):
                return ["mapping", kind.__name__, self._nodes(value), self._nodes(value.values())]
            return ["items", kind.__name__, getattr(value, "maxlen", None), self._nodes(value)]
        if auto.is_compiled(value):
            return ["kernel", self._blob(auto.save(value))]
        name, attributes = _name(kind), _attributes(value)
        return ["object", name, list(attributes), self._nodes(attributes.values())]

    def _nodes(self, values: Any) -> list[Any]:
        return [each if type(each) in _PLAIN else self.node(each) for each in values]

    def _blob(self, data: bytes) -> int:
        self.blobs.append(data)
        self.size += len(data)
        return len(data)


class _Reader:
    """Takes the nodes in the order in which they were written, each with its blank or None."""

    def __init__(self, blobs: memoryview) -> None:
        self._blobs, self._array_bytes = blobs, 0
        self._shared: list[Any] = []

    def forget(self) -> None:
        self._shared.clear()

    def value(self, node: Any, blank: Any) -> Any:
        if _is_fixed(blank):
            _require(node == ["fixed"])
            return blank
        match node:
            case None | bool() | int() | float() | str():
                return node
            case ["tuple", list(nodes)]:
                return tuple(self._values(nodes, blank))
            case ["record", str(name), list(nodes)]:
                kind = _record_kind(name)
                _require(issubclass(kind, tuple) and len(nodes) == len(kind._fields))  # type: ignore[attr-defined]
                return tuple.__new__(kind, self._values(nodes, blank))
            case ["bytes", int(size)]:
                return bytes(self._blob(size))
            case ["number", str(dtype), int(size)]:
                return self._numbers(dtype, size)[0]
            case ["same", int(number)]:
                return self._shared[number]
            case ["array", str(dtype), list(shape), list(strides), int(size)]:
                return self._share(self._array(self._numbers(dtype, size).reshape(shape), strides))
            case ["items", "list" | "set" | "deque" as name, longest, list(nodes)]:
                items = self._share(
                    deque(maxlen=longest) if longest is not None else _COLLECTIONS[name]()
                )
                (items.update if name == "set" else items.extend)(self._values(nodes, blank))
                return items
            case ["mapping", "dict" | "Counter" | "defaultdict" as name, list(keys), list(nodes)]:
                mapping = self._share(_COLLECTIONS[name]())
                if name == "defaultdict":
                    _require(isinstance(blank, defaultdict))
                    mapping.default_factory = blank.default_factory
                blanks = blank if isinstance(blank, dict) else {}
                for key, own in zip(self._values(keys, None), nodes, strict=True):
                    mapping[key] = self.value(own, blanks.get(key))
                return mapping
            case ["kernel", int(size)]:
                _check_backend(auto.is_compiled(blank))
                auto.load(blank, bytes(self._blob(size)))
                return self._share(blank)
            case ["object", str(name), list(names), list(nodes)]:
                return self._object(name, dict(zip(names, nodes, strict=True)), blank)
        raise ValueError("a value of no known kind")

    def _values(self, nodes: list[Any], blank: Any) -> list[Any]:
        fits = isinstance(blank, list | tuple) and len(blank) == len(nodes)
        return list(map(self.value, nodes, blank if fits else [None] * len(nodes)))

    def _object(self, name: str, nodes: dict[str, Any], blank: Any) -> Any:
        _check_backend(not auto.is_compiled(blank))
        # A dataclass may be a constant that others use too, so it is never changed.
        is_record = dataclasses.is_dataclass(blank) or not hasattr(blank, "__dict__")
        kind = _record_kind(name) if is_record else type(blank)
        blanks = _attributes(blank) if type(blank) is kind else {}
        _require(_name(kind) == name and blanks.keys() <= nodes.keys())
        filled = self._share(object.__new__(kind) if is_record else blank)
        for attribute, node in nodes.items():
            _require(not attribute.startswith("__"))
            value = self.value(node, blanks.get(attribute))
            if hasattr(filled, "__dict__"):
                vars(filled)[attribute] = value
            else:
                _require(attribute in kind.__slots__)  # type: ignore[attr-defined]
                object.__setattr__(filled, attribute, value)
        return filled

    def _array(self, values: np.ndarray, strides: list[int]) -> np.ndarray:
        """Laid out as it was, since the order in which NumPy adds depends on that."""
        _require(all(type(step) is int and step % values.itemsize == 0 for step in strides))
        offset, size = _extent(values.shape, strides, values.itemsize)
        self._array_bytes += size
        _check_size(self._array_bytes)
        array = np.ndarray(values.shape, values.dtype, np.zeros(size, np.uint8), offset, strides)
        array[...] = values
        return array

    def _numbers(self, dtype: str, size: int) -> np.ndarray:
        _require(len(dtype) <= 4 and dtype[1] in _NUMBERS and dtype[2:].isdigit())
        return np.frombuffer(self._blob(size), dtype)

    def _blob(self, size: int) -> memoryview:
        _require(0 <= size <= len(self._blobs))
        blob, self._blobs = self._blobs[:size], self._blobs[size:]
        return blob

    def _share(self, value: Any) -> Any:
        self._shared.append(value)
        return value


def _is_fixed(value: Any) -> bool:
    if isinstance(value, tuple):
        return not _FIXED.isdisjoint(map(type, value))
    return type(value) in _FIXED


def _attributes(value: Any) -> dict[str, Any]:
    if hasattr(value, "__dict__"):
        return vars(value)
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


@cache
def _name(kind: type) -> str:
    """A subclass of one of the package's classes goes by the name of that."""
    for own in kind.__mro__:
        if own.__module__.startswith("wibreath."):
            return f"{own.__module__}:{own.__qualname__}"
    raise ArgumentTypeError(f"a value of the type {kind.__name__} cannot be saved")


def _record_kind(name: str) -> type:
    """One of the package's named tuples or dataclasses. Nothing is imported to find it."""
    module, _, own = name.partition(":")
    kind = vars(sys.modules[module])[own] if module.startswith("wibreath.") else None
    if not (isinstance(kind, type) and kind.__module__ == module):
        raise ValueError("a record of no known kind")
    _require(hasattr(kind, "_fields") or dataclasses.is_dataclass(kind))
    return kind


def _extent(shape: tuple[int, ...], strides: Any, item_bytes: int) -> tuple[int, int]:
    """Where an array starts in the memory that it spans, and how much that is."""
    if not math.prod(shape):
        return 0, 0
    reaches = [(count - 1) * step for count, step in zip(shape, strides, strict=True)]
    return -sum(min(reach, 0) for reach in reaches), sum(map(abs, reaches)) + item_bytes


def _check_backend(fits: bool) -> None:
    if not fits:
        raise WibreathError("a state cannot pass between the reference backend and a compiled one")


def _require(fits: bool) -> None:
    if not fits:
        raise ValueError("its parts do not fit together")
