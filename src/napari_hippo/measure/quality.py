"""Quality checks. Each gives reasons in a clinician's words; any reason puts a result under review."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_hippo.anatomy import Side
from napari_hippo.prior.locate import DOUBTFUL_FIT, HeadPose
from napari_hippo.scan.volume import Volume, bounding_box

COARSEST_MM = 2.2
PLAUSIBLE_MM3 = (1800.0, 5600.0)
PLAUSIBLE_MM2 = (15.0, 650.0)
LARGEST_ASYMMETRY_PERCENT = 25.0
#: The network's own estimate of its Dice: below the first a result is doubted, below the second refused.
UNSURE, NO_HIPPOCAMPUS = 0.85, 0.7


def why_not_found(pose: HeadPose) -> str:
    if pose.correlation < -0.2:
        return "This does not look like a T1 scan: its white matter is darker than its CSF. Open the T1 series."
    return (
        "The hippocampi could not be found: the scan does not fit the template of a T1 head. Check that it is "
        "a T1 and shows the temporal lobes. If so, pick a side and click on that hippocampus."
    )


def scan_doubts(volume: Volume, pose: HeadPose | None) -> Iterator[str]:
    coarsest = volume.spacing_mm[np.array(volume.shape) > 1].max()
    if coarsest > COARSEST_MM:
        yield f"The voxels are coarse ({coarsest:.1f} mm), so the volume is only approximate."
    if pose is not None and pose.correlation < DOUBTFUL_FIT:
        yield "The scan fits the template of a T1 head poorly. Check the outlines and the rating slice."


def _is_noise(region: np.ndarray) -> bool:
    """In anatomy a voxel resembles its neighbour along at least one axis."""
    region = region.astype(np.float32)
    roughness = min(np.mean(np.diff(region, axis=a) ** 2) for a in range(3) if region.shape[a] > 1)
    return bool(roughness >= 1.4 * region.var())


def mask_doubts(volume: Volume, mask: np.ndarray, side: Side, size: float, one_slice: bool) -> Iterator[str]:
    """`size` is the volume in mm3, or with `one_slice` the area in mm2."""
    name = f"The {side} hippocampus"
    (low, high), unit = (PLAUSIBLE_MM2, "mm²") if one_slice else (PLAUSIBLE_MM3, "mm³")
    if not low <= size <= high:
        yield f"{name} measures {size:.0f} {unit}, unusually {'small' if size < low else 'large'}. Check its outline."
    box = bounding_box(mask, 8 / volume.spacing_mm)
    mask, region = mask[box], volume.data[box]
    faces = [mask.take(end, axis) for axis in range(3) if volume.shape[axis] > 1 for end in (0, -1)]
    # A cut may also be padded, as it is after reslicing: then the mask ends at one flat value.
    blank = ndimage.binary_erosion(region == region.min(), border_value=1)
    rim = ndimage.binary_dilation(mask, iterations=3) & ~mask
    if max(map(np.count_nonzero, faces)) > 2 or np.count_nonzero(blank & rim) > 0.03 * np.count_nonzero(rim):
        yield f"{name} reaches the edge of the field of view, and may be cut off."
    if _is_noise(region):
        yield f"The image shows no anatomy around the {side} outline, only noise or a blank."
    elif (brighter := region > np.median(region[mask]))[rim].mean() < 0.2 and brighter.mean() < 0.35:
        # The rim alone would not do: in atrophy it is CSF, and the white matter lies further out.
        yield f"{name} is brighter than its surroundings, so this may not be a T1 scan."


def asymmetry_doubts(asymmetry_percent: float) -> Iterator[str]:
    if abs(asymmetry_percent) > LARGEST_ASYMMETRY_PERCENT:
        smaller = "left" if asymmetry_percent > 0 else "right"
        yield (
            f"The {smaller} hippocampus is {abs(asymmetry_percent):.0f} % smaller than the other. "
            "That may be disease or an error; check both outlines."
        )
