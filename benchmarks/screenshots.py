"""Remakes the pictures in docs/images from mricron-data's ch2. Needs a display and pdftoppm."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from common import ROOT
from PIL import Image, ImageQt

sys.path.insert(0, str(ROOT / "tests"))
from window import Window

IMAGES = ROOT / "docs" / "images"
SCAN = Path("/usr/share/mricron/templates/ch2.nii.gz")
_CLICK, _SAGITTAL_CLICKS = (-26, -14, -19), [(-27, -11, -21), (-27, -24, -12), (-27, -35, -3)]
_GIF_WIDTH, _FRAME_MS = 820, 100


def _shoot(window: Window, name: str) -> None:
    window.settle()
    window.pump(0.5)
    window.top.grab().save(str(IMAGES / f"{name}.png"))


def _film(window: Window) -> None:
    """One click on a coronal slice, and the contour that grows from it."""
    outline = window.panel.outline
    window.press(outline.starts.buttons["clicks"])
    outline.scope.setCurrentIndex(1)
    window.look_at(_CLICK, 70)
    window.click(_CLICK)
    shots, times = [window.top.grab()], [time.monotonic() - 0.8]
    window.press(outline.run, settle=False)
    window.until(lambda: window.live.playing)
    while window.live.playing or window.session.busy:
        window.pump(_FRAME_MS / 2000)
        shots.append(window.top.grab())
        times.append(time.monotonic())
    window.settle()
    frames = [ImageQt.fromqpixmap(shot).convert("RGB") for shot in (*shots, window.top.grab())]
    frames = [frame.resize((_GIF_WIDTH, _GIF_WIDTH * frame.height // frame.width), Image.LANCZOS) for frame in frames]
    palette = frames[-1].quantize(128, Image.Quantize.MAXCOVERAGE)
    palette.putpalette([*palette.getpalette()[: 3 * 128], *(grey for grey in range(0, 256, 2) for _ in "RGB")])
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    lasting = [round(1000 * (later - earlier)) for earlier, later in pairwise(times)]
    first.save(
        IMAGES / "evolution.gif", save_all=True, append_images=rest, duration=[*lasting, _FRAME_MS, 1500], loop=0
    )


def main(folder: Path) -> None:
    (folder / "list").mkdir()
    for letter in "abc":
        shutil.copy(SCAN, folder / "list" / f"ch2-{letter}.nii.gz")
    (folder / "list" / "participants.csv").write_text("id,age,sex\nch2-a,28,M\nch2-b,28,M\nch2-c,28,M\n")
    window = Window()
    window.open(SCAN)
    _film(window)

    window.open(folder / "list")
    window.sign()
    window.until(lambda: not window.session.ahead.pending)
    window.session.say("")
    _shoot(window, "panel")
    report = next(folder.rglob("*.pdf"))
    subprocess.run(["pdftoppm", "-r", "90", "-png", "-singlefile", report, IMAGES / "report"], check=True)
    window.reveal(window.panel.grade.age)
    window.key("V")
    _shoot(window, "rating")

    window.draw_start(_SAGITTAL_CLICKS)
    window.session.choice.configure(method="coupled", one_slice=True)
    bench = window.widget("Bench")
    bench.open_reference(next(folder.rglob("*_dseg.nii.gz")))
    window.settle()
    window.press(bench.timeline.run)
    window.press(bench.sweep.start)
    _shoot(window, "bench")

    window.press(window.widget("Shape model").annotate.from_model)
    window.session.outlines.show_reference(None)
    window.look_at(_SAGITTAL_CLICKS[1], 70)
    _shoot(window, "annotate")
    window.close()


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_DATA_HOME"] = scratch
        main(Path(scratch))
