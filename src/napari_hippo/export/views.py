"""Flat pictures of a scan with its labels, as radiologists hang them. Panel, PDF and contact sheet share them."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from napari_hippo.anatomy import HIPPOCAMPI, LABELS
from napari_hippo.measure.calipers import PIXEL_MM, Calipers, RatingPlane
from napari_hippo.scan.volume import Box, Volume, bounding_box, centroid

#: From the Okabe-Ito palette, which colour-blind people can tell apart.
LABEL_COLOURS = {17: "#E69F00", 53: "#56B4E9", 18: "#CC79A7", 54: "#CC79A7", 5: "#009E73", 44: "#009E73"}
CALIPER_COLOURS = {"fissure": "#F0E442", "horn": "#009E73", "height": "#FFFFFF"}
#: The letters at the left and right edge of a view across each axis.
EDGE_LETTERS = (("A", "P"), ("R", "L"), ("R", "L"))


@dataclass(frozen=True, eq=False)
class View:
    """Rows run downwards and columns to the viewer's right. Lines are in mm from the top left corner."""

    grey: np.ndarray
    labels: np.ndarray
    size_mm: tuple[float, float]
    letters: tuple[str, str]
    lines: list[tuple[str, np.ndarray]] = field(default_factory=list)

    def rgb(self, width: int) -> np.ndarray:
        """A picture `width` pixels wide, with square pixels and the labels as outlines."""
        shape = (max(1, round(width * self.size_mm[1] / self.size_mm[0])), width)
        zoom = np.divide(shape, self.grey.shape)
        grey = ndimage.zoom(self.grey, zoom, order=1, mode="nearest", grid_mode=True)
        labels = ndimage.zoom(self.labels, zoom, order=0, mode="nearest", grid_mode=True)
        picture = np.repeat((255 * grey.clip(0, 1)).astype(np.uint8)[..., None], 3, axis=2)
        reach = 3 if width < 250 else 5
        rim = ndimage.minimum_filter(labels, reach) != labels
        rim |= ndimage.maximum_filter(labels, reach) != labels
        for value, colour in LABEL_COLOURS.items():
            picture[rim & (labels == value)] = tuple(bytes.fromhex(colour[1:]))
        return picture


def display_range(volume: Volume) -> tuple[float, float]:
    """Black and white for a scan. White follows the middle of the head, not the scalp's fat."""
    sample = volume.data[tuple(slice(None, None, max(1, n // 50)) for n in volume.shape)]
    middle = sample[tuple(slice(n // 5, n - n // 5) for n in sample.shape)]
    low, high = float(np.percentile(sample, 0.5)), float(np.percentile(middle, 98.5))
    if high <= low:
        high = float(volume.data.max())
    return low, low + 1.1 * (high - low) if high > low else low + 1.0


def _hung(array: np.ndarray) -> np.ndarray:
    return array.T[::-1, ::-1]


def section(volume: Volume, labels: np.ndarray, axis: int, box: Box, limits: tuple[float, float]) -> View:
    """`box` is one voxel thick across `axis`."""
    grey = (_hung(volume.data[box].squeeze(axis)).astype(np.float32) - limits[0]) / (limits[1] - limits[0])
    width, height = np.delete(volume.crop(box).extent_mm, axis)
    return View(grey, _hung(labels[box].squeeze(axis)), (float(width), float(height)), EDGE_LETTERS[axis])


def window(volume: Volume, voxel: np.ndarray, axis: int, half_mm: tuple[float, float]) -> Box:
    """The slice through a voxel, cut to `half_mm` on each side of it."""
    reach = np.insert(half_mm, axis, 0) / volume.spacing_mm
    low = np.clip(np.rint(voxel - reach), 0, np.subtract(volume.shape, 1)).astype(int)
    high = np.clip(np.rint(voxel + reach) + 1, low + 1, volume.shape).astype(int)
    return tuple(slice(int(a), int(b)) for a, b in zip(low, high, strict=True))


def overview(volume: Volume, labels: np.ndarray) -> dict[str, View]:
    """Sections through the hippocampi: coronal, axial, and a sagittal one for each side."""
    masks = {side: mask for side, values in LABELS.items() if (mask := labels == values["hippocampus"]).any()}
    centres = {side: centroid(mask) for side, mask in masks.items()}
    middle = np.mean(list(centres.values()), axis=0) if centres else np.subtract(volume.shape, 1) / 2
    wanted = [("Coronal", 1, middle, (60.0, 35.0)), ("Axial", 2, middle, (60.0, 35.0))]
    wanted += [(f"Sagittal, {side}", 0, centres[side], (40.0, 23.0)) for side in reversed(centres)]
    limits = display_range(volume)
    return {
        name: section(volume, labels, axis, window(volume, voxel, axis, half), limits)
        for name, axis, voxel, half in wanted
        if volume.flat_axis in (None, axis)
    }


def rating_view(volume: Volume, labels: np.ndarray, plane: RatingPlane, calipers: list[Calipers]) -> View:
    """The rating slice around the given sides' calipers."""
    ends = np.vstack([one.lines["height"] for one in calipers])
    centre = (ends.min(0) + ends.max(0)) / 2
    half = np.ceil((np.ptp(ends, axis=0) / 2 + (19, 14)) / PIXEL_MM).astype(int)
    low, high = display_range(volume)
    grey = (plane.sample(volume, centre, half, np.zeros(1), order=3)[:, 0] - low) / (high - low)
    near = volume.with_data(labels).crop(bounding_box(labels, 2))
    outlines = np.zeros(grey.shape, np.uint8)
    for value in HIPPOCAMPI:
        outlines[plane.sample(near.with_data((near.data == value) * 1.0), centre, half, np.zeros(1))[:, 0] > 0.5] = (
            value
        )
    corner = centre + (half + 0.5) * PIXEL_MM
    lines = [(name, corner - line) for one in calipers for name, line in one.lines.items()]
    width, height = (2 * half + 1) * PIXEL_MM
    return View(_hung(grey), _hung(outlines), (float(width), float(height)), EDGE_LETTERS[1], lines)
