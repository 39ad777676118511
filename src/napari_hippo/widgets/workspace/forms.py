"""magicgui widgets for the fields of a pydantic model, which already knows their types, limits and meanings."""

from typing import Any

from magicgui.widgets import Container, create_widget
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from qtpy.QtWidgets import QAbstractSpinBox

_LIMITS = {"ge": "min", "le": "max"}


def field_widget(name: str, field: FieldInfo) -> Any:
    options: dict[str, Any] = {"tooltip": field.description}
    for rule in field.metadata:
        options |= {option: getattr(rule, limit) for limit, option in _LIMITS.items() if hasattr(rule, limit)}
    if isinstance(extra := field.json_schema_extra, dict) and "step" in extra:
        options["step"] = extra["step"]
    name = field.alias or name
    label = field.title or name.replace("_", " ")
    widget = create_widget(field.default, field.annotation, name, label=label, options=options)
    if isinstance(box := widget.native, QAbstractSpinBox):
        box.setKeyboardTracking(False)
        box.editingFinished.connect(box.clearFocus)  # Gives the single-key shortcuts back.
    return widget


def field_widgets(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field_widget(name, field) for name, field in model.model_fields.items()}


def compact(widgets: list[Any], layout: str = "vertical", labels: bool = True) -> Any:
    container = Container(widgets=widgets, layout=layout, labels=labels)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(3)
    return container
