"""The one way in which this package compiles a loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Every fast-math liberty except "nnan" and "ninf", which would remove NaN checks.
VECTOR_MATH = {"reassoc", "contract", "nsz", "arcp"}


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Compile with numba, without the GIL, and cached wherever a cache can be written."""
    settings = {"nogil": True, "error_model": "numpy", **options}

    def decorate(function: Function) -> Function:
        try:
            return cast(Function, numba.njit(cache=True, **settings)(function))
        except RuntimeError:  # a read-only install and no writable home: compile in each run
            return cast(Function, numba.njit(**settings)(function))

    return decorate
