"""From measurements to the Scheltens grade. It is an estimate: no radiologist's grades were fitted."""

import numpy as np

from napari_hippo.measure.calipers import Calipers

#: For each measurement: its weight, and the values that stand for grades 0 to 4.
RULE: dict[str, tuple[float, tuple[float, ...]]] = {
    "csf_ratio": (0.60, (0.0, 0.18, 0.42, 0.85, 1.5)),
    "horn_mm": (0.15, (0.0, 1.2, 2.4, 4.0, 6.0)),
    "fissure_mm": (0.10, (0.0, 1.0, 2.0, 3.5, 5.0)),
    "height_mm": (0.15, (8.0, 7.0, 6.0, 5.0, 4.0)),
}
#: Table 4 of Mansouri et al.: one example volume for each grade.
TABLE_4_MM3 = (3190.0, 2960.0, 2150.0, 1645.0, 1289.0)

CLASSIC_RULE = "classic rule: grade 2 or more under 75, 3 or more from 75"
FERREIRA_RULE = "Ferreira et al. 2015, on the mean of both sides"


def _graded(value: float, knots: tuple[float, ...]) -> float:
    """Linear between the knots, and on to 5, so that one extreme finding can outweigh a mild one."""
    sign = np.sign(knots[-1] - knots[0])
    return float(np.interp(sign * value, sign * np.array([*knots, 2 * knots[-1] - knots[-2]]), range(6)))


def score(calipers: Calipers, head_scale: float = 1.0) -> float:
    """From 0 to 4. `head_scale` is the head's width relative to an average one; it corrects the height."""
    values = {name: getattr(calipers, name) for name in RULE}
    values["height_mm"] /= head_scale
    return round(min(4.0, sum(weight * _graded(values[name], knots) for name, (weight, knots) in RULE.items())), 2)


def grade(continuous: float) -> int:
    return int(continuous + 0.5)


def grade_by_volume(volume_mm3: float) -> int:
    return int(np.argmin(np.abs(np.subtract(TABLE_4_MM3, volume_mm3))))


def abnormal_by_classic_rule(side_grade: int, age_years: float) -> bool:
    return side_grade >= (2 if age_years < 75 else 3)


def abnormal_by_ferreira(mean_grade: float, age_years: float) -> bool | None:
    """None outside the ages of 45 to 94, for which it was published."""
    if not 45 <= age_years < 95:
        return None
    return mean_grade >= (1.5 if age_years < 75 else 2.0 if age_years < 85 else 2.5)
