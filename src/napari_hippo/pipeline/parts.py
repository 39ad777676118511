"""Setting each method up on one side of a scan."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from napari_hippo.anatomy import Side, Structure
from napari_hippo.errors import HippoError
from napari_hippo.levelset.coupled import CoupledEvolution
from napari_hippo.levelset.evolution import Evolution
from napari_hippo.levelset.mixed import MixedEvolution, seeds
from napari_hippo.levelset.parameters import Parameters
from napari_hippo.levelset.start import edge_gain, prepared_start
from napari_hippo.measure import quality
from napari_hippo.pipeline.segmentation import Segmentation
from napari_hippo.prior.frame import Frame
from napari_hippo.prior.network import predict, sigmoid
from napari_hippo.prior.profile import load_profile, priors_on
from napari_hippo.scan.filters import largest_part, normalised, signed_distance_mm
from napari_hippo.scan.volume import Box, Volume, bounding_box, centroid

#: Room around a drawn start, and around a prior's structures.
_START_MARGIN_MM, _PRIOR_MARGIN_MM = 16.0, 5.0
#: Correlations with the mean hippocampus: a doubtful one, and a worthless one.
_POOR_MATCH, _NO_MATCH = 0.55, 0.3


@dataclass(eq=False)
class Part:
    """One side's evolution, on a box of the scan."""

    side: Side
    box: Box
    evolution: Evolution
    #: Structures that the prior gives outright, and maps that it adds for display.
    companions: dict[Structure, np.ndarray] = field(default_factory=dict)
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def masks(self) -> dict[Structure, np.ndarray]:
        """In the order to paint them: the hippocampus has the last word."""
        own = self.evolution.masks()
        return {**self.companions, **dict(reversed(own.items()))}


@dataclass(frozen=True, eq=False)
class Task:
    segmentation: Segmentation
    side: Side
    parameters: Parameters
    #: The part of the scan that may be used: all of it, or one slice.
    limits: Box
    start: np.ndarray | None
    start_is_mask: bool
    model: Path | None

    @property
    def volume(self) -> Volume:
        return self.segmentation.scan.ras

    @property
    def usable(self) -> Volume:
        return self.volume.crop(self.limits)

    def within_limits(self, box: Box) -> Box:
        box = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(box, self.limits, strict=True))
        if any(part.stop <= part.start for part in box):
            raise HippoError(f"The {self.side} hippocampus lies outside this slice or the scan's field of view.")
        return box

    def box_around_prior(self, likely: Volume) -> Box:
        """The usable voxels around a mask that lies on another grid."""
        return self.within_limits(self.volume.box_around(likely.to_world(np.argwhere(likely.data)), _PRIOR_MARGIN_MM))

    def image(self, box: Box) -> Volume:
        region = self.volume.crop(box)
        if region.data.min() == region.data.max():
            raise HippoError(f"The image is blank where the {self.side} hippocampus should be.")
        return region.with_data(normalised(region.data))

    def frame(self) -> Frame:
        """Where to look: by the head's pose, else at the start, else in the middle of a crop."""
        pose = self.segmentation.head.pose
        frame = Frame.in_head(pose, self.side) if pose else Frame.in_crop(self.usable, self.side)
        if self.start is not None and pose is None:
            return frame.moved_to(self.volume.to_world(centroid(self.start)))
        return frame


def drawn_part(task: Task, restoring: bool) -> Part:
    assert task.start is not None
    box = task.within_limits(bounding_box(task.start, _START_MARGIN_MM / task.volume.spacing_mm))
    image = task.image(box)
    start = task.start[box] if task.start_is_mask else prepared_start(task.start[box], image)
    held = task.segmentation.held(task.side, box)
    part = Part(
        task.side,
        box,
        CoupledEvolution(
            image, start, task.parameters, restoring=restoring, held=held, edge_gain=edge_gain(start, image)
        ),
    )
    if image.flat_axis is None and not task.start_is_mask:
        part.doubts.append(
            f"The {task.side} outline grew from a drawn start with no prior, which in 3D is rough. Check it."
        )
    return part


def auto_part(task: Task) -> Part:
    in_head = task.segmentation.head.pose is not None
    search = not in_head and task.start is None
    frame = task.frame() if in_head else task.frame().snapped_to(task.volume)
    prediction = predict(task.volume, frame, in_head, search=search, model=task.model)
    if prediction.certainty < quality.NO_HIPPOCAMPUS or prediction.probability.sum() < 400:
        raise HippoError(
            f"No {task.side} hippocampus could be made out. Check that the scan is a T1, that it shows the "
            "whole hippocampus, and that the side is right."
        )
    found: dict[Structure, np.ndarray] = {
        name: largest_part((prediction.logits[name] > 0) & prediction.seen) for name in ("hippocampus", "amygdala")
    }
    extent = prediction.frame.place(found["hippocampus"] | found["amygdala"])
    box = task.box_around_prior(extent)
    image = task.image(box)
    logits = {
        name: prediction.frame.place(values.clip(-6, 6)).resampled(image.shape, image.affine, fill=-6).data
        for name, values in prediction.logits.items()
    }
    likely = logits["hippocampus"] > 0
    if not likely.any():
        raise HippoError(f"The {task.side} hippocampus does not cross this slice.")
    likely = largest_part(likely) if image.flat_axis is None else likely
    distance = signed_distance_mm(likely, image.spacing_mm)
    # The contour sets out from the prior's core. Far from that, stray guesses get no say.
    pull = np.where(distance > 3, 4, -logits["hippocampus"].clip(-4, 4))
    start = distance + 0.8
    if task.start is not None and task.start_is_mask:  # Where a user's mask departs from the prior, it wins.
        start = task.start[box]
        pull = np.where(start != likely, np.where(start, -1.5, 1.5), pull)
    evolution = CoupledEvolution(image, start, task.parameters, pull=pull, held=task.segmentation.held(task.side, box))
    companions: dict[Structure, np.ndarray] = {
        "horn": logits["horn"] > 0,
        "amygdala": largest_part(logits["amygdala"] > 0),
    }
    part = Part(task.side, box, evolution, companions, {"prior": sigmoid(logits["hippocampus"])})
    if prediction.certainty < quality.UNSURE:
        part.doubts.append(f"The program is unsure of the {task.side} outline. Check it slice by slice.")
    return part


def mixed_part(task: Task) -> Part:
    profile = load_profile(task.model)
    frame = task.frame()
    task.within_limits(frame.box_in(task.volume))
    affine, correlation = profile.align(task.usable, frame)
    likely = Volume(sum(prior.probability for prior in profile.structures.values()) > 0.05, affine)  # type: ignore[arg-type]
    box = task.box_around_prior(likely)
    image = task.image(box)
    priors = priors_on(profile, affine, image)
    if correlation < _NO_MATCH or not seeds(priors["hippocampus"].probability).any():
        raise HippoError(
            f"Nothing here resembles a {task.side} hippocampus in a T1. Check the side, or draw a start "
            "and use the coupled model."
        )
    start = task.start[box] if task.start is not None and task.start_is_mask else None
    held = task.segmentation.held(task.side, box)
    part = Part(task.side, box, MixedEvolution(image, priors, task.parameters, start=start, held=held))
    if correlation < _POOR_MATCH:
        part.doubts.append(f"The {task.side} side matches the average hippocampus poorly. Check the outline.")
    return part


def shape_part(task: Task) -> Part:
    # Splines and meshes are slow to import, and only this method needs them.
    from napari_hippo.asm.model import load_model, plane_of, shipped_model
    from napari_hippo.asm.placement import poses_from_frame, poses_from_start
    from napari_hippo.asm.search import ShapeSearch
    from napari_hippo.asm.space import ShapeSpace

    plane = plane_of(task.usable)
    model = load_model(task.model) if task.model else shipped_model(plane)
    if model.plane != plane:
        raise HippoError(f"{task.model and task.model.name} is a {model.plane} model, and this needs a {plane} one.")
    if task.start is None:
        box = task.within_limits(task.frame().box_in(task.volume, 6))
    else:
        box = task.within_limits(bounding_box(task.start, 30 / task.volume.spacing_mm))
    space = ShapeSpace(task.image(box), task.side)
    if task.start is None:
        poses = poses_from_frame(space, task.frame())
    else:
        poses = poses_from_start(model, space.points_of(task.start[box]))
    return Part(task.side, box, ShapeSearch(model, space, poses, task.parameters))
