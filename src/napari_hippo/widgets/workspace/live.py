"""The run that the user watches. The GUI thread asks for one frame at a time; only the work lane touches the run."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QObject, QTimer, Signal

from napari_hippo.anatomy import LABELS, Side
from napari_hippo.bench.history import History, Point
from napari_hippo.errors import HippoError
from napari_hippo.pipeline.run import NotFoundError, Run
from napari_hippo.records.steps import Pin, RunStep
from napari_hippo.scan.volume import Box
from napari_hippo.study.case import Case
from napari_hippo.widgets.view.layers import CONTOUR, MASK
from napari_hippo.widgets.workspace.session import Session

MAP_NAMES = {"restored": "Restored image f", "edges": "Edge map g", "prior": "Prior", "gdb": "GDB"}
_FRAME_SECONDS, _ITERATIONS_A_FRAME = 1 / 20, 3


@dataclass(frozen=True, eq=False)
class Picture:
    """One frame of a run."""

    box: Box
    labels: np.ndarray
    maps: dict[str, np.ndarray]
    outlines_mm: dict[Side, np.ndarray]
    iteration: int
    latest: int
    sizes: str
    points: list[Point]
    finished: bool
    converged: bool


@dataclass(eq=False)
class _Running:
    case: Case
    mode: tuple
    history: History | None = None
    #: Whether the case's latest change is this run's result, and whether that is still the run's state.
    applied: bool = False
    current: bool = False
    framed: bool = False
    parameters: dict[str, float] = field(default_factory=dict)

    def keep(self) -> None:
        if self.history is not None and not self.current:
            result = self.history.run.result()
            amending, self.applied, self.current = self.applied, True, True
            self.case.apply(result, amending=amending)


class LiveRun(QObject):
    changed = Signal()
    not_found = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.picture: Picture | None = None
        self.playing = False
        self.shown_maps: set[str] = set()
        self._running: _Running | None = None
        self._asked_at = 0.0
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._advance)
        self._waiting = 0
        self._seeking: int | None = None
        session.about_to_change.connect(self.accept)
        session.brushed.connect(self.abandon)
        session.settings_changed.connect(self._follow_settings)

    @property
    def active(self) -> bool:
        return self._running is not None

    def _picture(self, running: _Running) -> Picture:
        assert running.history is not None
        history, run = running.history, running.history.run
        labels, unit = run.labels(), "mm³" if run.dimensions == 3 else "mm²"
        history.measure(labels)
        counts = {part.side: np.count_nonzero(labels == LABELS[part.side]["hippocampus"]) for part in run.parts}
        sizes = ", ".join(f"{side} {count * run.voxel_size:.0f} {unit}" for side, count in counts.items())
        outlines = {part.side: line for part in run.parts if (line := part.evolution.outline_mm()) is not None}
        maps, converged = (
            run.maps() if self.shown_maps else {},
            all(part.evolution.converged for part in run.parts),
        )
        return Picture(
            run.box,
            labels,
            maps,
            outlines,
            run.iteration,
            history.latest,
            sizes,
            list(history.points),
            run.finished,
            converged,
        )

    def _ask(self, act: Callable[[_Running, History], object]) -> None:
        """Do something to the run in the work lane, then show it."""
        running = self._running
        if running is None:
            raise HippoError("Nothing is running. Press Run first.")

        def work() -> Picture | None:
            if running.history is None:
                return None
            act(running, running.history)
            return self._picture(running)

        self._submit(running, work)

    def _submit(self, running: _Running, work: Callable[[], Picture | None]) -> None:
        def done(picture: Picture | None) -> None:
            self._waiting -= 1
            if running is self._running and picture is not None:
                self._show(running, picture)

        def failed(error: Exception) -> None:
            self._waiting -= 1
            if running is self._running:
                self.abandon()
                self.session.refresh(running.case)
                self.session.complain(error)
                if isinstance(error, NotFoundError):
                    self.not_found.emit()

        self._waiting += 1
        self._asked_at = time.perf_counter()
        self.session.work.submit(work, done, failed)

    def _show(self, running: _Running, picture: Picture) -> None:
        display, self.picture = self.session.display, picture
        for name, title in MAP_NAMES.items():
            if name in self.shown_maps and name in picture.maps:
                style = {"contrast_limits": (0, 1.2 if name == "restored" else 1), "rgb": False}
                if name in ("prior", "gdb"):
                    style |= {"colormap": "cividis", "opacity": 0.6}
                display.show(title, Image, picture.maps[name], picture.box, **style)
            else:
                display.hide(title)
        if running.current:
            self.playing = False
            display.hide(CONTOUR)
            self.session.refresh(running.case)
        else:
            display.hide(MASK)
            display.raise_to_top(display.labels(CONTOUR, picture.labels, picture.box))
            self._frame_once(running)
            if self.playing and not self._waiting:
                self._timer.start(max(1, round(1000 * (self._asked_at + _FRAME_SECONDS - time.perf_counter()))))
        ending = "Converged at" if picture.converged else "Stopped at" if picture.finished else "At"
        self.session.say(f"{ending} iteration {picture.iteration}: {picture.sizes}.")
        self.changed.emit()

    def _frame_once(self, running: _Running) -> None:
        """Bring a result that needed no start into view."""
        assert running.history is not None and self.picture is not None
        if not running.framed and running.history.run.step_record.start is None:
            running.framed = True
            self.session.frame(self.picture.labels, self.picture.box)

    def start(self, step: RunStep) -> None:
        case = self.session.need_case()
        self.accept()
        running = self._running = _Running(case, self.session.settings.mode, parameters=dict(step.parameters))
        self.playing, reference = True, self.session.reference
        self.session.say("Finding the hippocampi..." if step.start is None else "Starting...")

        def work() -> Picture:
            running.history = History(Run(case.segmentation, step), reference)
            return self._picture(running)

        self._submit(running, work)
        self.changed.emit()

    def _advance(self, count: int = _ITERATIONS_A_FRAME, forced: bool = False) -> None:
        def act(running: _Running, history: History) -> None:
            began = time.perf_counter()
            for _ in range(count):
                if (history.run.finished and not forced) or time.perf_counter() - began > _FRAME_SECONDS / 2:
                    break
                running.current = False
                history.step()
            if history.run.finished and not forced:
                running.keep()

        if self.active and (self.playing or forced):
            self._ask(act)

    def pause(self) -> None:
        self.playing = False
        self.changed.emit()

    def _wake(self, running: _Running, history: History) -> None:
        """Apply the sliders, and give a run that has used up its iterations as many again."""
        history.cut_here()
        wanted = history.run.parameters.changed(running.parameters)
        allowance = int(running.parameters.get("iterations", history.run.step_record.parameters["iterations"]))
        if max(part.evolution.iteration for part in history.run.parts) >= wanted.iterations:
            wanted = wanted.changed({"iterations": min(history.run.iteration + max(allowance, 1), 100_000)})
        if wanted != history.run.parameters or history.run.finished:
            history.run.change(wanted.as_dict())
            running.current = False

    def resume(self) -> None:
        self._ask(self._wake)
        self.playing = True
        self.changed.emit()

    def step(self) -> None:
        self.playing = False
        self._ask(self._wake)
        self._advance(1, forced=True)

    def _follow_settings(self) -> None:
        running, settings = self._running, self.session.settings
        if running is None or settings.mode != running.mode:
            return
        values = self.session.parameters.as_dict()
        if values != running.parameters:
            running.parameters = values
            if self.playing or running.current:
                self.resume()

    def seek(self, iteration: int) -> None:
        """Show an earlier iteration. Resuming goes on from there."""

        def act(running: _Running, history: History) -> None:
            if self._seeking == iteration:  # Skip the places that a dragged slider has already left.
                history.go_to(iteration)
                running.current = False

        self.playing, self._seeking = False, iteration
        self._ask(act)

    def reset(self) -> None:
        """Back to the start, with the mask as it was before the run."""

        def act(running: _Running, history: History) -> None:
            history.go_to(0)
            history.cut_here()
            running.current = False
            if running.applied:
                running.applied = False
                running.case.undo()

        self.playing = False
        self._ask(act)
        case = self.session.need_case()
        self.session.work.submit(lambda: None, lambda _: self.session.refresh(case, redraw=False))

    def pin(self, side: Side, point: int, world_mm: Any) -> None:
        def act(running: _Running, history: History) -> None:
            history.cut_here()
            history.run.step_record.pins.append(
                Pin(iteration=history.run.iteration, side=side, point=point, ras_mm=tuple(world_mm))
            )
            running.current = False
            history.step()

        self._ask(act)
        self.playing = True

    def redraw(self) -> None:
        if self.active:
            self._ask(lambda *_: None)

    def abandon(self) -> None:
        """End the run without taking its contour."""
        self._running, self.playing, self.picture = None, False, None
        self._timer.stop()
        self.session.display.hide(CONTOUR, *MAP_NAMES.values())
        self.changed.emit()

    def accept(self) -> None:
        """End the run, and make its contour the mask. A run that has not moved yet leaves the mask alone."""
        running = self._running
        if running is None:
            return
        self.abandon()

        def keep() -> None:
            if running.history is not None and running.history.run.iteration > 0:
                running.keep()

        def failed(error: Exception) -> None:
            self.session.refresh(running.case)
            self.session.complain(error)

        self.session.work.submit(keep, lambda _: self.session.refresh(running.case), failed)
