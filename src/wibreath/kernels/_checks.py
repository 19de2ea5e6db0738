"""Arguments made fit for the compiled code, which trusts them."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from wibreath.errors import WibreathError
from wibreath.kernels._types import Band
from wibreath.kernels.design import band_bins
from wibreath.type_checks import check_positive, check_range, check_type

_MOST_THREADS = 256


def numbers(name: str, x: ArrayLike) -> NDArray:
    try:
        array = np.asarray(x)
    except ValueError as error:
        raise WibreathError(f"{name} must be a rectangular array ({error})") from error
    if array.dtype.kind not in "biufc":
        raise WibreathError(f"{name} must hold numbers, not {array.dtype}")
    return array


def converted(name: str, x: ArrayLike, dtype: DTypeLike) -> NDArray:
    """`x` as an aligned, contiguous array of `dtype`, copied only if need be."""
    array = x if type(x) is np.ndarray and x.dtype == dtype else numbers(name, x)
    if array.dtype == dtype and (flags := array.flags).c_contiguous and flags.aligned:
        return array
    if array.dtype.kind == "c" and np.dtype(dtype).kind != "c":
        raise WibreathError(f"{name} must be real, not {array.dtype}")
    with np.errstate(over="ignore"):
        return array.astype(dtype, order="C")


def streams(name: str, x: ArrayLike, dtype: DTypeLike, ndim: int | None = None) -> NDArray:
    """`x` as [..., samples], with at least one sample."""
    array = converted(name, x, dtype)
    if ndim is not None and array.ndim != ndim:
        raise WibreathError(f"{name} must be {ndim}-dimensional, not of shape {array.shape}")
    if not array.ndim or not array.shape[-1]:
        raise WibreathError(f"{name} must have samples on its last axis, not shape {array.shape}")
    return array


def single_precision(x: NDArray) -> DTypeLike:
    return np.complex64 if x.dtype.kind == "c" else np.float32


def not_finite() -> WibreathError:
    return WibreathError(
        "the array holds NaN, infinity or a value too large for float32 arithmetic"
    )


def finite(x: NDArray) -> NDArray:
    """For the reference backend. The compiled kernels check as they go, which saves a pass."""
    if not np.isfinite(x).all():
        raise not_finite()
    return x


def integer(name: str, value: Any, least: int, most: float = math.inf) -> int:
    if type(value) is not int or not least <= value <= most:
        check_range(name, value := check_type(name, value, int), least, most)
    return value


def number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    if type(value) not in (float, int) or not least <= value <= most:
        check_range(name, value, least, most)
        value = check_type(name, value, float)  # None has passed so far.
    return float(value)


def positive(name: str, value: Any, most: float = 1e30) -> float:
    if not (value := number(name, value, 0, most)):
        check_positive(name, value)
    return value


def thread_count(threads: Any) -> int:
    return integer("threads", threads, 1, _MOST_THREADS)


def indices(name: str, x: ArrayLike, shape: tuple[int, ...], count: int) -> NDArray[np.int32]:
    array = numbers(name, x)
    if array.shape != shape or (array.size and array.dtype.kind not in "iu"):
        raise WibreathError(
            f"{name} must be integers of shape {shape}, not {array.dtype} of shape {array.shape}"
        )
    if np.count_nonzero(array.astype(np.uint64) >= count):  # which a negative number is too
        raise WibreathError(
            f"{name} must be from 0 to {count - 1}, not from {array.min()} to {array.max()}"
        )
    return array.astype(np.int32, order="C")


def bins(samples: int, rate_hz: float, band_hz: Band) -> tuple[int, int]:
    """The first DFT bin in the band, and the first above it."""
    rate_hz = positive("rate_hz", rate_hz)
    if type(band_hz) is not tuple or len(band_hz) != 2:
        band_hz = check_type("band_hz", band_hz, tuple[float, float])
    low, high = band_hz
    low = number("the band's low edge", low, 0)
    return band_bins(samples, rate_hz, (low, number("the band's high edge", high, low)))
