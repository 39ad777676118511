"""An affine fit of template points to a head, from many starts at once.

The fit is inverse compositional Gauss-Newton on a few thousand template points. The template's
gradients are stored, so a step only samples the scan, and hundreds of starts cost less than one
start of a general registration library. That breadth is what copes with necks and tilts.
"""

import numpy as np
from scipy import ndimage

from napari_hippo.scan.volume import Volume

_LEVER_MM = 50.0
#: A fit that stretches the template beyond these in any direction has swollen onto the scalp, or collapsed.
_SMALLEST_STRETCH, _LARGEST_STRETCH = 0.6, 1.3
_LEAST_COVERAGE = 0.15


def _generators(affine: bool) -> np.ndarray:
    """Small motions as (n, 3, 4) matrices, each moving the brain by about a millimetre."""
    unit = np.eye(12).reshape(3, 4, 3, 4) * [1 / _LEVER_MM, 1 / _LEVER_MM, 1 / _LEVER_MM, 1]
    if affine:
        return unit.reshape(12, 3, 4)
    turns = [unit[a, b] - unit[b, a] for a, b in ((0, 1), (0, 2), (1, 2))]
    return np.array([*unit[:, 3], *turns, unit[0, 0] + unit[1, 1] + unit[2, 2]])


def refine(
    volume: Volume, points: np.ndarray, poses: np.ndarray, steps: int, affine: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Improve (n, 4, 4) poses together. Returns them with their correlations and coverages.

    `points` are rows of x, y, z, intensity and its gradient.
    """
    position, template = np.c_[points[:, :3], np.ones(len(points))], points[:, 3]
    generators = _generators(affine)
    motion = np.einsum("pi,gij,pj->pg", points[:, 4:], generators, position)
    # The last columns absorb contrast, brightness and what is left of the bias field.
    unit = position[:, :3] / _LEVER_MM
    design = np.c_[motion, template, position[:, 3], unit, unit**2]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    size = design.shape[1]
    to_voxel = np.linalg.inv(volume.affine)
    last = np.array(volume.shape)[:, None] - 0.5
    for step in range(steps + 1):
        voxels = (to_voxel @ poses)[:, :3] @ position.T
        seen = ((voxels > -0.5) & (voxels < last)).all(axis=1).astype(float)
        values = ndimage.map_coordinates(volume.data, voxels.swapaxes(0, 1), order=1, mode="nearest")
        count = seen.sum(1, keepdims=True) + 1e-9
        scan, model = (seen * (v - (seen * v).sum(1, keepdims=True) / count) for v in (values, template))
        scan_norm, model_norm = (np.linalg.norm(v, axis=1, keepdims=True) + 1e-9 for v in (scan, model))
        if step == steps:
            break
        normal = (seen @ products).reshape(-1, size, size)
        normal += np.eye(size) * (2e-3 * (motion**2).sum(0).mean())
        solution = np.linalg.solve(normal, ((scan * model_norm / scan_norm) @ design)[..., None])
        update = np.tile(np.eye(4), (len(poses), 1, 1))
        update[:, :3] -= 1.5 * np.tensordot(solution[:, : len(generators), 0].clip(-5, 5), generators, 1)
        poses = poses @ update
    stretch = np.linalg.svd(poses[:, :3, :3], compute_uv=False)
    coverage = count[:, 0] / len(points)
    plausible = (stretch[:, 0] < _LARGEST_STRETCH) & (stretch[:, 2] > _SMALLEST_STRETCH) & (coverage > _LEAST_COVERAGE)
    correlation = (scan * model).sum(1) / (scan_norm * model_norm)[:, 0]
    return poses, np.where(plausible, correlation, 0.0), coverage
