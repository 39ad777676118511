"""What makes the command start quickly. These are settings of a whole process, so the API and napari never get them."""

import gc
import importlib.util
import os
import sys

#: SciPy imports these along with all the rest of NumPy, and never uses them.
_UNUSED = ("numpy.f2py", "numpy.testing")


def tune_interpreter() -> None:
    # The matrices here are small, and idle BLAS threads would spin on the cores that the two sides need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Searching imported modules for garbage, while loading and again on exit, took a fifth of a scan's time.
    gc.set_threshold(400_000)
    # A thread that reads or samples takes the interpreter back often, and by default waits 5 ms each time.
    sys.setswitchinterval(2e-4)


def _import_on_first_use(name: str) -> None:
    if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        parent, _, child = name.rpartition(".")
        setattr(sys.modules[parent], child, module)


def import_leanly() -> None:
    """Call it before any thread starts. nibabel would import pydicom, for a NIfTI extension that is never read."""
    for name in _UNUSED:
        _import_on_first_use(name)
    if "pydicom" not in sys.modules:
        sys.modules["pydicom"] = None  # type: ignore[assignment]
        try:
            import nibabel  # noqa: F401
        finally:
            del sys.modules["pydicom"]
