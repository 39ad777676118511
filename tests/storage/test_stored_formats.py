"""Files as released versions wrote them must keep opening. Add a folder for each new format; never edit one."""

from pathlib import Path

import numpy as np
from helpers import ball

import napari_hippo
from napari_hippo.asm.exchange import import_annotations
from napari_hippo.pipeline.presets import load_preset
from napari_hippo.records.report import Source
from napari_hippo.study.case import Case

FORMAT_1 = Path(__file__).parents[1] / "format-1"


def phantom():
    distance, grid = ball((32, 32, 32), (1, 1, 1), 9)
    return napari_hippo.scan_from_array(np.where(distance < 0, 40, 100).astype(np.uint8), grid.affine)


def test_a_case_opens_whole():
    case = Case(phantom(), Source(), FORMAT_1 / "scan.case.json")
    assert [step.kind for step in case.segmentation.steps] == ["edit", "run", "click"]
    assert case.segmentation.constraints("left") == {(15, 15, 26): True}
    assert case.segmentation.mask("left").sum() == 2358
    assert (case.review.grades, case.review.age_years) == ({"left": 2}, 70)
    assert case.settings.parameters == {"alpha": -1, "tissue": 0}


def test_a_report_repeats_and_serves_as_a_preset():
    stored = Case(phantom(), Source(), FORMAT_1 / "scan.case.json").segmentation.labels
    repeated = napari_hippo.repeat(FORMAT_1 / "scan_report.json", phantom()).labels
    assert np.count_nonzero(repeated != stored) < 10
    for name in ("scan_report.json", "preset.json"):
        preset = load_preset(FORMAT_1 / name)
        assert (preset.method, preset.parameters["alpha"], preset.parameters["tissue"]) == ("coupled", -1, 0)


def test_landmarks_open():
    for name in ("scan.landmarks.json", "landmarks.csv"):
        (one,) = import_annotations(FORMAT_1 / name, phantom().ras, "right")
        assert (one.plane, one.side, one.origin) == ("sagittal", "left", "placed")
        assert one.points_ras_mm == [(15, 24, 15.5), (15, 20, 23)]
