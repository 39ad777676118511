"""What every method looks like from outside: something that steps, and has masks."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from napari_hippo.anatomy import Structure
from napari_hippo.errors import HippoError
from napari_hippo.levelset.front import Front
from napari_hippo.levelset.parameters import Parameters

#: Convergence is judged over this many iterations.
CHECK_EVERY = 5
#: The hippocampus fills a fifth of a tight crop's slice. A contour past this share has escaped.
FLOODED = 0.55


class LostError(HippoError):
    """The contour vanished, or escaped."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    iteration: int
    converged: bool
    arrays: list[np.ndarray]


class Evolution(ABC):
    """`parameters` may be replaced between any two steps."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.iteration = 0
        self.converged = False

    @property
    def finished(self) -> bool:
        return self.converged or self.iteration >= self.parameters.iterations

    @abstractmethod
    def step(self) -> None:
        """One iteration. Raises LostError if the contour is lost."""

    @abstractmethod
    def masks(self) -> dict[Structure, np.ndarray]:
        """Boolean arrays in the region's shape, which do not overlap."""

    @abstractmethod
    def energy(self) -> float: ...

    @abstractmethod
    def _memory(self) -> list[np.ndarray]: ...

    def level_set(self) -> np.ndarray | None:
        """The hippocampus's phi in mm, in the region's shape, for a method that has one."""
        return None

    def maps(self) -> dict[str, np.ndarray]:
        """Images worth showing, from 0 to 1: any of "restored", "edges", "prior" and "gdb"."""
        return {}

    def fits_poorly(self) -> bool:
        """Whether the method's own measure of its result is bad, where it has one."""
        return False

    def outline_mm(self) -> np.ndarray | None:
        """The world positions of an outline's points, for a method that has them."""
        return None

    def pin(self, index: int, world_mm: np.ndarray) -> None:
        """Hold one of those points at a place."""
        raise HippoError("Only a shape model has markers to pin.")

    def states(self) -> Iterator["Evolution"]:
        """Step to the end, yielding this same object after each iteration."""
        while not self.finished:
            self.step()
            yield self

    def run(self) -> np.ndarray:
        """Step to the end, and return the hippocampus."""
        while not self.finished:
            self.step()
        return self.masks()["hippocampus"]

    def snapshot(self) -> Snapshot:
        return Snapshot(self.iteration, self.converged, [array.copy() for array in self._memory()])

    def rewind(self, snapshot: Snapshot) -> None:
        self.iteration, self.converged = snapshot.iteration, snapshot.converged
        for array, saved in zip(self._memory(), snapshot.arrays, strict=True):
            array[...] = saved

    def _count_step(self, hippocampus: Front, *others: Front) -> None:
        self.iteration += 1
        self.converged = False
        if self.iteration % CHECK_EVERY and self.iteration != self.parameters.iterations:
            return
        change, count = hippocampus.progress()
        if count == 0:
            raise LostError("The contour shrank to nothing. Lower alpha or lambda, or draw a larger start.")
        if count > max(FLOODED * hippocampus.room, hippocampus.first_count):
            raise LostError(
                "The contour flooded its region. Bring alpha nearer to zero or lower gamma, "
                "and check that the start lies inside the hippocampus."
            )
        change = max([change, *(front.progress()[0] for front in others)])
        self.converged = change < CHECK_EVERY * self.parameters.tolerance
