import numpy as np
import pytest
from helpers import ball, crop_mask
from matplotlib.path import Path

from napari_hippo.export.contours import Shape


def test_a_line_follows_the_level_set_to_part_of_a_voxel():
    distance, _ = ball((30, 1, 30), (1, 1, 1), 7.3, (14.2, 0, 15.4))
    (line,) = Shape.of(17, distance, np.array([100, 5, 0])).lines(1, 5)
    assert np.linalg.norm(line - (114.2, 5, 15.4), axis=1) == pytest.approx(7.3, abs=0.15)


def test_a_smooth_line_encloses_exactly_the_voxels_of_its_mask():
    mask = crop_mask()
    for index in np.flatnonzero(mask.any((0, 2)))[::4]:
        pixels = np.indices(mask[:, index].shape).reshape(2, -1).T
        crossings = sum(Path(line[:, ::2]).contains_points(pixels) for line in Shape.of(17, mask).lines(1, index))
        np.testing.assert_array_equal(crossings % 2, mask[:, index].ravel())


def test_a_surface_faces_outwards_and_has_the_volume():
    vertices, triangles = Shape.of(17, crop_mask()).surface()
    assert abs(np.linalg.det(vertices[triangles]).sum() / 6) == pytest.approx(crop_mask().sum(), rel=0.05)
