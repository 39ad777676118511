"""The size of a head, and a volume adjusted for it."""

from napari_hippo.prior.locate import HeadPose

#: The intracranial volume of the median IXI head, as `locate` measures it.
AVERAGE_HEAD_ML = 1400.0
_LEAST_COVERAGE = 0.8


def relative_head_size(pose: HeadPose | None) -> float | None:
    """None unless enough of the head is in view to judge its size."""
    if pose is None or not pose.found or pose.coverage <= _LEAST_COVERAGE or pose.intracranial_ml is None:
        return None
    return pose.intracranial_ml / AVERAGE_HEAD_ML


def adjusted_volume(volume_mm3: float, head_size: float) -> float:
    """For an average head. In IXI the hippocampus grows with the root of head volume, so a ratio overcorrects."""
    return volume_mm3 / head_size**0.5
