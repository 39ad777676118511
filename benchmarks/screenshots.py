"""Remakes the pictures in docs/images from the MNI sample. Needs a display and pdftoppm."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from common import ROOT

sys.path.insert(0, str(ROOT / "tests"))
from helpers import MNI_CLICKS
from window import Window

from napari_hippo.scan.sample import sample_path

IMAGES = ROOT / "docs" / "images"


def main(folder: Path) -> None:
    def shoot(name: str) -> None:
        window.settle()
        window.pump(0.5)
        window.top.grab().save(str(IMAGES / f"{name}.png"))

    for letter in "abc":
        shutil.copy(sample_path(), folder / f"mni152-{letter}.nii.gz")
    window = Window()
    window.open(folder)
    window.panel.review.age.setValue(40)
    window.key("Return")
    window.panel.review.age.setValue(40)
    window.until(lambda: not window.session.ahead.pending)
    window.panel.export.folder.setText("results")
    shoot("panel")
    report = next(folder.rglob("*.pdf"))
    subprocess.run(["pdftoppm", "-r", "90", "-png", "-singlefile", report, IMAGES / "report"], check=True)

    window.unfold()
    window.draw_start(MNI_CLICKS)
    window.panel.segment.scope.setCurrentIndex(1)
    bench = window.widget("Bench")
    bench.open_reference(next(folder.rglob("*_dseg.nii.gz")))
    window.settle()
    window.press(bench.timeline.run)
    window.press(bench.sweep.start)
    shoot("bench")

    window.live.accept()
    window.press(window.widget("Shape model").annotate.from_model)
    window.session.display.hide("Mask", "Reference")
    window.look_at(MNI_CLICKS[1], 70)
    shoot("annotate")
    window.close()


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_DATA_HOME"] = scratch
        main(Path(scratch))
