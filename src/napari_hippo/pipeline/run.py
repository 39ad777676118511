"""One run of a method on a scan: both sides in step, with a record that can repeat it."""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from napari_hippo.anatomy import LABELS, SIDES, Side, other_side
from napari_hippo.errors import HippoError
from napari_hippo.levelset.coupled import CoupledEvolution
from napari_hippo.levelset.front import substeps
from napari_hippo.levelset.mixed import MixedEvolution
from napari_hippo.levelset.parameters import Method, Parameters, default_parameters
from napari_hippo.measure.quality import why_not_found
from napari_hippo.pipeline.parts import Part, Task, auto_part, drawn_part, mixed_part, shape_part
from napari_hippo.pipeline.segmentation import Segmentation
from napari_hippo.records.steps import RunStep
from napari_hippo.scan.volume import Box, Volume


class NotFoundError(HippoError):
    """The head's pose could not be found. A click on the hippocampus can stand in for it."""


def possible_method(method: Method, volume: Volume) -> Method:
    """The network needs a volume. On a single slice the population prior takes its place."""
    return "mixed" if method == "auto" and volume.flat_axis is not None else method


def _limits(segmentation: Segmentation, step: RunStep) -> Box:
    volume = segmentation.scan.ras
    if step.slice is None:
        return tuple(slice(0, n) for n in volume.shape)
    axis, index = step.slice
    if volume.flat_axis not in (None, axis) or not 0 <= index < volume.shape[axis]:
        raise HippoError("The scan has no such slice. Show the plane that it lies in.")
    return volume.slice_box(axis, index)


def _sides_of_start(segmentation: Segmentation, start: np.ndarray, side: Side | None) -> dict[Side, np.ndarray]:
    """Which side each part of a start belongs to. In a whole head, anatomy overrules what was picked."""
    head, voxels = segmentation.head, np.argwhere(start)
    leftness = head.leftness_mm(voxels)
    if leftness is not None and (head.pose is not None or side is None):
        halves: dict[Side, np.ndarray] = {"left": voxels[leftness > 0], "right": voxels[leftness <= 0]}
        chosen = [side] if side and len(halves[side]) else [s for s in SIDES if len(halves[s])]
        starts = {s: np.zeros(start.shape, bool) for s in chosen}
        for s, mask in starts.items():
            mask[tuple(halves[s].T)] = True
        return starts
    if side is not None:
        return {side: start > 0}
    labelled = {s: start == LABELS[s]["hippocampus"] for s in SIDES}
    if not any(mask.any() for mask in labelled.values()):
        raise HippoError("This scan does not show which side the start is on. Say which (--side left or right).")
    return {s: mask for s, mask in labelled.items() if mask.any()}


def _starts(segmentation: Segmentation, step: RunStep, limits: Box) -> Mapping[Side, np.ndarray | None]:
    volume, head = segmentation.scan.ras, segmentation.head
    if step.start is not None:
        start = np.zeros(volume.shape, np.uint8)
        start[limits] = step.start.unpacked(volume.shape)[limits]
        if not start.any():
            where = " on this slice" if step.slice else ""
            raise HippoError(f"The start is empty{where}. Mark some of the hippocampus first.")
        return _sides_of_start(segmentation, start, step.side)
    if step.method in ("coupled", "drlse"):
        raise HippoError(f"The {step.method} method needs a start inside the hippocampus (--init).")
    if head.attempt is not None and head.pose is None and (step.side is None or volume.extent_mm.min() > 120):
        raise NotFoundError(why_not_found(head.attempt))
    if head.pose is None and volume.flat_axis is not None and volume.extent_mm.max() > 110:
        raise NotFoundError("One slice of a whole head is too little to search. Mark the hippocampus (--init).")
    if head.pose is None and step.side is None:
        raise HippoError(
            "This is a crop or a slice, not a whole head, so its side cannot be found. "
            "Say which hippocampus it holds (--side left or right)."
        )
    return dict.fromkeys([step.side] if step.side else SIDES)


def _part(method: Method, task: Task) -> Part | HippoError:
    try:
        if method in ("coupled", "drlse"):
            return drawn_part(task, restoring=method == "coupled")
        if method == "asm":
            return shape_part(task)
        return mixed_part(task) if method == "mixed" else auto_part(task)
    except HippoError as error:
        return error


class Run:
    """Making one does the slow part: finding and predicting. Stepping it is quick."""

    def __init__(self, segmentation: Segmentation, step: RunStep) -> None:
        step = step.model_copy(update={"method": possible_method(step.method, segmentation.scan.ras)})
        self.before, self._limits = segmentation, _limits(segmentation, step)
        usable = segmentation.scan.ras.crop(self._limits)
        self.dimensions = 3 if usable.flat_axis is None else 2
        #: In mm3, or mm2 on a slice.
        self.voxel_size = usable.voxel_mm3 if usable.flat_axis is None else usable.pixel_mm2(usable.flat_axis)
        self.parameters = default_parameters(step.method, self.dimensions, step.start_is_mask).changed(step.parameters)
        self.step_record = step.model_copy(update={"parameters": self.parameters.as_dict()}, deep=True)
        self.iteration = 0
        model = Path(step.model) if step.model else None
        tasks = [
            Task(segmentation, side, self.parameters, self._limits, start, step.start_is_mask, model)
            for side, start in _starts(segmentation, step, self._limits).items()
        ]
        with ThreadPoolExecutor(2) as pool:
            outcomes = list(pool.map(lambda task: _part(step.method, task), tasks))
        self.parts = [outcome for outcome in outcomes if isinstance(outcome, Part)]
        if not self.parts:
            raise HippoError(" ".join(dict.fromkeys(map(str, outcomes))))
        self._missed = {t.side: [str(o)] for t, o in zip(tasks, outcomes, strict=True) if not isinstance(o, Part)}
        for task, outcome in zip(tasks, outcomes, strict=True):
            if isinstance(outcome, Part) and step.side and task.start is not None:
                seen = segmentation.head.side_of(np.argwhere(task.start))
                if other_side(step.side) in (seen, outcome.side):
                    outcome.doubts.append(
                        f"The start lies on the patient's {other_side(step.side)}, but {step.side} was picked. "
                        f"It is labelled {outcome.side}."
                    )

    @property
    def finished(self) -> bool:
        return all(part.evolution.finished for part in self.parts)

    def _use(self, parameters: Parameters) -> None:
        self.parameters = parameters
        for part in self.parts:
            part.evolution.parameters, part.evolution.converged = parameters, False

    def change(self, changes: Mapping[str, Any]) -> None:
        """Change parameters from the next iteration on. A contour that had settled moves again."""
        parameters = self.parameters.changed(changes)
        for part in self.parts:
            if isinstance(part.evolution, CoupledEvolution | MixedEvolution):
                substeps(parameters, part.evolution.lattice)
        self._use(parameters)
        self.step_record.changes[self.iteration] = parameters.as_dict()

    def rewound_to(self, iteration: int) -> None:
        """Note that the parts have been put back to an earlier iteration."""
        self.iteration = iteration
        earlier = [at for at in self.step_record.changes if at < iteration]
        values = self.step_record.changes[max(earlier)] if earlier else self.step_record.parameters
        self.parameters = self.parameters.changed(values)
        for part in self.parts:
            part.evolution.parameters = self.parameters

    def step(self) -> None:
        """One iteration of each side that is still moving, or of all if none is."""
        if self.iteration in self.step_record.changes:
            self._use(self.parameters.changed(self.step_record.changes[self.iteration]))
        for pin in self.step_record.pins:
            for part in self.parts:
                if (pin.iteration, pin.side) == (self.iteration, part.side):
                    part.evolution.pin(pin.point, np.array(pin.ras_mm))
        moving = [part for part in self.parts if not part.evolution.finished] or self.parts
        for part in moving:
            part.evolution.step()
        self.iteration += 1

    def states(self) -> Iterator["Run"]:
        """Step to the end, or to where the record stopped, yielding this object after each iteration."""
        stop = self.step_record.stopped_at
        while not self.finished if stop is None else self.iteration < stop:
            self.step()
            yield self

    @property
    def box(self) -> Box:
        """The box that holds every side's region."""
        axes = zip(*(part.box for part in self.parts), strict=True)
        return tuple(slice(min(s.start for s in axis), max(s.stop for s in axis)) for axis in axes)

    def _place(self, part: Part) -> Box:
        return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(part.box, self.box, strict=True))

    def labels(self) -> np.ndarray:
        """The contours as they stand, within `box`."""
        labels = np.zeros(self.before.labels[self.box].shape, np.uint8)
        for part in self.parts:
            for structure, mask in part.masks().items():
                labels[self._place(part)][mask] = LABELS[part.side][structure]
        return labels

    def maps(self) -> dict[str, np.ndarray]:
        """Each method's images, within `box`."""
        maps: dict[str, np.ndarray] = {}
        for part in self.parts:
            for name, values in (part.evolution.maps() | part.maps).items():
                maps.setdefault(name, np.zeros(self.before.labels[self.box].shape, np.float32))
                maps[name][self._place(part)] = values
        return maps

    def _leaked(self, part: Part) -> bool:
        mask, shape = part.evolution.masks()["hippocampus"], self.before.labels.shape
        return any(
            mask.take(end, axis).any()
            for axis, extent in enumerate(part.box)
            for end, cut in ((0, extent.start > 0), (-1, extent.stop < shape[axis]))
            if cut and mask.shape[axis] > 1
        )

    def result(self) -> Segmentation:
        """The segmentation with the contours as they stand. What the run did not cover is kept."""
        labels, doubts = self.before.labels.copy(), dict(self._missed)
        covered = labels[self._limits]
        for part in self.parts:
            for structure in part.masks():
                covered[covered == LABELS[part.side][structure]] = 0
        new = self.labels()
        np.copyto(labels[self.box], new, where=new > 0)
        for part in self.parts:
            value = LABELS[part.side]["hippocampus"]
            if not (new == value).any():
                raise HippoError(f"The {part.side} contour is empty. Lower alpha, or place the start again.")
            for voxel, inside in self.before.constraints(part.side).items():
                if inside or labels[voxel] == value:
                    labels[voxel] = value * inside
            leak = [f"The {part.side} contour leaked to the edge of its region."] if self._leaked(part) else []
            poor = [f"The image around the {part.side} outline is unlike a hippocampus. Check it."]
            doubts[part.side] = part.doubts + leak + poor * part.evolution.fits_poorly()
        record = self.step_record.model_copy(update={"stopped_at": self.iteration}, deep=True)
        record.forget_from(self.iteration)
        return self.before.after(record, labels, doubts)


def run_to_end(segmentation: Segmentation, step: RunStep) -> Segmentation:
    run = Run(segmentation, step)
    for _ in run.states():
        pass
    return run.result()
