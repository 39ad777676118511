"""Volumes of healthy people against age, as this program measures them."""

from functools import cache

import numpy as np

from napari_hippo import models
from napari_hippo.prior.locate import HeadPose
from napari_hippo.storage.versioned import load_arrays

REFERENCE_FILE = models.FOLDER / "reference.npz"
KIND = "age reference"
LIMITS = "Reference: 90 healthy IXI volunteers, 2 mm scans, one site, most of them used in training. It is no norm."
#: The median IXI head, as a fraction of the MNI template's volume.
AVERAGE_HEAD = 0.72


def relative_head_size(pose: HeadPose | None) -> float | None:
    """None unless enough of the head is in view to judge its size."""
    return pose.size / AVERAGE_HEAD if pose is not None and pose.found and pose.coverage > 0.8 else None


def adjusted_volume(volume_mm3: float, head_size: float) -> float:
    """For an average head. In IXI the hippocampus grows with the root of head volume, so a ratio overcorrects."""
    return volume_mm3 / head_size**0.5


@cache
def reference() -> tuple[np.ndarray, np.ndarray]:
    """Ages, and (n, 2) left and right volumes adjusted for head size."""
    arrays = load_arrays(REFERENCE_FILE, KIND, ("age_years", "adjusted_mm3"))
    return arrays["age_years"], arrays["adjusted_mm3"]


def trend() -> tuple[np.ndarray, np.ndarray, float]:
    """Ages across the reference, a quadratic fit of the volume at them, and the spread around it."""
    ages, volumes = reference()
    fit = np.polynomial.Polynomial.fit(ages, volumes.mean(1), 2)
    span = np.linspace(ages.min(), ages.max(), 30)
    return span, fit(span), float((volumes - fit(ages)[:, None]).std())
