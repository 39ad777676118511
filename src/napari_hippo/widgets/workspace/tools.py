"""What the mouse does on the canvas: drawing a start, correcting, and whatever other widgets add."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal
from skimage.draw import polygon2mask

from napari_hippo.anatomy import LABELS
from napari_hippo.errors import HippoError
from napari_hippo.levelset.start import line_voxels
from napari_hippo.pipeline.correct import correct, nearest_side
from napari_hippo.prior.locate import holds_head
from napari_hippo.records.steps import ClickStep, PackedArray, RunStep
from napari_hippo.study.case import Case
from napari_hippo.widgets.view.layers import MASK, SCAN, START
from napari_hippo.widgets.workspace.live import LiveRun
from napari_hippo.widgets.workspace.session import Session

#: Gets the voxel positions of a gesture so far, and whether the button has been released.
Gesture = Callable[[list[np.ndarray], bool], object]
_START_COLOURS = {1: "#F0E442"}
_BRUSH_MM, _CLICK_PIXELS = 3.0, 4


class Tools(QObject):
    changed = Signal()

    def __init__(self, session: Session, live: LiveRun) -> None:
        super().__init__()
        self.session, self.live, self.tool = session, live, "look"
        #: The user's own model for each method.
        self.models: dict[str, str] = {}
        self._clicks: list[np.ndarray] = []
        #: Tools that take clicks leave dragging to napari's panning.
        self._on_click: dict[str, Callable[[np.ndarray], object]] = {
            "look": session.display.go_to,
            "clicks": self._add_click,
            "polygon": self._add_click,
            "place": self._find_here,
        }
        self.gestures: dict[str, Gesture] = {
            "add": partial(self._correct, True),
            "remove": partial(self._correct, False),
        }
        session.viewer.mouse_drag_callbacks.append(self._on_mouse)
        session.case_opened.connect(self._on_case)
        session.side_changed.connect(self._on_side)
        session.brushed.connect(lambda: session.configure(from_mask=True))
        live.not_found.connect(lambda: self.choose("place"))

    def close(self) -> None:
        self.session.viewer.mouse_drag_callbacks.remove(self._on_mouse)
        if (layer := self.session.display.get(SCAN)) is not None:
            layer.mouse_pan = True

    def _on_case(self) -> None:
        self._clicks = []
        if self.session.case is not None:
            self.choose(self.tool if self.tool in ("add", "remove", "annotate") else "look")

    def _on_side(self) -> None:
        if self.tool == "paint" and self.session.side and (mask := self.session.display.get(MASK)) is not None:
            mask.selected_label = LABELS[self.session.side]["hippocampus"]

    def choose(self, tool: str) -> None:
        session = self.session
        try:
            case = session.need_case()
            if tool == "paint" and session.side is None:
                raise HippoError("Pick the side to paint first.")
            if session.display.get(SCAN) is None:
                session.display.show_scan(case.scan)
                session.show_mask()
            layer = session.display.get(SCAN)
            if tool in ("paint", "erase"):
                self.live.accept()
                layer = session.show_mask()
                session.display.hide(START)
            elif tool == "stroke":
                layer = self._start_layer()
            if tool in ("paint", "erase", "stroke"):
                layer.brush_size = max(1, round(_BRUSH_MM / case.scan.ras.spacing_mm.min()))
                layer.mode = "erase" if tool == "erase" else "paint"
            else:
                layer.mouse_pan = tool not in self.gestures
            session.viewer.layers.selection.active = layer
            self.tool, self._clicks = tool, []
            self._on_side()
        finally:
            self.changed.emit()

    def _on_mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        display, tool = self.session.display, self.tool
        active = viewer.layers.selection.active
        napari_tool = active is not None and str(active.mode) != "pan_zoom"
        if display.volume is None or event.button != 1 or viewer.dims.ndisplay != 2 or napari_tool:
            return
        gesture = self.session.guarded(self.gestures[tool]) if tool in self.gestures else lambda *_: None
        path, first_pixel, dragged = [], np.array(event.pos), False
        while True:
            voxel = display.to_voxel(event.position)
            voxel[display.axis] = display.voxel[display.axis]
            path.append(voxel)
            dragged |= np.abs(event.pos - first_pixel).max() > _CLICK_PIXELS
            gesture(path if dragged else path[:1], event.type == "mouse_release")
            if event.type == "mouse_release":
                break
            yield
        if not dragged and tool in self._on_click and len(self._inside(path[:1])):
            self.session.guarded(self._on_click[tool])(path[0])

    def _inside(self, points: Any) -> np.ndarray:
        assert self.session.display.volume is not None
        voxels = np.rint(points).astype(int)
        return voxels[((voxels >= 0) & (voxels < self.session.display.volume.shape)).all(1)]

    def _start_layer(self) -> Any:
        display = self.session.display
        if (layer := display.get(START)) is None:
            layer = display.labels(
                START, np.zeros(self.session.need_case().scan.ras.shape, np.uint8), colours=_START_COLOURS
            )
            layer.opacity = 0.8
            layer.events.paint.connect(self._start_changed)
        layer.visible = True
        return layer

    def clear_start(self) -> None:
        self._clicks = []
        if (layer := self.session.display.get(START)) is not None:
            layer.data[...] = 0
            layer.refresh()

    def draw_line(self, points: list[np.ndarray]) -> None:
        layer = self._start_layer()
        layer.data[tuple(self._inside(line_voxels(np.array(points))).T)] = 1
        layer.refresh()
        self._start_changed()

    def _add_click(self, voxel: np.ndarray) -> None:
        axis, data = self.session.display.axis, self._start_layer().data
        if self.tool == "polygon":
            self._clicks = [click for click in self._clicks if click[axis] == voxel[axis]]
        self._clicks.append(voxel)
        if self.tool == "polygon":
            plane = data[(slice(None),) * axis + (int(voxel[axis]),)]
            plane[...] = polygon2mask(plane.shape, np.delete(self._clicks, axis, axis=1))
        self.draw_line(self._clicks)

    def _start_changed(self, _: object = None) -> None:
        session, case = self.session, self.session.need_case()
        session.configure(from_mask=False, method=session.settings.method.replace("auto", "coupled"))
        start, picked = self._start_layer().data.copy(), session.side

        def warn(side: Any) -> None:
            if side and picked and side != picked:
                session.say(f"This start lies on the patient's {side}, but {picked} is picked.", True)

        session.figures.submit(lambda: start.any() and case.segmentation.head.side_of(np.argwhere(start)), warn)

    def request(self) -> RunStep:
        """The run that the settings, the side and the start ask for."""
        session, display = self.session, self.session.display
        case, settings, start = session.need_case(), session.settings, None
        if settings.from_mask:
            sides = [session.side] if session.side else case.segmentation.sides
            labels = case.segmentation.labels
            start = labels * np.isin(labels, [LABELS[side]["hippocampus"] for side in sides])
            if not start.any():
                raise HippoError(f"There is no {session.side or 'hippocampus'} mask to evolve from. Draw a start.")
        elif (layer := display.get(START)) is not None and layer.data.any():
            start = layer.data > 0
        elif settings.method in ("coupled", "drlse"):
            raise HippoError("The start is empty. Click along the hippocampus, or draw a stroke or a polygon in it.")
        return RunStep(
            method=settings.method,
            side=session.side,
            parameters=session.parameters.as_dict(),
            start=None if start is None else PackedArray.of(start),
            start_is_mask=settings.from_mask,
            slice=(display.axis, int(display.voxel[display.axis])) if settings.one_slice else None,
            model=self.models.get(settings.method),
        )

    def run(self, step: RunStep | None = None) -> None:
        self.live.start(step or self.request())
        self._clicks = []
        self.session.display.hide(START)

    def find_both(self, start: PackedArray | None = None) -> None:
        session = self.session
        case = session.need_case()
        self.live.accept()
        session.configure(method="auto", one_slice=False, from_mask=False)
        side = None if holds_head(case.scan.ras) and start is None else session.side
        self.run(
            RunStep(side=side, start=start, parameters=session.parameters.as_dict(), model=self.models.get("auto"))
        )

    def _find_here(self, voxel: np.ndarray) -> None:
        if self.session.side is None:
            raise HippoError("Pick the side first, then click on that hippocampus.")
        start = np.zeros(self.session.need_case().scan.ras.shape, bool)
        start[tuple(np.rint(voxel).astype(int))] = True
        self.find_both(PackedArray.of(start))

    def _correct(self, inside: bool, path: list[np.ndarray], ended: bool) -> None:
        voxels, picked = np.unique(self._inside(line_voxels(np.array(path))), axis=0), self.session.side

        def edit(case: Case) -> None:
            segmentation = case.segmentation
            side = nearest_side(segmentation, voxels[0]) or segmentation.head.side_of(voxels) or picked
            if side is None:
                raise HippoError("Pick the side that this click belongs to.")
            case.apply(correct(segmentation, ClickStep(side=side, inside=inside, voxels=voxels.tolist())))

        if ended and len(voxels):
            self.session.change(edit)
