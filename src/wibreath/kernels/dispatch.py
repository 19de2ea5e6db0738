"""Which implementation the kernels run."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

from wibreath.errors import WibreathError
from wibreath.kernels import _core

_COMPILED = _core.backends()
_chosen: ContextVar[str | None] = ContextVar("backend", default=None)


def backends() -> tuple[str, ...]:
    """The backends that this CPU can run, fastest first.

    >>> backends()[-2:]
    ('scalar', 'reference')
    """
    return (*_COMPILED, "reference")


def backend() -> str:
    """The backend in use: that of `use_backend`, else of WIBREATH_BACKEND, else the fastest.

    >>> backend() in backends()
    True
    """
    return _chosen.get() or _from_environment(_core.requested_backend())


@contextmanager
def use_backend(name: str) -> Iterator[None]:
    """Run the kernels on one backend within a `with` block, in this thread or task alone.

    >>> with use_backend("reference"):
    ...     backend()
    'reference'
    """
    token = _chosen.set(_usable(name, "the backend"))
    try:
        yield
    finally:
        _chosen.reset(token)


def compiled() -> _core.Backend | None:
    """The compiled kernels in use, or None on the reference backend."""
    return _COMPILED.get(_chosen.get() or _from_environment(_core.requested_backend()))


@cache
def _from_environment(name: str | None) -> str:
    return _usable(name, "WIBREATH_BACKEND") if name else backends()[0]


def _usable(name: str, origin: str) -> str:
    if not isinstance(name, str) or name not in backends():
        raise WibreathError(
            f"{origin} is {name!r}, which this machine cannot run; "
            f"choose from {', '.join(backends())}"
        )
    return name
