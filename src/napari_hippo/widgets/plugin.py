"""How scans get into napari: the reader, the sample, and the `napari-hippo` window."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari_hippo.errors import HippoError
from napari_hippo.scan.discover import find_scans, holds_scans
from napari_hippo.scan.read import DICOM, ITK, NIFTI, has_extension, is_dicom_source, load_scan, stem_of
from napari_hippo.scan.sample import sample_path
from napari_hippo.widgets.view.layers import scan_arguments

LayerData = list[tuple[Any, ...]]
#: Tells napari that the path was dealt with, and gave no layer.
_NO_LAYERS: LayerData = [(None,)]


def open_panel(viewer: Any) -> Any:
    from napari_hippo.widgets.workspace.dock import PLUGIN

    return viewer.window.add_plugin_dock_widget(PLUGIN, "Segment")[1]


def _with_panel(action: Callable[[Any], object]) -> bool:
    """Act on the current window's panel once napari has added the layers. False if there is no window."""
    import napari

    viewer = napari.current_viewer()
    if viewer is None:
        return False
    from qtpy.QtCore import QTimer

    def act() -> None:
        if napari.current_viewer() is not None:
            panel = open_panel(viewer)
            panel.session.guarded(action)(panel)

    QTimer.singleShot(0, act)
    return True


def _needs_a_choice(path: Path) -> bool:
    """Whether a path is a worklist or a study of several series, which one layer cannot stand for."""
    if path.is_dir() and [entry.path for entry in find_scans([path])] != [path]:
        return True
    from napari_hippo.scan.dicom_series import find_series

    return len(find_series(path)) != 1


def _one_path(given: str | Path | list[str]) -> Path:
    return Path(given if isinstance(given, str | Path) else given[0]).absolute()


def _read(name: str | list[str]) -> LayerData:
    path = _one_path(name)
    if stem_of(path).endswith("_dseg") and _with_panel(lambda panel: panel.segment.open_mask(path)):
        return _NO_LAYERS
    try:
        if is_dicom_source(path) and _needs_a_choice(path) and _with_panel(lambda panel: panel.workspace.open(path)):
            return _NO_LAYERS
        scan = load_scan(path)
    except Exception:
        # The panel meets the same fault and shows it as a message, where napari would show a traceback.
        if _with_panel(lambda panel: panel.workspace.open(path)):
            return _NO_LAYERS
        raise
    _with_panel(lambda panel: panel.workspace.adopt())
    return [(scan.ras.data, scan_arguments(scan), "image")]


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], LayerData] | None:
    return _reader_of(_one_path(path)) if isinstance(path, str | Path) or len(path) == 1 else None


def _reader_of(path: Path) -> Callable[[str | list[str]], LayerData] | None:
    if not path.is_dir():
        return _read if has_extension(path, NIFTI + ITK + DICOM) or path.name.upper() == "DICOMDIR" else None
    if path.suffix == ".zarr":
        return None
    try:
        return _read if holds_scans(path) or (path / "summary.csv").exists() else None
    except (HippoError, OSError):
        return None


def sample_data() -> LayerData:
    return _read(str(sample_path()))


def launch(path: Path | None) -> None:
    import napari

    viewer = napari.Viewer(title="napari-hippo (research use only)")
    open_panel(viewer).workspace.open(path or sample_path())
    napari.run()
