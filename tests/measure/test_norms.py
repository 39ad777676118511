import numpy as np
import pytest
from helpers import crop, mni, report_of, save, small_head

from napari_hippo import HippoError, scan_from_array, segment
from napari_hippo.export.wording import percentile_basis
from napari_hippo.measure.norms import Person, fit_norms, shipped_norms
from napari_hippo.records.report import Report


def test_the_curves_are_the_published_regressions_at_their_centre():
    assert Person(47.5635, "female", 1).published_mm3("left") == pytest.approx(4175.15)
    woman, man, either = (Person(80, sex, 1).published_mm3("right") for sex in ("female", "male", None))
    assert either == pytest.approx((woman + man) / 2) and either < 0.9 * Person(30, None, 1).published_mm3("right")


def test_a_fit_recovers_a_sites_level_and_spread():
    rng = np.random.default_rng(0)
    people = [Person(rng.uniform(20, 90), "male", rng.normal(1, 0.1)) for _ in range(400)]
    controls = [
        (one, *(0.8 * one.published_mm3(side) * rng.lognormal(0, 0.07) for side in ("left", "right"))) for one in people
    ]
    norms = fit_norms([controls])
    assert (norms.left_level, norms.right_level, norms.spread) == pytest.approx((0.8, 0.8, 0.07), abs=0.01)
    assert np.mean([norms.percentile("left", one, left) < 5 for one, left, _ in controls]) == pytest.approx(0.05, 0.4)
    with pytest.raises(HippoError, match="at least 10"):
        fit_norms([controls[:9]])


@pytest.mark.parametrize(("age", "given"), [(17, False), (18, True), (94, True), (95, False), (None, False)])
def test_a_percentile_needs_an_age_that_the_curves_cover(age, given):
    report = segment(scan_from_array(small_head().data, small_head().affine), age=age).report
    assert (report["left"]["percentile"] is not None) == given


def test_a_percentile_on_another_contrast_comes_with_a_caution():
    report = Report(**segment(scan_from_array(small_head().data, small_head().affine), age=70).report)
    assert "plain T1" not in percentile_basis(report)
    assert "shifted on FLAIR" in percentile_basis(report.model_copy(update={"contrast": "FLAIR"}))


def test_a_crop_has_no_percentile():
    report = segment(scan_from_array(crop().data, crop().affine), side="left", age=70).report
    assert report["left"]["percentile"] is None


def test_a_site_fits_its_own_norms_and_uses_them(tmp_path, cli):
    for number in range(10):
        scan = scan_from_array(small_head().data, small_head().affine, f"control{number}")
        segment(scan, age=40 + number).save(tmp_path / "controls")
    assert cli("train", "norms", tmp_path / "controls", "--out", tmp_path / "site.json").status == 0
    scan = save(tmp_path / "a.nii", mni())
    done = cli("segment", scan, "--age", 45, "--sex", "male", "--norms", tmp_path / "site.json", "--out", tmp_path)
    report = report_of(tmp_path, "a")
    assert done.status == 0 and report["norms"]["people"] == 10 != shipped_norms().people and report["sex"] == "male"
    assert 20 < report["left"]["percentile"] < 80
