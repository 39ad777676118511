"""The mixed active contours of Zarpalas et al.: edges, regions and a prior, blended voxel by voxel."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np
from numpy import float32 as f32

from napari_hippo.anatomy import Structure
from napari_hippo.levelset import kernels
from napari_hippo.levelset.coupled import smooth_inside
from napari_hippo.levelset.evolution import Evolution
from napari_hippo.levelset.front import Front, substeps
from napari_hippo.levelset.lattice import Lattice
from napari_hippo.levelset.parameters import Parameters
from napari_hippo.scan.filters import smoothed
from napari_hippo.scan.volume import Volume

#: The weight of the contour's length in both Chan-Vese terms (mu of equation 5), for lambda = 1.
LENGTH_WEIGHT = 0.4
#: The weights sum to 1 and GDB halves them again; this restores a force of about 1.
_GAIN = 3.0
#: The parameters under which the global weights are fitted, and so the method's defaults.
FITTED_WITH = {"alpha": -1.5, "gamma": 0.1, "lambda": 2.0, "time_step": 1.0, "iterations": 60}
_G, _IMAGE, _ATLAS, _GDB = range(4)


class Prior(Protocol):
    @property
    def probability(self) -> np.ndarray: ...
    @property
    def gdb(self) -> np.ndarray: ...
    @property
    def weights(self) -> np.ndarray: ...


def seeds(probability: np.ndarray) -> np.ndarray:
    """The most probable voxels, or none where the structure is unlikely to be in view."""
    return probability > max(0.7 * float(probability.max()), 0.3)


class MixedEvolution(Evolution):
    """One contour for each structure with a seed. `image` is normalised; see `Front` for `held`.

    `start` replaces the hippocampus's seeds.
    """

    def __init__(
        self,
        image: Volume,
        priors: Mapping[Structure, Prior],
        parameters: Parameters,
        *,
        start: np.ndarray | None = None,
        held: np.ndarray | None = None,
    ) -> None:
        super().__init__(parameters)
        self.image, self.priors = image, priors
        self.lattice = lattice = Lattice(image.shape, image.spacing_mm)
        substeps(parameters, lattice)
        first = seeds(priors["hippocampus"].probability) if start is None else start
        self.fronts: dict[Structure, Front] = {
            "hippocampus": Front(lattice, first, image.spacing_mm, parameters.epsilon, held)
        }
        if "amygdala" in priors:
            second = seeds(priors["amygdala"].probability) & (self.fronts["hippocampus"].distance_mm > 0)
            if second.any():
                self.fronts["amygdala"] = Front(lattice, second, image.spacing_mm, parameters.epsilon)
        self.weights = {name: np.asarray(priors[name].weights) for name in self.fronts}
        self._maps = {name: lattice.zeros(4) for name in self.fronts}
        self._counted = {name: lattice.zeros() for name in self.fronts}
        self._means = {name: np.zeros(4, f32) for name in self.fronts}
        for name, maps in self._maps.items():
            maps[_ATLAS], maps[_GDB] = lattice.pack(priors[name].probability), lattice.pack(priors[name].gdb)
            # Means over the whole region would depend on how much of the head it happens to hold.
            lattice.unpack(self._counted[name])[:] = priors[name].probability > 0.01
        self._prepared: tuple[float, float] | None = None
        self._prepare()

    def _prepare(self) -> None:
        """Fill in the image and its edge map, at the outset and whenever sigma or gamma is changed."""
        parameters, lattice = self.parameters, self.lattice
        if self._prepared == (parameters.sigma, parameters.gamma):
            return
        self._prepared = parameters.sigma, parameters.gamma
        smooth = lattice.pack(smoothed(self.image, parameters.sigma).data)
        for maps in self._maps.values():
            kernels.edge_map(
                smooth, maps[_G], lattice.everywhere, lattice.strides, lattice.inv_h, f32(parameters.gamma)
            )
            likely = maps[_ATLAS] >= 0.7 * maps[_ATLAS].max()
            # Two means cannot part grey matter from both brighter and darker neighbours. Its distance
            # from the structure's own brightness can.
            maps[_IMAGE] = np.minimum(np.abs(smooth - np.median(smooth[likely])), 0.4)

    def _weights(self, name: Structure) -> np.ndarray:
        return _GAIN * self.weights[name] * (1, 1, self.parameters.trust)

    def step(self) -> None:
        parameters, lattice = self.parameters, self.lattice
        count = substeps(parameters, lattice)
        self._prepare()
        scalars = f32(parameters.lambda_), f32(parameters.alpha), f32(LENGTH_WEIGHT * parameters.lambda_)
        for _ in range(count):
            # One after the other, so that two contours cannot enter a voxel in the same step.
            for name, front in self.fronts.items():
                maps, means, weights = (self._maps[name], self._means[name], tuple(self._weights(name).astype(f32)))
                other = next((f for f in self.fronts.values() if f is not front), None)
                front.find_band()
                front.set_edge_force(maps[_G])
                kernels.region_means(
                    front.phi, maps[_IMAGE], maps[_ATLAS], self._counted[name], lattice.everywhere, means
                )
                grid = front.runs, lattice.strides, lattice.inv_h
                kernels.mixed_force(front.force, front.normals, maps, means, weights, *grid, *scalars)
                front.advance(parameters, parameters.time_step / count, other)
        self._count_step(*self.fronts.values())

    def masks(self) -> dict[Structure, np.ndarray]:
        return {name: front.distance_mm < 0 for name, front in self.fronts.items()}

    def level_set(self) -> np.ndarray:
        return self.fronts["hippocampus"].distance_mm

    def maps(self) -> dict[str, np.ndarray]:
        prior, edges = self.priors["hippocampus"], self.lattice.unpack(self._maps["hippocampus"][_G])
        return {"edges": edges.copy(), "prior": prior.probability, "gdb": prior.gdb}

    def energy(self) -> float:
        """Equation 7, summed over the structures, up to a constant."""
        total, parameters = 0.0, self.parameters
        for name, front in self.fronts.items():
            g, image, atlas, gdb = map(self.lattice.unpack, self._maps[name])
            (c1, c2, d1, d2), (w1, w2, w3) = self._means[name], self._weights(name)
            inside, length = smooth_inside(front, parameters, self.image.spacing_mm)
            length *= parameters.lambda_
            region, prior = (
                LENGTH_WEIGHT * length + inside * np.clip(((v - a) ** 2 - (v - b) ** 2) / ((a - b) ** 2 + 1e-4), -2, 2)
                for v, a, b in ((image, c1, c2), (atlas, d1, d2))
            )
            geodesic = g * (length + parameters.alpha * inside)
            total += float((gdb * (w1 * geodesic + w2 * region) + w3 * (1 - gdb) * prior).sum())
        return total * float(self.lattice.spacing_mm.prod())

    def _memory(self) -> list[np.ndarray]:
        return [array for front in self.fronts.values() for array in front.memory()]
