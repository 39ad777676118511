"""Start contours from what a user draws."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from napari_hippo.scan.filters import signed_distance_mm, smoothed
from napari_hippo.scan.volume import Volume

#: A thinner start is widened to this, since curvature would close it before it could grow.
THINNEST_MM = 3.0
#: The lower quartile of the slope per mm around a start, in the smoother of the scans that set the defaults.
_LEAST_TEXTURE = 0.052


def line_voxels(points: np.ndarray) -> np.ndarray:
    """The (n, 3) voxels on straight lines through (m, 3) points in voxel coordinates."""
    points = np.asarray(points, dtype=float)
    pieces = [np.linspace(a, b, int(np.ceil(np.abs(b - a).max())) + 1) for a, b in pairwise(points)]
    return np.rint(np.concatenate([points[:1], *pieces])).astype(int)


def is_thin(start: np.ndarray, spacing_mm: np.ndarray) -> bool:
    """Whether a start is a bare line or a few dots, with no inside to speak of."""
    depth = -signed_distance_mm(start, _in_plane(start, spacing_mm))[start]
    return bool(np.mean(depth > 0.99) < 0.1)


def _in_plane(start: np.ndarray, spacing_mm: np.ndarray) -> np.ndarray:
    """Spacing under which a start drawn on one slice is measured within that slice."""
    extents = np.ptp(np.argwhere(start), axis=0)
    spacing = np.array(spacing_mm, dtype=float)
    if extents.min() == 0:
        spacing[np.argmin(extents)] = 1e3
    return spacing


def _without_white_matter(start: np.ndarray, image: Volume) -> np.ndarray:
    """Straight lines between clicks cut across the hippocampus's curve, into white matter.

    An expanding edge-based contour never retreats from there, and white matter has no edges to stop it.
    """
    brightness = smoothed(image, 0.5).data
    grey = np.percentile(brightness[start], 45)
    return start & (brightness < grey + 0.3 * (1 - grey)) if grey < 0.8 else start


def edge_gain(start: np.ndarray, image: Volume) -> float:
    """How much to steepen a smooth image's slopes, so that the contour moves as fast as on a typical scan.

    Texture is what slows an edge-based contour where there is no edge, and templates and coarse scans lack it.
    """
    smooth, spacing = smoothed(image, 0.5).data.squeeze(), image.spacing_mm[np.array(image.shape) > 1]
    near = ndimage.distance_transform_edt(~start.squeeze(), spacing) < 4
    texture = np.percentile(np.linalg.norm(np.gradient(smooth, *spacing), axis=0)[near], 25)
    return float(np.clip(_LEAST_TEXTURE / max(texture, 1e-9), 1, 2.5))


def prepared_start(start: np.ndarray, image: Volume) -> np.ndarray:
    """A drawn start, made fit to evolve on a normalised image.

    A line gains width, a start on one slice of a volume gains depth, and white matter is left out.
    """
    spacing_mm, reach_mm = image.spacing_mm, THINNEST_MM / 2 - 0.2
    if is_thin(start, spacing_mm):
        start = ndimage.distance_transform_edt(~start, _in_plane(start, spacing_mm)) < reach_mm
    flat = np.ptp(np.argwhere(start), axis=0) == 0
    for axis in np.flatnonzero(flat & (np.array(start.shape) > 1)):
        start = ndimage.maximum_filter1d(start, 2 * round(reach_mm / spacing_mm[axis]) + 1, axis)
    return _without_white_matter(start, image)
