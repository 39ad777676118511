"""A mask's surface, as STL."""

from pathlib import Path

import numpy as np

from napari_hippo.export.contours import Shape
from napari_hippo.scan.volume import Volume

_STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attributes", "<u2")])


def write_stl(path: Path, mask: Volume) -> None:
    shape = Shape.of(0, mask.data)
    assert shape is not None
    vertices, triangles = shape.surface()
    corners = mask.to_world(vertices)[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    records = np.zeros(len(triangles), _STL_TRIANGLE)
    records["normal"], records["corners"] = (normals / (np.linalg.norm(normals, axis=1)[:, None] + 1e-12), corners)
    header = b"napari-hippo; millimetres; SPACE=RAS".ljust(80)  # 3D Slicer reads the space from here.
    path.write_bytes(header + len(records).to_bytes(4, "little") + records.tobytes())
