"""The `napari-hippo` command. Each command imports what it needs only when it runs."""

import gc
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from napari_hippo._version import __version__
from napari_hippo.cli import bench, segment, startup, train
from napari_hippo.cli.common import FAILED, fail
from napari_hippo.errors import HippoError

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


def _open_viewer(path: Path | None) -> None:
    if sys.platform not in ("win32", "darwin") and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        raise HippoError("There is no display to open the viewer on. 'napari-hippo segment' works without one.")
    try:
        import qtpy  # noqa: F401
    except ImportError:
        raise HippoError("The viewer needs Qt. Install the 'pyqt' or 'pyside' extra: pip install '.[pyqt]'") from None
    from napari_hippo.widgets.plugin import launch

    launch(path)


@app.callback(invoke_without_command=True)
def root(context: typer.Context, version: Annotated[bool, typer.Option("--version")] = False) -> None:
    """Hippocampus segmentation in MRI. Research use only; not a medical device.

    With no command, opens the viewer on the sample scan.
    """
    if version:
        typer.echo(__version__)
        raise typer.Exit
    if context.invoked_subcommand is None:
        _open_viewer(None)


@app.command()
def view(path: Annotated[Path, typer.Argument(exists=True)]) -> None:
    """Open a scan, or a folder of scans or results as a worklist."""
    _open_viewer(path)


for command in (segment.segment, segment.grade, segment.repeat, segment.change, bench.evaluate, bench.tune):
    app.command()(command)
app.add_typer(train.app, name="train")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # A legacy console cannot print every file name.
    try:
        app(prog_name="napari-hippo")
    except HippoError as error:
        fail(str(error), FAILED)
    except Exception as error:
        if os.environ.get("NAPARI_HIPPO_DEBUG"):
            raise
        fail(
            f"An unexpected error occurred ({type(error).__name__}: {error}). NAPARI_HIPPO_DEBUG=1 shows where.", FAILED
        )


def script() -> None:
    """`main`, as a process of its own."""
    startup.tune_interpreter()
    if sys.argv[1:2] in (["segment"], ["grade"], ["change"]):
        startup.import_leanly()
    try:
        main()
    finally:
        gc.freeze()
