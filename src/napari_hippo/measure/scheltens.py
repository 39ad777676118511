"""From measurements to the Scheltens grade. It is an estimate: no radiologist's grades were fitted."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from napari_hippo.measure.calipers import Calipers

#: For each measurement: its weight, and the values that stand for grades 0 to 4.
RULE: dict[str, tuple[float, tuple[float, ...]]] = {
    "csf_ratio": (0.50, (0.0, 0.18, 0.42, 0.85, 1.5)),
    "horn_mm": (0.20, (0.0, 2.0, 4.0, 6.5, 10.0)),
    "fissure_mm": (0.15, (0.0, 1.5, 2.7, 4.0, 5.5)),
    "height_mm": (0.15, (8.0, 7.0, 6.0, 5.0, 4.0)),
}
#: Table 4 of Mansouri et al.: one example volume for each grade.
TABLE_4_MM3 = (3190.0, 2960.0, 2150.0, 1645.0, 1289.0)

AgeRule = Literal["classic", "ferreira", "claus"]
AGE_RULES: dict[AgeRule, str] = {
    "classic": "classic rule: grade 2 or more under 75, 3 or more from 75",
    "ferreira": "Ferreira et al. 2015, on the mean of both sides",
    "claus": "Claus et al. 2017, on the mean of both sides",
}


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


def abnormal_for_age(rule: AgeRule, grades: Sequence[int], age_years: float) -> bool | None:
    """Of the sides that have a grade. None where the rule does not apply."""
    if rule == "classic":
        return any(abnormal_by_classic_rule(one, age_years) for one in grades) if grades else None
    if len(grades) != 2:
        return None
    if rule == "ferreira":
        return abnormal_by_ferreira(sum(grades) / 2, age_years)
    return sum(grades) / 2 >= (1.0 if age_years < 65 else 1.5 if age_years < 75 else 2.0)
