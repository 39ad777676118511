"""Smooth lines and surfaces around a mask or a level set, for drawing. A line parts the voxels as the mask does."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage, sparse
from skimage.measure import find_contours, marching_cubes

from napari_hippo.anatomy import LABELS
from napari_hippo.scan.volume import bounding_box, corner_of

Mesh = tuple[np.ndarray, np.ndarray]
_BORDER, _POINTS_A_VOXEL = 3, 4
_SIGMA_VOXELS = 0.8
#: How far from zero a smoothed field is kept at each voxel's centre, on the side where it was.
_CLEARANCE = 0.04
#: Smoothing wears a convex shape down. At this level its surface keeps the volume.
_SURFACE_LEVEL = 0.03
_TAUBIN_STEPS = (0.6, -0.63) * 6


def _smoothed(field: np.ndarray) -> np.ndarray:
    padded = np.pad(field, _BORDER, constant_values=1)
    smooth = ndimage.gaussian_filter(padded, _SIGMA_VOXELS, mode="nearest")
    return np.where(padded < 0, np.minimum(smooth, -_CLEARANCE), np.maximum(smooth, _CLEARANCE))


@lru_cache(256)
def _refining(size: int) -> np.ndarray:
    """The matrix that lays a cubic spline through `size` values, and samples it finely."""
    places = [np.arange(_POINTS_A_VOXEL * (size - 1) + 1) / _POINTS_A_VOXEL]
    return np.transpose([ndimage.map_coordinates(unit, places, order=3, mode="nearest") for unit in np.eye(size)])


def _relaxed(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Taubin's smoothing, which takes the voxels' steps out of a surface without shrinking it."""
    edges = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    neighbours = sparse.csr_array((np.ones(len(edges[0])), edges), shape=(len(vertices),) * 2)
    counts = np.maximum(neighbours.sum(1), 1)[:, None]
    for step in _TAUBIN_STEPS:
        vertices = vertices + step * (neighbours @ vertices / counts - vertices)
    return vertices


@dataclass(frozen=True, eq=False)
class Shape:
    """One labelled structure. `field` runs from -1 inside to 1 outside, and begins at the scan's voxel `corner`."""

    value: int
    field: np.ndarray
    corner: np.ndarray

    @classmethod
    def of(cls, value: int, inside: np.ndarray, corner: np.ndarray | int = 0) -> "Shape | None":
        """From a mask, or from a level set in mm. None if nothing is inside."""
        mask = inside if inside.dtype == bool else inside < 0
        if not mask.any():
            return None
        box = bounding_box(mask, 2)
        field = np.where(mask[box], -1, 1) if inside.dtype == bool else np.clip(inside[box], -1, 1)
        return cls(value, field.astype(np.float32), corner_of(box) + corner)

    def lines(self, axis: int, index: int) -> list[np.ndarray]:
        """Closed lines on one slice of the scan, each of (n, 3) voxel positions."""
        depth = index - self.corner[axis]
        if not 0 <= depth < self.field.shape[axis]:
            return []
        smooth = _smoothed(self.field.take(depth, axis))
        found = find_contours(_refining(smooth.shape[0]) @ smooth @ _refining(smooth.shape[1]).T, 0)
        return [np.insert(line / _POINTS_A_VOXEL - _BORDER, axis, depth, axis=1) + self.corner for line in found]

    def surface(self) -> Mesh:
        """Vertices in voxel positions, and triangles that face outwards."""
        vertices, triangles, _, _ = marching_cubes(_smoothed(self.field), _SURFACE_LEVEL, gradient_direction="descent")
        return _relaxed(vertices, triangles) - _BORDER + self.corner, triangles


def shapes_of(labels: np.ndarray, corner: np.ndarray | int = 0) -> list[Shape]:
    """Each structure of some labels, the hippocampi last."""
    if not labels.any():
        return []
    box = bounding_box(labels, 2)
    values = [side[name] for name in ("horn", "amygdala", "hippocampus") for side in LABELS.values()]  # type: ignore[index]
    shapes = (Shape.of(value, labels[box] == value, corner_of(box) + corner) for value in values)
    return [shape for shape in shapes if shape is not None]
