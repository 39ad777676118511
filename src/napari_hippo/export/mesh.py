"""A mask's surface, for the 3D view and as STL."""

from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage.measure import marching_cubes

from napari_hippo.scan.volume import bounding_box

_STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])


def surface(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Vertices in voxel coordinates, and triangles, of a non-empty mask. The surface is closed."""
    box = bounding_box(mask)
    solid = np.pad(mask[box], 2).astype(np.float32)
    # Part of the mask itself stays in, so that smoothing cannot erase a thin piece.
    smooth = 0.7 * ndimage.gaussian_filter(solid, 0.7) + 0.3 * solid
    vertices, triangles, _, _ = marching_cubes(smooth, min(0.47, 0.9 * smooth.max()), gradient_direction="ascent")
    return vertices - 2 + [part.start for part in box], triangles


def write_stl(path: Path, vertices_mm: np.ndarray, triangles: np.ndarray) -> None:
    corners = vertices_mm[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    records = np.zeros(len(triangles), _STL_TRIANGLE)
    records["normal"], records["corners"] = (
        normals / (np.linalg.norm(normals, axis=1)[:, None] + 1e-12),
        corners,
    )
    header = b"napari-hippo; millimetres; SPACE=RAS".ljust(80)  # 3D Slicer reads the space from here.
    path.write_bytes(header + len(records).to_bytes(4, "little") + records.tobytes())
