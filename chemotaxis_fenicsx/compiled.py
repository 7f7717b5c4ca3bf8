"""The decorators and array types of the compiled loops."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, cast, get_args

import numba
import numpy as np
from numpy.typing import NDArray

from .kernel_cache import cache_on_disk

# Unsigned indices spare every access the check for Python's negative indexing.
Floats = Annotated[NDArray[np.float64], numba.float64[::1]]
FloatRows = Annotated[NDArray[np.float64], numba.float64[:, ::1]]
FloatBlocks = Annotated[NDArray[np.float64], numba.float64[:, :, ::1]]
Indices = Annotated[NDArray[np.uint32], numba.uint32[::1]]
IndexRows = Annotated[NDArray[np.uint32], numba.uint32[:, ::1]]
Integers = Annotated[NDArray[np.int64], numba.int64[::1]]
IntegerRows = Annotated[NDArray[np.int64], numba.int64[:, ::1]]
Flags = Annotated[NDArray[np.bool_], numba.boolean[::1]]

_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean}
_KERNELS: list[Any] = []


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a loop for the types in its annotations, and cache it on disk."""
    return _register(function)


def fused_kernel[F: Callable[..., Any]](function: F) -> F:
    """A `kernel` that may round a product and a sum as one, in its formulas too."""
    return _register(function, fastmath={"contract"})


def summing_kernel[F: Callable[..., Any]](function: F) -> F:
    """A `fused_kernel` that may also add up in any order, and so several terms at a time."""
    return _register(function, fastmath={"contract", "reassoc"})


def _register[F: Callable[..., Any]](function: F, **options: Any) -> F:
    dispatcher = numba.njit(function, error_model="numpy", **options)
    if dispatcher is not function:  # NUMBA_DISABLE_JIT leaves it as Python.
        cache_on_disk(dispatcher)
        _KERNELS.append(dispatcher)
    return cast(F, dispatcher)


def formula[F: Callable[..., Any]](function: F) -> F:
    """Mark a small function that is inlined into the kernels of its own file.

    Numba notices edits file by file, so a formula used from another file would go stale.
    """
    return cast(F, numba.njit(function, forceinline=True, error_model="numpy"))


def load_kernels() -> None:
    """Compile every kernel that has been imported, or read it from the cache."""
    for dispatcher in _KERNELS:
        if not dispatcher.overloads:
            parameters = inspect.signature(dispatcher.py_func).parameters.values()
            types = (_SCALARS.get(p.annotation) or get_args(p.annotation)[1] for p in parameters)
            dispatcher.compile(tuple(types))
            dispatcher.disable_compile()
