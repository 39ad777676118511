"""Sliders for the main parameters, with the rest under Advanced."""

from functools import partial
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QGridLayout, QLabel, QWidget
from superqt import QDoubleSlider

from napari_hippo.levelset.parameters import MEANINGS, RANGES
from napari_hippo.widgets.workspace.controls import Fold, column, number_box, quietly
from napari_hippo.widgets.workspace.dock import Dock

_SLIDERS = {"alpha": (-5.0, 5.0), "beta": (0.0, 3.0), "lambda": (0.0, 6.0), "trust": (0.0, 3.0)}
_DECIMALS = {"iterations": 0, "gamma": 4, "tolerance": 4, "mu": 3}
_TITLES = {"blur": "H (blur)", "time_step": "time step"}


class ParameterBox(QWidget):
    def __init__(self, dock: Dock) -> None:
        super().__init__()
        self.session = dock.session
        self.boxes: dict[str, Any] = {}
        self.sliders: dict[str, Any] = {}
        main, advanced = QGridLayout(), QGridLayout()
        for name, meaning in MEANINGS.items():
            change = self.session.guarded(partial(self._change, name))
            label, box = (
                QLabel(_TITLES.get(name, name)),
                number_box(*RANGES[name], 0, _DECIMALS.get(name, 2), meaning),
            )
            label.setToolTip(meaning)
            box.valueChanged.connect(change)
            self.boxes[name] = box
            grid = main if name in _SLIDERS else advanced
            line = grid.rowCount()
            grid.addWidget(label, line, 0)
            grid.addWidget(box, line, 2)
            grid.setVerticalSpacing(2)
            if name in _SLIDERS:
                slider = self.sliders[name] = QDoubleSlider(Qt.Orientation.Horizontal)
                slider.setRange(*_SLIDERS[name])
                slider.setSingleStep(0.05)
                slider.setPageStep(0.5)
                slider.setToolTip(meaning)
                slider.valueChanged.connect(change)
                grid.addWidget(slider, line, 1)
        main.setColumnStretch(1, 1)
        defaults = dock.ui.button(
            "Defaults", lambda: self.session.configure(parameters={}), "This method's own values."
        )
        self.advanced = Fold("Advanced", advanced, defaults)
        self.setLayout(column(main, self.advanced))
        self.session.settings_changed.connect(self._fill)
        self._fill()

    def _change(self, name: str, value: float) -> None:
        self.session.configure(
            parameters=self.session.settings.parameters | {name: round(value, _DECIMALS.get(name, 2))}
        )

    def _fill(self) -> None:
        method = self.session.settings.method
        unused = {"drlse": ("beta", "blur", "trust"), "coupled": ("trust",), "mixed": ("beta", "blur")}.get(method, ())
        for name, value in self.session.parameters.as_dict().items():
            for control in (self.boxes[name], self.sliders.get(name)):
                if control is not None:
                    quietly(control, "setValue", value)
                    control.setEnabled(name == "iterations" if method == "asm" else name not in unused)
