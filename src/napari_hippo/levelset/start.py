"""Start contours from what a user draws."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from napari_hippo.scan.filters import smoothed
from napari_hippo.scan.volume import Volume

#: How far a drawn start spreads before it evolves. A bare line, which curvature would close, gets 1 mm more.
_SPREAD_MM = 2.0
#: The lower quartile of the slope per mm around a start, in the smoother of the scans that set the defaults.
_LEAST_TEXTURE = 0.052


def line_voxels(points: np.ndarray) -> np.ndarray:
    """The (n, 3) voxels on straight lines through (m, 3) points in voxel coordinates."""
    points = np.asarray(points, dtype=float)
    pieces = [np.linspace(a, b, int(np.ceil(np.abs(b - a).max())) + 1) for a, b in pairwise(points)]
    return np.rint(np.concatenate([points[:1], *pieces])).astype(int)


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

    Straight lines between clicks cut across the hippocampus's curve, into white matter. An expanding
    edge-based contour never retreats from there, and white matter has no edges to stop it. So the start
    keeps only what is about as bright as most of it, and spreads a little through such voxels, which
    also gives a line width and a start on one slice depth.
    """
    brightness = smoothed(image, 0.5).data
    grey = np.percentile(brightness[start], 45)
    like = np.abs(brightness - grey) < 0.3  # For a bright or black object, where the rule below has no scale.
    if 0.1 < grey < 0.8:
        like = (brightness < grey + 0.22 * (1 - grey)) & (brightness > 0.45 * grey)
    kept = start & like
    if not kept.any():
        return start
    drawn_plane = np.ptp(np.argwhere(start), axis=0) > 0
    has_inside = ndimage.binary_erosion(start, _cross(drawn_plane)).sum() > 0.1 * start.sum() and drawn_plane.sum() > 1
    steps = np.rint((_SPREAD_MM + (not has_inside)) / image.spacing_mm)
    for step in range(int(steps.max())):
        kept = ndimage.binary_dilation(kept, _cross(steps > step), mask=like)
    return kept


def _cross(axes: np.ndarray) -> np.ndarray:
    """A voxel and its neighbours along the chosen axes."""
    return ndimage.generate_binary_structure(3, 1)[tuple(slice(None) if used else slice(1, 2) for used in axes)]
