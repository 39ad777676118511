"""The one way that this package compiles a numba kernel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

# Serial and nogil: numba's parallel kernels abort the process beside a napari redraw.
# Only "contract" of the fast-math flags, so results do not depend on how a loop is vectorised.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def _load_without_compiler(cache: Any, signature: Any, context: Any) -> Any:
    """numba imports every implementation that it could compile before it loads a kernel, which takes 0.3 s.

    Machine code from the cache needs only the runtime. This leans on numba's internals, so any failure goes its way.
    """
    try:
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
        return cache._load_overload(signature, context)
    except Exception:
        return type(cache).load_overload(cache, signature, context)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return numba.njit(**_OPTIONS)(function)
    if (cache := getattr(compiled, "_cache", None)) is not None:
        cache.load_overload = partial(_load_without_compiler, cache)
    return compiled


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    return numba.njit(inline="always", **_OPTIONS)(function)
