"""What the dock widgets of one viewer share: the worklist, the open case and the threads that work on it."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_hippo.anatomy import HIPPOCAMPI, PLANES, Side
from napari_hippo.errors import HippoError
from napari_hippo.export.contours import shapes_of
from napari_hippo.levelset.parameters import Parameters
from napari_hippo.pipeline.methods import METHODS, method_named
from napari_hippo.pipeline.methods.description import Method, Setting
from napari_hippo.records.report import Source
from napari_hippo.records.steps import EditStep, PackedArray
from napari_hippo.scan.scan import Scan
from napari_hippo.scan.volume import Box, centroid
from napari_hippo.study.case import Case, Settings
from napari_hippo.study.worklist import Item, Worklist
from napari_hippo.widgets.view.layers import MASK, SCAN, SCAN_KEY, Display
from napari_hippo.widgets.view.outlines import Outlines, meshes_of
from napari_hippo.widgets.workspace.lanes import Lane, message_of


def _warm_up() -> None:
    for method in map(method_named, METHODS):
        if method.warm_up is not None:
            method.warm_up()


class Session(QObject):
    #: Text, and whether it is a problem.
    said = Signal(str, bool)
    list_changed = Signal()
    case_opened = Signal()
    #: Before anything but the live run changes the case.
    about_to_change = Signal()
    mask_changed = Signal()
    brushed = Signal()
    assessed = Signal()
    settings_changed = Signal()
    side_changed = Signal()
    entered_3d = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.viewer, self.display = viewer, Display(viewer)
        self.outlines = Outlines(self.display)
        #: Whether a run draws the outlines, and whether the mask's voxels are shown, as a brush needs.
        self.run_in_view = self.filled = False
        #: The case is only ever changed in `work`. `figures` measures and draws, `ahead` prepares the next
        #: scan, `files` exports, and `bench` does long research jobs.
        self.lanes = self.work, self.figures, self.ahead, self.files, self.bench = [
            Lane(self.complain) for _ in range(5)
        ]
        self.worklist: Worklist | None = None
        self.item: Item | None = None
        self.case: Case | None = None
        #: Never preset, since a crop labelled with an unnoticed default would be a swapped side.
        self.side: Side | None = None
        self.settings = Settings()
        #: A boolean mask to compare with, on the scan's grid.
        self.reference: np.ndarray | None = None
        self._tuned: dict[tuple, dict[str, float]] = {}
        self._wanted: Item | None = None
        viewer.dims.events.ndisplay.connect(self._on_dimensions)
        self.ahead.submit(_warm_up)

    def close(self) -> None:
        self.about_to_change.emit()
        for lane in self.lanes:
            lane.close(finish=lane in (self.work, self.files))
        if (mask := self.display.get(MASK)) is not None:
            mask.events.paint.disconnect(self._on_paint)
            mask.visible = True  # The outlines go with the panel.
        self.viewer.dims.events.ndisplay.disconnect(self._on_dimensions)
        self.outlines.close()
        self.display.close()

    @property
    def busy(self) -> bool:
        return any(lane.pending for lane in (self.work, self.figures, self.files, self.bench))

    def say(self, text: str, problem: bool = False) -> None:
        self.said.emit(text, problem)

    def complain(self, error: Exception) -> None:
        self.say(message_of(error), True)

    def guarded(self, action: Callable[..., object]) -> Callable[..., None]:
        """`action`, with any error shown as a message."""

        def call(*arguments: Any) -> None:
            try:
                action(*arguments)
            except Exception as error:
                self.complain(error)

        return call

    def need_case(self) -> Case:
        if self.case is None:
            raise HippoError("Open a scan first.")
        if self._wanted is not self.item:
            raise HippoError("The next scan is still opening.")
        return self.case

    def open_scan(self, source: Source, scan: Scan | None = None) -> None:
        self.open_worklist(Worklist.of_scan(source), scan)

    def open_worklist(self, worklist: Worklist, scan: Scan | None = None) -> None:
        if worklist.automatic:
            self.worklist = worklist
        self._open(worklist, worklist.current, scan)

    def open_item(self, item: Item) -> None:
        assert self.worklist is not None
        self._open(self.worklist, item)

    def step_item(self, offset: int) -> None:
        if self.worklist is None:
            raise HippoError("Open a folder first.")
        here = self._wanted if self._wanted in self.worklist.items else self.worklist.current
        assert here is not None
        if (item := self.worklist.neighbour(here, offset)) is None:
            self.say(f"This is the {'last' if offset > 0 else 'first'} scan of the list.")
        else:
            self.open_item(item)

    def _open(self, worklist: Worklist, item: Item, scan: Scan | None = None) -> None:
        self.about_to_change.emit()
        self._wanted = item
        self.say(f"Opening {item.name}...")

        def load() -> Case | None:
            if self._wanted is not item:
                return None
            with suppress(HippoError):  # A folder that cannot be written is reported when work is saved.
                worklist.remember(current=item.name)
            return worklist.case(item, scan)

        def failed(error: Exception) -> None:
            if self._wanted is item:
                if worklist.automatic:  # Showing the last patient under this row would invite a mix-up.
                    self._show(worklist, item, None)
                else:
                    self._wanted = self.item
                self.complain(error)

        def loaded(case: Case | None) -> None:
            if self._wanted is item and case is not None:
                self._show(worklist, item, case)

        self.work.submit(load, loaded, failed)

    def _show(self, worklist: Worklist, item: Item, case: Case | None) -> None:
        self.worklist, self.item, self.case, self.side, self.reference = worklist, item, case, None, None
        following = worklist.neighbour(item, 1)
        worklist.keep_only([item, following])
        self.outlines.clear()
        if case is None:
            self.display.clear()
        else:
            volume = case.scan.ras
            self.display.show_scan(case.scan)
            self.show_mask()
            self.display.set_plane(PLANES[1 if volume.flat_axis is None else volume.flat_axis])
            self.viewer.reset_view()
            self.display.go_to(np.array(volume.shape) // 2)
            self.settings = case.settings = case.settings if case.resumed else Settings()
            self._tuned.clear()
            problems = " ".join([item.problem, *case.scan.warnings]).strip()
            self.say(problems or f"{item.name}: {'resumed' if case.resumed else 'open'}.", bool(problems))
            self.frame(case.segmentation.labels)
        for signal in (self.case_opened, self.list_changed, self.side_changed, self.settings_changed):
            signal.emit()
        self._reassess()
        if following is not None:

            def prepare() -> None:
                if self._wanted in (item, following):  # The user may have skipped far ahead since.
                    worklist.case(following)

            self.ahead.submit(prepare, lambda _: self.list_changed.emit(), lambda _: self.list_changed.emit())

    def show_mask(self) -> Any:
        assert self.case is not None
        visible = self.filled and not self.outlines.in_3d
        layer = self.display.labels(MASK, self.case.segmentation.labels.copy(), visible=visible)
        layer.metadata[SCAN_KEY] = None
        self.display.raise_to_top(layer)
        layer.events.paint.connect(self._on_paint)
        self.draw_mask()
        return layer

    def draw_mask(self) -> None:
        """The mask's outlines, or in 3D its surfaces."""
        if self.case is None or self.run_in_view:
            return
        shapes = shapes_of(self.case.segmentation.labels)
        self.outlines.show_resting(shapes)
        if self.outlines.in_3d:
            self._draw_surfaces(aim=False)

    def _draw_surfaces(self, aim: bool) -> None:
        shapes, moving = self.outlines.resting, self.outlines.moving

        def show(meshes: dict[int, Any]) -> None:
            if self.outlines.resting is shapes and self.outlines.in_3d:
                self.outlines.show_surfaces(meshes)
                if aim and meshes:
                    self.display.look_from_the_front(np.vstack([vertices for vertices, _ in meshes.values()]))

        self.figures.submit(lambda: meshes_of([*shapes, *moving]), show)

    def show_in_3d(self) -> None:
        self.need_case()
        if not (self.outlines.resting or self.outlines.moving or self.outlines.start):
            raise HippoError("There is nothing to show in 3D yet. Find the hippocampi, or draw a start.")
        self.display.enter_3d()
        self.say("Orange is the left hippocampus, blue the right. Drag to turn them.")

    def _on_dimensions(self, _: Any) -> None:
        if self.case is None:
            return
        if self.outlines.in_3d:
            self.display.hide(SCAN, MASK)
            self.display.look_from_the_front(self.display.voxel[None])
            self._draw_surfaces(aim=True)
            self.entered_3d.emit()
        elif (layer := self.display.get(SCAN)) is not None:
            layer.visible = True
            self.show_mask()

    def _on_paint(self, event: Any) -> None:
        if self.case is None or self._wanted is not self.item:
            return
        labels = np.array(event.source.data, np.uint8)

        def record(case: Case) -> None:
            case.apply(case.segmentation.after(EditStep(labels=PackedArray.of(labels)), labels))

        self.brushed.emit()
        self.change(record, redraw=False)

    def change(
        self, edit: Callable[[Case], object], done: Callable[[Any], object] | None = None, redraw: bool = True
    ) -> None:
        """Run `edit` on the case off the GUI thread, then bring the window up to date."""
        case = self.need_case()
        self.about_to_change.emit()

        def failed(error: Exception) -> None:
            self.refresh(case)  # A change that could not be saved still stands.
            self.complain(error)

        def finished(result: Any) -> None:
            self.refresh(case, redraw)
            if done is not None:
                done(result)

        self.work.submit(lambda: edit(case), finished, failed)

    def refresh(self, case: Case, redraw: bool = True) -> None:
        if case is self.case:
            self.show_mask() if redraw else self.draw_mask()
            self.mask_changed.emit()
            self._reassess()

    def _reassess(self) -> None:
        case, item = self.case, self.item

        def done(_: object) -> None:
            if case and item and case.assessment and case.segmentation.steps:
                item.report = case.assessment.report
            self.assessed.emit()
            self.list_changed.emit()

        def failed(error: Exception) -> None:
            done(None)
            self.complain(error)

        self.assessed.emit()  # Outdated figures disappear at once.
        if case is not None:
            self.figures.submit(case.assess, done, failed)

    def set_side(self, side: Side | None) -> None:
        self.side = side
        self.side_changed.emit()

    def jump_to(self, side: Side) -> None:
        mask = self.need_case().segmentation.mask(side)
        self.set_side(side)
        if mask.any():
            self.display.go_to(centroid(mask), centre=True)

    def frame(self, labels: np.ndarray, box: Box | None = None) -> None:
        """Bring the hippocampi of some labels into view. With both, the crosshair goes to the right one."""
        corner = [part.start for part in box] if box else 0
        centres = [centroid(mask) + corner for value in HIPPOCAMPI if (mask := labels == value).any()]
        if len(centres) == 2:
            self.display.go_to(np.mean(centres, axis=0), centre=True, across_mm=150)
            self.set_side(self.side or "right")
        if centres:
            self.display.go_to(centres[-1])

    @property
    def method(self) -> Method:
        return method_named(self.settings.method)

    @property
    def setting(self) -> Setting:
        flat = self.settings.one_slice or (self.case is not None and self.case.scan.ras.flat_axis is not None)
        return Setting(2 if flat else 3, self.settings.start)

    @property
    def parameters(self) -> Parameters:
        return self.method.parameters(self.setting, self.settings.parameters)

    def configure(self, **changes: Any) -> None:
        """Change the settings. Each mode has its own parameters, and finds them again as it left them."""
        self._tuned[self.settings.mode] = self.settings.parameters
        changes.setdefault("parameters", self._tuned.get(self.settings.model_copy(update=changes).mode, {}))
        settings = self.settings = self.settings.model_copy(update=changes)
        self.settings_changed.emit()
        if (case := self.case) is not None:
            case.settings = settings
            self.work.submit(lambda: case.save() if case.settings is settings and case.segmentation.steps else None)
