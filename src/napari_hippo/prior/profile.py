"""The population prior of the mixed model, and its alignment to a scan."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from scipy import ndimage

from napari_hippo import models
from napari_hippo.anatomy import Structure
from napari_hippo.errors import HippoError
from napari_hippo.prior.frame import CENTRE, SHAPE, Frame
from napari_hippo.scan.filters import normalised, smoothed
from napari_hippo.scan.volume import Volume, transform, translation
from napari_hippo.storage.versioned import load_arrays, save_arrays

PROFILE_FILE = models.FOLDER / "mixed.npz"
_KIND = "mixed-contour profile"
_STRUCTURES: tuple[Structure, Structure] = ("hippocampus", "amygdala")
_SIGMAS_MM = (2.0, 0.8)
#: How far a hippocampus is expected to stray from its frame: in stretch or turn, and in mm.
_SPREAD = np.tile([0.12, 0.12, 0.12, 8.0], 3)


@dataclass(frozen=True, eq=False)
class StructurePrior:
    #: The spatial distribution map L, and the gradient distribution on boundaries.
    probability: np.ndarray
    gdb: np.ndarray
    #: The global weights of the geodesic, Chan-Vese and prior terms.
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Profile:
    """All arrays have the shape of a `Frame`."""

    mean_image: np.ndarray
    structures: dict[Structure, StructurePrior]

    @cached_property
    def _targets(self) -> list[np.ndarray]:
        """For each level: the mean image, its gradient, and the weight that a voxel has in the fit."""
        near = ndimage.distance_transform_edt(self.structures["hippocampus"].probability < 0.2)
        images = [ndimage.gaussian_filter(self.mean_image, sigma - 0.5, mode="nearest") for sigma in _SIGMAS_MM]
        return [
            np.array([image, *np.gradient(image), np.clip((reach - near) / 4, 0, 1)], np.float32)
            for image, reach in zip(images, (11, 7), strict=True)
        ]

    def _refine(self, level: int, points: np.ndarray, values: np.ndarray, pose: np.ndarray) -> tuple[float, np.ndarray]:
        """Gauss-Newton on the affine from centred frame positions to the profile's. Returns its correlation too."""
        lifted = np.c_[points, np.ones(len(points))]
        correlation = 0.0
        for _ in range(10):
            where = (transform(pose, points) + CENTRE).T
            mean, *gradient, weight = (ndimage.map_coordinates(a, where, order=1) for a in self._targets[level])
            if weight.sum() < 20:
                return 0.0, pose
            scan, model = (v - np.average(v, weights=weight) for v in (values, mean))
            scan_norm, model_norm = (np.sqrt(weight @ v**2) + 1e-9 for v in (scan, model))
            correlation = float(weight @ (scan * model) / (scan_norm * model_norm))
            motion = (np.transpose(gradient)[:, :, None] * lifted[:, None, :]).reshape(-1, 12)
            design = np.c_[motion, model, lifted]  # The last columns absorb contrast and bias.
            stiffness = np.r_[model_norm**2 / 400 / _SPREAD**2, np.full(5, 1e-6)]
            strayed = np.r_[(pose - np.eye(4))[:3].ravel(), np.zeros(5)]
            right = design.T @ (weight * scan * model_norm / scan_norm) - stiffness * strayed
            step = np.linalg.solve(design.T @ (design * weight[:, None]) + np.diag(stiffness), right)
            pose = pose + np.r_[1.3 * step[:12].reshape(3, 4), np.zeros((1, 4))]
        return correlation, pose

    def align(self, volume: Volume, frame: Frame) -> tuple[np.ndarray, float]:
        """The affine that lays the profile's voxels onto a volume or a slice, and how well they correlate."""
        near = volume.crop(frame.box_in(volume))
        if near.data.size < 50:
            return frame.grid()[1], 0.0
        near = near.with_data(normalised(near.data))
        centred = frame.grid()[1] @ translation(CENTRE)
        poses = [np.eye(4)]
        if near.flat_axis is not None:  # Which slice of the hippocampus this is, is unknown.
            normal = frame.axes.T @ near.affine[:3, near.flat_axis] / near.spacing_mm[near.flat_axis]
            poses += [translation(normal * mm) for mm in ((-9, -4, 4, 9, 13) if near.flat_axis == 1 else (-3, 3))]
        for level, sigma in enumerate(_SIGMAS_MM):
            apart_mm = 1.0 if near.flat_axis is not None else (3.0, 2.0)[level]
            every = tuple(slice(None, None, max(1, round(apart_mm / h))) for h in near.spacing_mm)
            voxels = np.indices(near.shape)[(slice(None), *every)].reshape(3, -1).T
            points = transform(np.linalg.inv(centred) @ near.affine, voxels)
            values = smoothed(near, sigma).data[every].ravel()
            where = (transform(poses[0], points) + CENTRE).T
            useful = ndimage.map_coordinates(self._targets[0][4], where, order=0) > 0
            useful |= near.flat_axis is not None
            fits = [self._refine(level, points[useful], values[useful], pose) for pose in poses]
            fits.sort(key=lambda fit: -fit[0])
            poses = [pose for _, pose in fits[:3]]
        return centred @ np.linalg.inv(poses[0]) @ translation(-CENTRE), fits[0][0]

    def save(self, path: Path) -> None:
        arrays = {"mean_image": self.mean_image.astype(np.float16)}
        for name, prior in self.structures.items():
            arrays[f"{name}_maps"] = np.array([prior.probability, prior.gdb], np.float16)
            arrays[f"{name}_weights"] = prior.weights
        save_arrays(path, _KIND, arrays)


def _read(path: Path) -> Profile:
    arrays = load_arrays(path, _KIND, ("mean_image", "hippocampus_maps", "hippocampus_weights"))
    structures = {}
    for name in _STRUCTURES:
        if (maps := arrays.get(f"{name}_maps")) is not None:
            weights = arrays.get(f"{name}_weights", np.zeros(0))
            if (maps.shape, weights.shape, arrays["mean_image"].shape) != ((2, *SHAPE), (3,), SHAPE):
                raise HippoError(f"{path.name} is damaged: the maps of the {name} have the wrong size.")
            structures[name] = StructurePrior(maps[0].astype(np.float32), maps[1].astype(np.float32), weights)
    return Profile(arrays["mean_image"].astype(np.float32), structures)


@cache
def _shipped() -> Profile:
    return _read(PROFILE_FILE)


def load_profile(path: Path | None = None) -> Profile:
    return _read(path) if path else _shipped()


def priors_on(profile: Profile, affine: np.ndarray, region: Volume) -> dict[Structure, StructurePrior]:
    """The profile's maps, placed by `affine`, on a region's grid."""

    def placed(array: np.ndarray) -> np.ndarray:
        return Volume(array, affine).resampled(region.shape, region.affine).data

    return {
        name: StructurePrior(placed(prior.probability), placed(prior.gdb), prior.weights)
        for name, prior in profile.structures.items()
    }
