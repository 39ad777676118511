"""The tissue term, a departure from the paper: which levels of the restored image count as grey matter."""

from dataclasses import dataclass, replace

import numpy as np

from napari_hippo.scan.contrast import Tissues

#: The force sets in where a voxel holds this much CSF or white matter, and is full one step of brightness further.
CSF_SHARE, WHITE_SHARE, _STEP = 0.28, 0.47, 0.09
#: One click says little about grey matter's level, so the level is taken anew from the contour's inside.
_RENEW_EVERY = 10
_LARGEST_DRIFT = 0.15
_UNBOUNDED = 1e6


@dataclass(frozen=True)
class TissueTerm:
    """Bands are as `kernels.tissue_force` takes them."""

    tissues: Tissues
    renewing: bool = True

    def _band(self, grey: float) -> np.ndarray:
        low, high = replace(self.tissues, grey=grey).grey_band(CSF_SHARE, WHITE_SHARE)
        return np.array([max(low, -_UNBOUNDED), min(high, _UNBOUNDED), 1 / _STEP], np.float32)

    def first_band(self) -> np.ndarray:
        return self._band(self.tissues.grey)

    def renews_at(self, iteration: int) -> bool:
        return self.renewing and iteration > 0 and iteration % _RENEW_EVERY == 0

    def band_within(self, restored: np.ndarray, phi: np.ndarray) -> np.ndarray:
        inside, first = restored[phi < 0], self.tissues.grey
        grey = np.median(inside) if inside.size else first
        return self._band(float(np.clip(grey, first - _LARGEST_DRIFT, first + _LARGEST_DRIFT)))
