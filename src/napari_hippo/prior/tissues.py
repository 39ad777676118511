"""The tissues' levels, and from them the scan's contrast, as the network sees them around a hippocampus."""

import numpy as np

from napari_hippo.prior.network import Prediction
from napari_hippo.scan.contrast import Contrast, Tissues

#: A tissue's level is taken from the voxels that are most surely of it: this share of the frame.
_SUREST = {"csf": 0.008, "white": 0.08}


def tissues_seen(prediction: Prediction) -> Tissues | None:
    """None if there is no hippocampus to give grey matter's level, or the network knows no tissues."""
    if not (prediction.recognised and _SUREST.keys() <= prediction.logits.keys()):
        return None
    levels, values = {}, prediction.image[prediction.seen]
    for tissue, share in _SUREST.items():
        odds = prediction.logits[tissue][prediction.seen]
        levels[tissue] = float(np.median(values[odds >= np.quantile(odds, 1 - share)]))
    return Tissues(grey=float(np.median(prediction.image[prediction.mask])), **levels)


def contrast_of(tissues: Tissues) -> Contrast:
    if tissues.white > tissues.grey:
        return "T1"
    return "T2" if tissues.csf > tissues.grey else "FLAIR"
