"""The share of CSF in each pixel around a hippocampus, by partial volume, in any contrast."""

import numpy as np
from scipy import ndimage

from napari_hippo.scan.contrast import Contrast, Tissues

#: Air, bone and a stripped background are darker than CSF, which keeps about this share of grey matter's signal.
_DARKEST_CSF = {"T1": 0.35, "FLAIR": 0.2, "MP2RAGE": 0.1}
#: Shares this near to 0 and to 1 are noise.
_NOISE = (0.08, 0.88)
#: After gadolinium, what outshines white matter by this share of its step from CSF is plexus or vessel, in CSF.
_ENHANCING = (0.3, 0.55)
#: The width of a mixture, within the rating slice.
_MIXED_PIXELS = (5, 1, 5)


def _levels(image: np.ndarray, grey: float, contrast: Contrast, seen: Tissues | None, black: float) -> Tissues:
    """The darkest pixels may be air or bone, so the prior's word on CSF comes first."""
    own = seen or Tissues.in_region(image, grey, contrast)
    if contrast == "T2":
        return Tissues(own.csf, grey, own.white)
    darkest = black + _DARKEST_CSF.get(contrast, _DARKEST_CSF["T1"]) * (grey - black)
    return Tissues(max(own.csf, darkest), grey, own.white)


def csf_share(
    image: np.ndarray, grey: float, contrast: Contrast, seen: Tissues | None, black: float
) -> np.ndarray | None:
    """None if the image has no contrast. `seen` are the levels that the prior saw, and `black` is no signal."""
    levels = _levels(image, grey, contrast, seen, black)
    if (levels.csf <= grey) if contrast == "T2" else (levels.csf >= grey):
        return None
    share = np.interp(levels.towards_csf(image), (-1, 0, *_NOISE), (-1, 0, 0, 1))
    if contrast == "T1 with gadolinium":
        enhancing = np.interp((image - levels.white) / (levels.white - levels.csf), _ENHANCING, (0, 1))
        fluid = share.clip(min=0) + enhancing
        # Where the two meet, their mixture is as bright as tissue.
        beside_enhancing = ndimage.maximum_filter(enhancing, _MIXED_PIXELS) > 0.5
        share = np.where(beside_enhancing, ndimage.grey_closing(fluid, _MIXED_PIXELS), share)
    return share
