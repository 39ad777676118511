"""One level-set function with its narrow band. Each model supplies the force that moves it."""

import math

import numpy as np
from numpy import float32 as f32

from napari_hippo.errors import HippoError
from napari_hippo.levelset import kernels
from napari_hippo.levelset.lattice import GHOSTS, Lattice
from napari_hippo.levelset.parameters import Parameters
from napari_hippo.scan.filters import signed_distance_mm
from napari_hippo.scan.volume import Box, bounding_box

#: At 1 mm. A thicker slice has further to fall, and gets more.
_LEAST_DIRAC = 0.35


def effective_epsilon(epsilon: float, spacing_mm: np.ndarray) -> float:
    """The Dirac function must reach the next voxel, or a contour on a coarse grid cannot move."""
    return max(epsilon, 0.9 * float(spacing_mm.max()))


def stability_limit(dimensions: int) -> float:
    """Of mu times the time step."""
    return 1 / (2 * dimensions)


def substeps(parameters: Parameters, lattice: Lattice, usable: float = 1.0) -> int:
    """How many explicit steps one iteration needs on this grid, to stay within a `usable` share of stability."""
    limit = stability_limit(lattice.dimensions)
    if parameters.mu * parameters.time_step > limit:
        raise HippoError(
            f"These parameters are unstable: mu x time step is {parameters.mu * parameters.time_step:.3g}, "
            f"above the limit of {limit:.3g} in {lattice.dimensions}D. Lower mu or the time step."
        )
    return max(1, math.ceil(2 * parameters.mu * parameters.time_step * lattice.stiffness / usable - 1e-6))


class Front:
    """phi is in millimetres and negative inside.

    `held` is positive where a voxel must stay inside and negative where it must stay outside. A `travelling` front
    has far to go. It crosses thick slices by `reach_ahead`, and so keeps the steep profile of their planes.
    """

    def __init__(
        self,
        lattice: Lattice,
        start: np.ndarray,
        spacing_mm: np.ndarray,
        epsilon: float,
        held: np.ndarray | None = None,
        travelling: bool = False,
    ) -> None:
        self.lattice = lattice
        #: The spacings that the Dirac function has to reach across.
        self.reached_mm = np.sort(lattice.spacing_mm)[:2] if travelling else lattice.spacing_mm
        coarsest = float(self.reached_mm.max())
        self.band = f32(effective_epsilon(epsilon, self.reached_mm) + 0.5 * coarsest)
        self.plateau = float(self.band) + coarsest
        lowest, highest = (np.full(lattice.shape, sign * self.plateau, f32) for sign in (-1, 1))
        if held is not None:
            highest[held > 0], lowest[held < 0] = (-0.5 * lattice.spacing_mm.min(), 0.5 * lattice.spacing_mm.min())
        distance = signed_distance_mm(start, spacing_mm) if start.dtype == bool else start
        self.lowest, self.highest = lattice.pack(lowest), lattice.pack(highest)
        self.phi = lattice.pack(np.clip(distance, lowest, highest))
        self.force, self._regulariser, self._earlier = lattice.zeros(3)
        self.normals = lattice.zeros(4)
        nx, ny, nz = lattice.padded_shape
        self._extents = np.empty((3, nx, ny, 2), np.int32)
        self._extents[:] = nz, 0
        self._extents[1, slice(GHOSTS, -GHOSTS) if nx > 1 else 0, GHOSTS:-GHOSTS] = 0, nz
        self._runs = np.zeros((2, nx * ny, 2), np.uint64)
        self._counts = np.zeros(2, np.int64)
        #: The first and last place at which phi has ever left its plateau.
        self._reach = self._reach_of_phi()
        _, self.first_count = self.progress()
        #: The voxels of the region, of which the lattice may be a part.
        self.room = math.prod(lattice.shape)

    def continue_from(self, other: "Front", place: Box) -> None:
        """Take up the state of a front on a box of this lattice."""
        lattice = self.lattice
        for own, theirs in ((self.phi, other.phi), (self._earlier, other._earlier)):
            lattice.unpack(own)[place] = other.lattice.unpack(theirs)
        lattice.fill_ghosts(self.phi)
        self._reach[:], self.first_count = self._reach_of_phi(), other.first_count

    def _reach_of_phi(self) -> np.ndarray:
        below = np.flatnonzero(self.phi < f32(self.plateau))
        return below[[0, -1]] if len(below) else np.full(2, self.lattice.size // 2)

    @property
    def band_box(self) -> Box | None:
        """In a volume, the box around the band of the last step. None if there was none."""
        lows, highs = np.moveaxis(self._extents[0], -1, 0)
        if not (rows := lows < highs).any():
            return None
        padded = *bounding_box(rows), slice(int(lows.min()), int(highs.max()))
        return tuple(slice(part.start - GHOSTS, part.stop - GHOSTS) for part in padded)

    @property
    def distance_mm(self) -> np.ndarray:
        return self.lattice.unpack(self.phi)

    @property
    def runs(self) -> np.ndarray:
        """The stretches in which phi may change."""
        return self._runs[0, : self._counts[0]]

    @property
    def support(self) -> np.ndarray:
        """`runs` with their neighbours."""
        return self._runs[1, : self._counts[1]]

    def near_and_far(self) -> tuple[np.ndarray, np.ndarray]:
        """One stretch that holds the contour, and the two beside it, where phi and its neighbours are `plateau`."""
        first, last = map(int, self.lattice.everywhere[0])
        margin = (GHOSTS + 1) * first
        low, high = max(self._reach[0] - margin, first), min(self._reach[1] + margin + 1, last)
        return np.array([low, high], np.uint64), np.array([[first, low], [high, last]], np.uint64)

    def find_band(self) -> None:
        lattice = self.lattice
        kernels.find_band(lattice.padded(self.phi), self.band, self._extents, self._runs, self._counts)
        if len(runs := self.runs):
            self._reach[:] = min(self._reach[0], int(runs[0, 0])), max(self._reach[1], int(runs[-1, 1]))
        kernels.unit_normals(self.phi, self.normals, self.support, lattice.strides, lattice.inv_h)

    def set_edge_force(self, g: np.ndarray) -> None:
        """Put div(g grad phi / |grad phi|) into `force`."""
        kernels.weighted_divergence(g, self.normals, self.force, self.runs, self.lattice.strides, self.lattice.inv_h)

    def reach_ahead(self, parameters: Parameters, dt: float) -> None:
        epsilon = effective_epsilon(parameters.epsilon, self.reached_mm)
        least = _LEAST_DIRAC * self.lattice.spacing_mm.max()
        kernels.reach_ahead(self.phi, self.force, self.runs, self.lattice.strides, f32(epsilon), f32(least), f32(dt))

    def advance(self, parameters: Parameters, dt: float, other: "Front | None" = None) -> None:
        """Move by `force` and the distance regulariser, but not into `other`."""
        lattice, runs = self.lattice, self.runs
        grid = (runs, lattice.strides, lattice.inv_h)
        epsilon = f32(effective_epsilon(parameters.epsilon, self.reached_mm))
        kernels.weighted_divergence(self.normals[3], self.normals, self._regulariser, *grid)
        kernels.advance(self.phi, self.force, self._regulariser, *grid, f32(parameters.mu), epsilon, f32(dt), self.band)
        if other is not None:
            kernels.repel(self.force, self.phi, other.phi, runs)
        kernels.commit(self.phi, self.force, self.lowest, self.highest, runs)
        lattice.fill_ghosts(self.phi)

    def progress(self) -> tuple[float, int]:
        """The share of the inside that changed since the last call, and the voxels now inside."""
        lattice = self.lattice
        inv_width = f32(1 / lattice.spacing_mm.max())
        first, last = self._reach // np.prod(lattice.padded_shape[1:])
        planes = slice(max(first - GHOSTS, 0), last + GHOSTS + 1)
        phi, earlier = lattice.padded(self.phi)[planes], lattice.padded(self._earlier)[planes]
        size, change, count = kernels.progress(phi, earlier, inv_width)
        return change / max(size, 1e-9), count

    def memory(self) -> list[np.ndarray]:
        """The arrays that carry state from one step to the next."""
        return [self.phi, self._earlier, self._extents, self._reach]
