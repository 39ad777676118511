"""Fitting a shape model: the coarse-to-fine Mahalanobis search, as an `Evolution`."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_hippo.anatomy import Structure
from napari_hippo.asm.geometry import Pose, filled, normals
from napari_hippo.asm.model import Appearance, ShapeModel, plane_of
from napari_hippo.asm.space import ShapeSpace
from napari_hippo.errors import HippoError
from napari_hippo.levelset.evolution import Evolution
from napari_hippo.levelset.parameters import Parameters

#: Each point looks this many samples inwards and outwards.
_SEARCH = 3
_STEPS_A_LEVEL = 8
#: How many independent measurements the points of an outline and of a surface amount to.
_EVIDENCE = {2: 60.0, 3: 150.0}
_PIN_WEIGHT = 300.0
_POOR_RESEMBLANCE = 0.45


class ShapeSearch(Evolution):
    """Starts from whichever of `poses` matches the image best after a short trial of each."""

    def __init__(self, model: ShapeModel, space: ShapeSpace, poses: Sequence[Pose], parameters: Parameters) -> None:
        super().__init__(parameters)
        if model.plane != plane_of(space.region):
            raise HippoError(f"This shape model is for the plane '{model.plane}', not '{plane_of(space.region)}'.")
        self.model, self.space = model, space
        self._appearance = Appearance(space, poses[0].apply(model.mean), model.steps_mm)
        self._pins = np.full(model.mean.shape, np.nan)
        self.points, self._deviations = poses[0].apply(model.mean), np.zeros(len(model.variances))
        #: The level, and the steps taken on it.
        self._stage = np.zeros(2, int)
        if len(poses) > 1:
            self._begin(min(poses, key=self._trial))

    def _begin(self, pose: Pose) -> None:
        self.points[:], self._deviations[:] = pose.apply(self.model.mean), 0

    def _trial(self, pose: Pose) -> float:
        self._begin(pose)
        for level in range(len(self.model.steps_mm)):
            for _ in range(3):
                self._move(level)
        return self.energy()

    def _distances(self, level: int, outward: np.ndarray, search: int) -> np.ndarray:
        """Equation 6 for each point and each place along its normal."""
        mean, precision = self.model.profiles[level], self.model.precisions[level]
        samples = self._appearance.profiles(level, self.points, outward, mean.shape[1] // 2 + search)
        differences = sliding_window_view(samples, mean.shape[1], axis=1) - mean[:, None]
        return ((differences @ precision) * differences).sum(2)

    def _move(self, level: int) -> float:
        """Move each point to its best match, then the shape to the points. Returns the mean move in mm."""
        model, step_mm = self.model, self.model.steps_mm[level]
        outward = normals(self.points, model.triangles)
        distances = self._distances(level, outward, _SEARCH)
        # The likelihood's mean and spread, rather than its peak, let a point say how sure it is.
        likelihood = np.exp((distances.min(1, keepdims=True) - distances) / 2)
        likelihood /= likelihood.sum(1, keepdims=True)
        offsets = np.arange(-_SEARCH, _SEARCH + 1) * step_mm
        shift = likelihood @ offsets
        variance = likelihood @ offsets**2 - shift**2 + step_mm**2
        target = self.points + shift[:, None] * outward
        weights = _EVIDENCE[target.shape[1]] / len(target) / variance
        pinned = self.pinned
        target[pinned], weights[pinned] = self._pins[pinned], _PIN_WEIGHT
        pose, self._deviations[:] = model.project(target, weights, self._deviations)
        points = self._through_pins(pose.apply(model.shape(self._deviations)))
        moved = float(np.abs(((points - self.points) * outward).sum(1)).mean())
        self.points[:] = points
        return moved

    def _through_pins(self, points: np.ndarray) -> np.ndarray:
        """Bend the shape the rest of the way where no plausible one reaches a pin."""
        indices, places = self.pinned, self._pins[self.pinned]
        if not len(indices):
            return points
        reach = np.exp(-((self.model.mean[:, None] - self.model.mean[indices]) ** 2).sum(2) / (2 * 2.5**2))
        return points + reach @ np.linalg.solve(reach[indices] + 1e-9 * np.eye(len(indices)), places - points[indices])

    @property
    def pinned(self) -> np.ndarray:
        return np.flatnonzero(~np.isnan(self._pins[:, 0]))

    def pin(self, index: int, world_mm: np.ndarray) -> None:
        """The search starts again from the coarsest level."""
        self._pins[index] = self.space.from_world(world_mm)
        self._stage[:], self.iteration, self.converged = 0, 0, False

    def outline_mm(self) -> np.ndarray | None:
        return self.space.to_world(self.points) if self.points.shape[1] == 2 else None

    def step(self) -> None:
        last = len(self.model.steps_mm) - 1
        level = int(self._stage[0])
        moved = self._move(level)
        self.iteration += 1
        self._stage[1] += 1
        settled = moved < 0.03 * self.model.steps_mm[level] or self._stage[1] >= _STEPS_A_LEVEL
        self.converged = bool(settled and level == last)
        if settled and level < last:
            self._stage[:] = level + 1, 0

    def masks(self) -> dict[Structure, np.ndarray]:
        return {"hippocampus": filled(self.points, self.model.triangles, self.space)}

    def resemblance(self) -> float:
        """The correlation of the coarsest profiles with the model's."""
        expected, outward = self.model.profiles[0], normals(self.points, self.model.triangles)
        found = self._appearance.profiles(0, self.points, outward, expected.shape[1] // 2)
        return float(np.corrcoef(found.ravel(), expected.ravel())[0, 1]) if np.ptp(found) else 0.0

    def fits_poorly(self) -> bool:
        return self.resemblance() < _POOR_RESEMBLANCE

    def energy(self) -> float:
        """The mean Mahalanobis distance of the profiles, over points and levels."""
        outward = normals(self.points, self.model.triangles)
        return float(np.mean([self._distances(level, outward, 0).mean() for level in range(len(self.model.steps_mm))]))

    def _memory(self) -> list[np.ndarray]:
        return [self.points, self._deviations, self._stage, self._pins]
