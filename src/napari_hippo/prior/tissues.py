"""The tissues' levels, and from them the scan's contrast, as the network sees them around a hippocampus."""

from functools import lru_cache
from itertools import product

import numpy as np

from napari_hippo.prior.locate import HeadPose
from napari_hippo.prior.network import Prediction
from napari_hippo.scan.contrast import Contrast, Tissues
from napari_hippo.scan.volume import Volume, transform

#: A tissue's level is taken from the voxels that are most surely of it: this share of the frame.
_SUREST = {"csf": 0.008, "white": 0.08}
_PROTON_DENSITY = (-1.0, 0.6)
#: The box that holds the internal cerebral veins, the vein of Galen and the splenium.
_DEEP_VEINS_MNI = ((-7, 7), (-52, -22), (2, 20))


@lru_cache(4)
def tissues_seen(prediction: Prediction) -> Tissues | None:
    """None if there is no hippocampus to give grey matter's level, or the network knows no tissues."""
    if not (prediction.recognised and _SUREST.keys() <= prediction.logits.keys()):
        return None
    levels, values = {}, prediction.image[prediction.seen]
    for tissue, share in _SUREST.items():
        odds = prediction.logits[tissue][prediction.seen]
        levels[tissue] = float(np.median(values[odds >= np.quantile(odds, 1 - share)]))
    grey = float(np.median(prediction.image[prediction.mask]))
    if min(levels.values()) > grey:  # A T1, whose cisterns are full of enhancing vessels. Its CSF is their dark part.
        fluid = values[prediction.logits["csf"][prediction.seen] > 0]
        levels["csf"] = float(np.percentile(fluid, 10)) if fluid.size else levels["csf"]
    return Tissues(grey=grey, **levels)


def _csf_step(tissues: Tissues) -> float:
    """How far CSF lies above grey matter, in steps from white matter to grey."""
    return (tissues.csf - tissues.grey) / max(abs(tissues.grey - tissues.white), 1e-30)


def contrast_of(tissues: Tissues) -> Contrast:
    """One of T1, T2 and FLAIR."""
    if tissues.csf > tissues.grey:
        return "T2"
    return "T1" if tissues.white > tissues.grey else "FLAIR"


def is_proton_density(tissues: Tissues) -> bool:
    """There CSF is about as bright as grey matter, and both are brighter than white."""
    return tissues.white < tissues.grey and _PROTON_DENSITY[0] < _csf_step(tissues) < _PROTON_DENSITY[1]


def enhancement(volume: Volume, pose: HeadPose, tissues: Tissues) -> float:
    """How far the deep veins outshine white matter, in steps from CSF to white matter.

    They fill with contrast agent, and unlike arteries are not made bright by their flow. No fat lies near them.
    """
    region = volume.data[volume.box_around(transform(pose.mni_to_world, list(product(*_DEEP_VEINS_MNI))))]
    if not region.size:
        return 0.0
    white = max(float(np.percentile(region, 85)), tissues.white)
    return (float(np.percentile(region, 99.5)) - white) / (white - tissues.csf)
