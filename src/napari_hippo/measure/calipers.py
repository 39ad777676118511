"""What a radiologist looks at on the rating slice, measured: fissure, horn, height and CSF area."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from napari_hippo.anatomy import Side
from napari_hippo.prior.locate import HeadPose, rotation
from napari_hippo.scan.volume import Volume, bounding_box, centroid, transform, translation

PIXEL_MM = 0.5
#: The rating slice passes through this MNI point, just behind the hippocampal head.
RATING_POINT_MNI = np.array([0.0, -24.0, -14.0])
#: The brainstem leans forward from MNI's vertical by about this much.
BRAINSTEM_DEGREES = 15.0
#: Neighbouring slices are averaged in, so that one vessel or a millimetre's shift does not decide a grade.
_SLAB_MM = np.arange(-4.0, 5.0)
_HALF_WINDOW = np.array([48, 40])
#: How far from the hippocampus CSF still counts as around it.
_REACH_MM = 10.0


@dataclass(frozen=True, eq=False)
class RatingPlane:
    """`affine` takes millimetres to the right, to the front and upwards into the world."""

    affine: np.ndarray
    #: Whether the scan has anything before and behind the plane.
    thick: bool = True

    @classmethod
    def in_head(cls, pose: HeadPose) -> "RatingPlane":
        affine = translation(transform(pose.mni_to_world, RATING_POINT_MNI))
        affine[:3, :3] = pose.rotation @ rotation(-BRAINSTEM_DEGREES)[:3, :3]
        return cls(affine)

    @classmethod
    def through(cls, mask: Volume) -> "RatingPlane":
        """With no head to go by: along the scan's axes, just behind the middle of an RAS-ordered mask."""
        affine = translation(mask.to_world(centroid(mask.data)))
        affine[:3, :3] = mask.affine[:3, :3] / mask.spacing_mm
        return cls(affine, thick=False) if mask.data.any((0, 2)).sum() == 1 else cls(affine).moved(-2.0)

    def moved(self, forward_mm: float) -> "RatingPlane":
        return RatingPlane(self.affine @ translation((0, forward_mm, 0))) if self.thick else self

    def in_plane(self, world_mm: np.ndarray) -> np.ndarray:
        return transform(np.linalg.inv(self.affine), world_mm)

    def sample(
        self, volume: Volume, centre: np.ndarray, half: np.ndarray, depths_mm: np.ndarray, order: int = 1
    ) -> np.ndarray:
        """(right, depth, up) values around an in-plane `centre`, `half` pixels each way. Depths are 1 mm apart."""
        corner = (centre[0] - half[0] * PIXEL_MM, depths_mm[0], centre[1] - half[1] * PIXEL_MM)
        affine = self.affine @ translation(corner) @ np.diag([PIXEL_MM, 1, PIXEL_MM, 1])
        shape = (2 * int(half[0]) + 1, len(depths_mm), 2 * int(half[1]) + 1)
        corners = transform(affine, list(product(*[(0, n - 1) for n in shape])))
        near = volume.crop(volume.box_around(corners, 6.0))
        if near.data.size == 0:
            return np.zeros(shape, np.float32)
        return near.resampled(shape, affine, order=order, fill=None).data


@dataclass(frozen=True, eq=False)
class Calipers:
    fissure_mm: float
    horn_mm: float
    height_mm: float
    #: CSF above and beside the hippocampus, over the hippocampus's own area.
    csf_ratio: float
    area_mm2: float
    #: For "fissure", "horn" and "height": (2, 2) ends, in mm to the right and upwards in the plane.
    lines: dict[str, np.ndarray]


def _csf_share(image: np.ndarray, mask: np.ndarray, black: float) -> np.ndarray | None:
    """The share of each pixel that is CSF, from its place between grey matter and CSF."""
    grey = float(np.median(image[mask > 0.5]))
    # Air, bone and a stripped background are darker than CSF, which has about a third of grey's signal.
    fluid = max(float(np.percentile(image, 1)), black + 0.35 * (grey - black))
    if fluid >= grey:
        return None
    return np.clip(((grey - image) / (grey - fluid) - 0.08) / 0.8, 0, 1)


def _connected(csf: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Greyscale reconstruction in each slice: sulci behind a wall of white matter drop out."""
    reached = csf * seeds
    for _ in range(int(_REACH_MM / PIXEL_MM)):
        reached = np.minimum(ndimage.maximum_filter(reached, (3, 1, 3)), csf)
    return reached


def _caliper(
    share: np.ndarray, tissue: np.ndarray, rays: list[tuple[np.ndarray, np.ndarray]]
) -> tuple[float, np.ndarray]:
    """The mean length of `share` on three rays across a 2D map, and a line that long on the middle one.

    Rays are a start and a direction in pixels; results are in mm from the window's centre.
    """
    steps = np.arange(0, 60, 0.5)
    paths = [(start + steps[:, None] * direction).T for start, direction in rays]
    values = np.mean([ndimage.map_coordinates(share, path, order=1) for path in paths], axis=0)
    length = float(values.sum()) * 0.5
    edge = 0.5 * ndimage.map_coordinates(tissue, paths[1], order=1).sum()  # Where a closed space would open.
    middle = values @ steps / values.sum() if length > 1 else edge + length / 2
    ends = rays[1][0] + np.outer([middle - length / 2, middle + length / 2], rays[1][1])
    return length * PIXEL_MM, (ends - _HALF_WINDOW) * PIXEL_MM


def measure(image: Volume, mask: np.ndarray, side: Side, plane: RatingPlane) -> Calipers | None:
    """None if the plane misses the hippocampus, or the image has no contrast there."""
    box = bounding_box(mask, 2)
    shares = image.with_data(mask).crop(box)
    shares = shares.with_data(shares.data.astype(np.float32))
    points = plane.in_plane(shares.to_world(np.argwhere(shares.data)))
    near = points[np.abs(points[:, 1]) <= max(1.0, 0.6 * image.spacing_mm[1])]
    if len(near) < 3:
        return None
    centre = near.mean(0)[::2]
    depths = _SLAB_MM if plane.thick else np.zeros(1)
    # From here on the first axis runs from lateral to medial.
    medial = 1 if side == "left" else -1
    hippocampus = plane.sample(shares, centre, _HALF_WINDOW, depths)[::medial]
    values = plane.sample(image, centre, _HALF_WINDOW, depths, order=3)[::medial]
    inside = hippocampus > 0.5
    present = inside.any((0, 2))
    if not present.any():
        return None
    hippocampus, values, inside = (array[:, present] for array in (hippocampus, values, inside))
    csf = _csf_share(values, hippocampus, min(0.0, float(np.percentile(image.data[::3, ::3, ::3], 1))))
    if csf is None:
        return None
    distance = ndimage.distance_transform_edt(~inside, (PIXEL_MM, 1e3, PIXEL_MM))

    weights = np.exp(-0.5 * (depths[present] / 3) ** 2)
    weights /= weights.sum()
    x, z = np.arange(hippocampus.shape[0])[:, None, None], np.arange(hippocampus.shape[2])
    areas = hippocampus.sum((0, 2), keepdims=True)
    middle_x, middle_z = ((hippocampus * axis).sum((0, 2), keepdims=True) / areas for axis in (x, z))
    half_width = 2 * np.sqrt((hippocampus * (x - middle_x) ** 2).sum((0, 2), keepdims=True) / areas)
    # Above and lateral. Medially lies the ambient cistern, which is wide in the young as well.
    zone = np.clip(middle_x + 0.45 * half_width - x, 0, 1) * np.clip((_REACH_MM - distance) / 2, 0, 1)
    zone *= np.clip(z - middle_z + np.clip(middle_x - x - 0.3 * half_width, 0, 6 / PIXEL_MM), 0, 1)
    around = _connected(csf * zone, np.clip(3.0 - distance, 0, 1))

    # CSF inside the mask counts half: it may be the mask's error, or a dark band of the hippocampus.
    around, tissue = (np.tensordot(a, weights, (1, 0)) for a in (around * (1 - 0.5 * hippocampus), hippocampus))
    origin, reach = centroid(tissue), float(weights @ half_width.ravel())
    up = np.array([0.0, 1.0])
    fans = {
        "fissure": (around, [(np.add(origin, (at * reach, 0)), up) for at in (-0.1, 0.05, 0.2)]),
        "horn": (around, [(origin, np.array([-np.cos(a), np.sin(a)])) for a in np.radians([0, 20, 40])]),
        "height": (tissue, [(np.add(origin, (at * reach, -30)), up) for at in (-0.4, -0.2, 0.0)]),
    }
    found = {name: _caliper(share, tissue, rays) for name, (share, rays) in fans.items()}
    fissure_mm, horn_mm, height_mm = (length for length, _ in found.values())
    lines = {name: ends * (medial, 1) + centre for name, (_, ends) in found.items()}
    area = float(tissue.sum())
    return Calipers(fissure_mm, horn_mm, height_mm, float(around.sum()) / area, area * PIXEL_MM**2, lines)
