"""Finding a head's pose: an affine fit of the MNI template, from many starts at once.

The fit is inverse compositional Gauss-Newton on a few thousand template points. The template's
gradients are stored, so a step only samples the scan, and hundreds of starts cost less than one
start of a general registration library. That breadth is what copes with necks and tilts.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy import ndimage

from napari_hippo import models
from napari_hippo.scan.filters import shrunk, smoothed
from napari_hippo.scan.volume import Volume, transform, translation
from napari_hippo.storage.versioned import load_arrays

TEMPLATE_FILE = models.FOLDER / "template.npz"
TEMPLATE_KIND = "head template"
#: Template points are stored relative to this MNI position, the middle of the brain.
BRAIN_CENTRE_MM = np.array([0.0, -20.0, 10.0])
#: The Gaussian sigma of each level.
LEVELS_MM = {"coarse": 4.5, "middle": 2.5, "fine": 1.5}
#: A field of view must be at least this wide to hold both temporal lobes.
HEAD_WIDTH_MM = 100.0
#: Correlations with the template: one that ends the search, a doubtful one, and a worthless one.
GOOD_FIT, DOUBTFUL_FIT, FAILED_FIT = 0.5, 0.38, 0.27

_LEVER_MM = 50.0

#: Rows of x, y, z, intensity and its gradient, under "fine" and under names such as "brain_coarse".
#: The "brain" levels suit a scan without skull, the "head" levels one with.
Template = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class HeadPose:
    mni_to_world: np.ndarray
    #: Correlation of the scan with the template inside the brain. Negative if the contrast is inverted.
    correlation: float
    #: The share of the template's brain that lies in the field of view.
    coverage: float

    @property
    def rotation(self) -> np.ndarray:
        u, _, vt = np.linalg.svd(self.mni_to_world[:3, :3])
        return u @ vt

    @property
    def size(self) -> float:
        """The head's volume as a fraction of the template's."""
        return float(np.linalg.det(self.mni_to_world[:3, :3]))

    @property
    def found(self) -> bool:
        return self.correlation >= FAILED_FIT

    def to_mni(self, world_mm: np.ndarray) -> np.ndarray:
        return transform(np.linalg.inv(self.mni_to_world), world_mm)


def rotation(pitch: float = 0, roll: float = 0, yaw: float = 0) -> np.ndarray:
    """A (4, 4) rotation by degrees about x, then y, then z."""
    result = np.eye(4)
    for (a, b), angle in zip(((1, 2), (2, 0), (0, 1)), np.radians([pitch, roll, yaw]), strict=True):
        turn = np.eye(4)
        turn[[a, a, b, b], [a, b, a, b]] = np.cos(angle), -np.sin(angle), np.sin(angle), np.cos(angle)
        result = turn @ result
    return result


def holds_head(volume: Volume) -> bool:
    """Whether a field of view on the RAS axes is a head, as opposed to a crop or one slice."""
    return volume.flat_axis is None and volume.extent_mm[0] >= HEAD_WIDTH_MM


@cache
def _shipped_template() -> Template:
    names = ("fine", "brain_coarse", "brain_middle", "head_coarse", "head_middle")
    arrays = load_arrays(TEMPLATE_FILE, TEMPLATE_KIND, names)
    return {name: arrays[name].astype(np.float64) for name in names}


def _generators(affine: bool) -> np.ndarray:
    """Small motions as (n, 3, 4) matrices, each moving the brain by about a millimetre."""
    unit = np.eye(12).reshape(3, 4, 3, 4) * [1 / _LEVER_MM, 1 / _LEVER_MM, 1 / _LEVER_MM, 1]
    if affine:
        return unit.reshape(12, 3, 4)
    turns = [unit[a, b] - unit[b, a] for a, b in ((0, 1), (0, 2), (1, 2))]
    return np.array([*unit[:, 3], *turns, unit[0, 0] + unit[1, 1] + unit[2, 2]])


def _refine(
    volume: Volume, points: np.ndarray, poses: np.ndarray, steps: int, sign: float, affine: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Improve (n, 4, 4) poses together. Returns them with their correlations and coverages."""
    position, template = np.c_[points[:, :3], np.ones(len(points))], sign * points[:, 3]
    generators = _generators(affine)
    motion = sign * np.einsum("pi,gij,pj->pg", points[:, 4:], generators, position)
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
    plausible = (stretch[:, 0] < 1.3) & (stretch[:, 2] > 0.65) & (coverage > 0.15)
    correlation = (scan * model).sum(1) / (scan_norm * model_norm)[:, 0]
    return poses, np.where(plausible, correlation, 0.0), coverage


def _starts(volume: Volume, thorough: bool) -> np.ndarray:
    tissue = volume.to_world(np.argwhere(volume.data > 0.25))
    # Measuring from the crown ignores any length of neck.
    crown = np.percentile(tissue[:, 2], 99.8)
    middle = tissue[tissue[:, 2] > crown - 130].mean(0)
    centres = [middle, (*middle[:2], crown - 75) - np.array([0, 10, 0]), (*middle[:2], crown - 55)]
    sideways = (-22, 0, 22) if thorough else (0,)
    angles = product((-44, -22, 0, 22, 44), sideways, sideways)
    turns = [rotation(*three) @ np.diag([0.93, 0.93, 0.93, 1]) for three in angles]
    return np.array([translation(centre) @ turn for centre in centres for turn in turns])


def fit(levels: dict[str, Volume], template: Template, kind: str, sign: float = 1.0, thorough: bool = True) -> HeadPose:
    poses = _starts(levels["coarse"], thorough)
    many, few = (24, 6) if thorough else (4, 1)
    for level, steps, keep in (("coarse", 5, many), ("coarse", 10, few), ("middle", 12, 1), ("fine", 12, 1)):
        points = template[level if level == "fine" else f"{kind}_{level}"]
        poses, correlation, coverage = _refine(levels[level], points, poses, steps, sign, level != "coarse")
        # A sliver of the template correlates well by chance.
        best = np.argsort(-correlation * coverage**0.25, kind="stable")[:keep]
        poses = poses[best]
    return HeadPose(
        poses[0] @ translation(-BRAIN_CENTRE_MM), sign * float(correlation[best[0]]), float(coverage[best[0]])
    )


def pyramid(volume: Volume) -> dict[str, Volume] | None:
    """The scan at each level, with its bias field evened out. None if it is blank."""
    small = shrunk(volume, 2.0)
    sample = small.data[::2, ::2, ::2]
    low = np.percentile(sample, 2)
    bright = sample[sample > sample.mean()]
    high = np.percentile(bright, 97) if bright.size else low
    if high <= low:
        return None
    # Scalp fat and vessels would otherwise outweigh the brain.
    small = small.with_data(np.clip((small.data - low) / (high - low), 0, 1).astype(np.float32))
    smaller = shrunk(small, 4.0)
    # A mean weighted by intensity follows the tissue and ignores air and bone.
    weight, weighted = (smoothed(shrunk(smaller.with_data(smaller.data**n), 8.0), 14.0) for n in (2, 3))
    gain = weight.with_data(1 / np.maximum(weighted.data / (weight.data + 1e-4), 0.3))
    gain = gain.resampled(smaller.shape, smaller.affine, fill=None)
    smaller = smaller.with_data(smaller.data * gain.data)
    nearest = np.ix_(*[np.arange(n) * m // n for n, m in zip(small.shape, gain.shape, strict=True)])
    small = small.with_data(small.data * gain.data[nearest])
    return {level: smoothed(small if level == "fine" else smaller, mm) for level, mm in LEVELS_MM.items()}


def locate(volume: Volume) -> HeadPose:
    """Fit the template to a head. Check `found` before trusting the pose."""
    levels = pyramid(volume)
    if levels is None or not (levels["coarse"].data > 0.25).any():
        return HeadPose(np.eye(4), 0.0, 0.0)
    tissue_ml = (levels["middle"].data > 0.25).sum() * levels["middle"].voxel_mm3 / 1000
    kinds = ("head", "brain") if tissue_ml > 2400 else ("brain", "head")
    best = HeadPose(np.eye(4), 0.0, 0.0)
    # Most heads lie nearly straight, and a good fit from a few starts is as good as one from many.
    for sign, kind, thorough in [(1.0, kinds[0], False), *product((1.0, -1.0), kinds, [True])]:
        pose = fit(levels, _shipped_template(), kind, sign, thorough)
        if sign * pose.correlation > abs(best.correlation):
            best = pose
        if best.correlation >= GOOD_FIT:
            break
    return best
