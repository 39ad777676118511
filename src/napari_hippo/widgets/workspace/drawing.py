"""The start that the user draws: clicks joined by lines, strokes, and polygons. Positions are in voxels."""

from dataclasses import dataclass, field

import numpy as np

from napari_hippo.levelset.start import line_voxels
from napari_hippo.scan.volume import Volume

#: Clicks further apart than this are separate starts, as one on each side is.
_JOIN_MM = 32.0


@dataclass(eq=False)
class Drawing:
    #: Each is a line of one pixel. The run fills one that is closed.
    paths: list[np.ndarray] = field(default_factory=list)
    #: The clicks of the last path, if it is still being clicked.
    clicks: list[np.ndarray] = field(default_factory=list)
    #: Whether it has been run, so that the next gesture begins a new one.
    used: bool = False

    @property
    def shown(self) -> list[np.ndarray]:
        return [*self.paths, *(click[None] for click in self.clicks if len(self.clicks) > 1)]

    def clear(self) -> None:
        self.paths, self.clicks, self.used = [], [], False

    def add_click(self, voxel: np.ndarray, axis: int, volume: Volume, closed: bool) -> None:
        """`axis` lies across the slice in view. A `closed` path is a polygon, and stays on one slice."""
        if self.used:
            self.clear()
        if self.clicks:
            step_mm = (voxel - self.clicks[-1]) * volume.spacing_mm
            joins = step_mm[axis] == 0 if closed else abs(step_mm[0]) < _JOIN_MM
            self.paths, self.clicks = (self.paths[:-1], self.clicks) if joins else (self.paths, [])
        self.clicks.append(voxel)
        self.paths.append(np.array(self.clicks + self.clicks[:1] * (closed and len(self.clicks) > 2)))

    def add_stroke(self, path: list[np.ndarray]) -> None:
        if self.used:
            self.clear()
        self.paths.append(np.array(path))
        self.clicks = []

    def mask(self, volume: Volume) -> np.ndarray:
        mask = np.zeros(volume.shape, bool)
        for path in self.paths:
            mask[tuple(np.clip(line_voxels(path), 0, np.subtract(volume.shape, 1)).T)] = True
        return mask
