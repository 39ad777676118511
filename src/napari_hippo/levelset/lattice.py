"""How a region's voxels are laid out for the kernels."""

import numpy as np

from napari_hippo.errors import HippoError
from napari_hippo.levelset import kernels

GHOSTS = 2


class Lattice:
    """Flat float32 arrays with two ghost voxels at each border. A slice's missing axis comes first."""

    def __init__(self, shape: tuple[int, ...], spacing_mm: np.ndarray) -> None:
        if sum(n > 1 for n in shape) < 2:
            raise HippoError("The region is only one voxel wide in two directions; a contour needs an area.")
        self.shape = shape
        self._order = np.argsort([n > 1 for n in shape], kind="stable")
        sizes = np.take(shape, self._order)
        used = sizes > 1
        self.dimensions = int(used.sum())
        #: Along the axes that the region extends in.
        self.spacing_mm = np.take(spacing_mm, self._order)[used]
        self._ghosts = np.where(used, GHOSTS, 0)
        self.padded_shape = tuple(int(n) for n in sizes + 2 * self._ghosts)
        _, ny, nz = self.padded_shape
        self.strides = tuple(np.array([ny * nz * used[0], nz, 1], np.uint64))
        self.inv_h = tuple((used / np.take(spacing_mm, self._order)).astype(np.float32))
        #: The sum of 1 / h^2, which bounds every explicit step.
        self.stiffness = float(np.sum(self.spacing_mm**-2.0))
        self.size = int(np.prod(self.padded_shape))
        margin = int(max(self.strides))
        #: One stretch that covers every voxel with all its neighbours in the array.
        self.everywhere = np.array([[margin, self.size - margin]], np.uint64)

    def zeros(self, *leading: int) -> np.ndarray:
        return np.zeros((*leading, self.size), np.float32)

    def pack(self, array: np.ndarray) -> np.ndarray:
        flat = self.zeros()
        self.unpack(flat)[:] = array
        self.fill_ghosts(flat)
        return flat

    def padded(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(self.padded_shape)

    def unpack(self, flat: np.ndarray) -> np.ndarray:
        """A view in the region's own shape."""
        inner = tuple(slice(g, n - g) for g, n in zip(self._ghosts, self.padded_shape, strict=True))
        return self.padded(flat)[inner].transpose(np.argsort(self._order))

    def fill_ghosts(self, flat: np.ndarray) -> None:
        kernels.fill_ghosts(self.padded(flat))
