import numpy as np
import pytest
from helpers import report_of, save, small_head

from napari_hippo.bench.agreement import Agreement


@pytest.mark.parametrize(("weights", "power"), [("linear", 1), ("quadratic", 2)])
def test_kappa_follows_its_definition_also_where_a_grade_is_never_given(weights, power):
    pairs = np.random.default_rng(0).choice([0, 1, 4], (60, 2))
    pairs[:30, 1] = pairs[:30, 0]
    observed, by_chance = abs(pairs[:, 0] - pairs[:, 1]) ** power, abs(pairs[:, :1] - pairs[:, 1]) ** power
    agreement = Agreement(pairs.tolist(), "made grades")
    assert agreement.kappa(weights) == pytest.approx(1 - observed.mean() / by_chance.mean())
    assert agreement.confusion[4, 0] == (pairs == (4, 0)).all(1).sum()


def test_evaluate_compares_the_estimates_with_a_table_of_grades(tmp_path, cli):
    cli("segment", save(tmp_path / "a.nii", small_head()), "--out", tmp_path / "out")
    (tmp_path / "grades.csv").write_text("id,right,left\na,n/a,4\n")
    done = cli("evaluate", tmp_path / "out", tmp_path / "grades.csv", "--out", tmp_path)
    estimate = report_of(tmp_path / "out", "a")["left"]["scheltens"]["grade"]
    assert "Weighted kappa" in done.text and f"{estimate},0,0,0,0,1" in (tmp_path / "confusion.csv").read_text()
