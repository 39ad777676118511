"""What makes the command start quickly. These are settings of a whole process, so the API and napari never get them."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from types import ModuleType
from typing import Any

#: The libraries import these, and a scan has no use for them.
_UNUSED = ("numpy.f2py", "numpy.testing", "numpy.random", "scipy.special", "urllib.request", "yaml")


def tune_interpreter() -> None:
    # The matrices here are small, and idle BLAS threads would spin on the cores that the two sides need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Searching imported modules for garbage, while loading and again on exit, took a fifth of a scan's time.
    gc.set_threshold(400_000)
    # A thread that reads or samples takes the interpreter back often, and by default waits 5 ms each time.
    sys.setswitchinterval(2e-4)


def _stand_in(name: str) -> ModuleType:
    """Imports the real module when it is first used."""

    def look_up(attribute: str) -> Any:
        if attribute == "__file__":  # `inspect` asks every module for it.
            raise AttributeError(attribute)
        if sys.modules.get(name) is module:
            del sys.modules[name]
        return getattr(import_module(name), attribute)

    module = ModuleType(name)
    vars(module)["__getattr__"] = look_up
    return module


@contextmanager
def _putting_off(name: str) -> Iterator[None]:
    """Whoever imports the module in here gets a stand-in."""
    parent, _, child = name.rpartition(".")
    siblings = vars(import_module(parent)) if parent else {}
    if name in sys.modules:
        yield
        return
    module = sys.modules[name] = siblings[child] = _stand_in(name)
    try:
        yield
    finally:
        for table, key in ((sys.modules, name), (siblings, child)):
            if table.get(key) is module:
                del table[key]


@contextmanager
def _without(name: str) -> Iterator[None]:
    """In here the module seems not to be installed."""
    hidden = sys.modules.setdefault(name, None) is None  # type: ignore[arg-type]
    try:
        yield
    finally:
        if hidden:
            del sys.modules[name]


def import_leanly() -> None:
    """Call it before any thread starts. nibabel would import pydicom, for a NIfTI extension that is never read."""
    # Where another version of a library objects, it is imported again later, in the usual way.
    with suppress(ImportError, AttributeError), ExitStack() as stack:
        stack.enter_context(_without("pydicom"))
        for name in _UNUSED:
            stack.enter_context(_putting_off(name))
        for name in ("nibabel", "scipy.ndimage", "numba"):
            import_module(name)
