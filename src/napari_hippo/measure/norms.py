"""Percentiles of hippocampal volume for age, sex and head size.

The curves are the regressions of Potvin et al. 2016 (NeuroImage 137:9; Data in Brief 9:732) on 2,790 healthy people,
for FreeSurfer 5.3. Only their shape carries over to another protocol, so `Norms` gives them a level and a spread.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import NormalDist

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike
from pydantic import Field

from napari_hippo import models
from napari_hippo.anatomy import SIDES, Side
from napari_hippo.errors import HippoError
from napari_hippo.scan.person import Sex
from napari_hippo.storage.versioned import Stored, load_arrays, load_record

NORMS_FILE = models.FOLDER / "norms.json"
AGES_YEARS = (18, 94)
CURVES = (5, 25, 50, 75, 95)
#: The kind of file that `train reference` writes.
REFERENCE_KIND = "age reference"
FEWEST_CONTROLS = 10

#: The regressions are centred on these. An average head here is taken for an average head there.
_MEAN_AGE_YEARS, _MEAN_HEAD_MM3 = 47.5635, 1_521_907
#: The published residual is 9 % of the mean. A site's own estimate is drawn towards it as if by this many people.
_PUBLISHED_SPREAD, _PUBLISHED_WEIGHT = 0.09, 5
_MALENESS: dict[Sex | None, float] = {"female": 0.0, "male": 1.0, None: 0.5}


@dataclass(frozen=True)
class _Regression:
    """For a Siemens scanner at 3 T, the paper's reference. Polynomials have their lowest power first."""

    by_age: tuple[float, ...]
    by_head: tuple[float, ...]
    for_men_by_age: tuple[float, ...]


_POTVIN: dict[Side, _Regression] = {
    "left": _Regression((4175.15, -5.07934, -0.328329, -0.00354006), (0, 0.00120109, 3.08373e-10), (16.3945, -2.11283)),
    "right": _Regression((4318.33, -3.28948, -0.33127, -0.00431838), (0, 0.00128689), (11.5814, -2.1055)),
}


@dataclass(frozen=True)
class Person:
    age_years: ArrayLike
    sex: Sex | None
    #: Relative to an average head.
    head_size: float

    def published_mm3(self, side: Side) -> np.ndarray:
        terms, age = _POTVIN[side], np.subtract(self.age_years, _MEAN_AGE_YEARS)
        by_head = polyval((self.head_size - 1) * _MEAN_HEAD_MM3, terms.by_head)
        return polyval(age, terms.by_age) + by_head + _MALENESS[self.sex] * polyval(age, terms.for_men_by_age)


def covers(age_years: float | None) -> bool:
    return age_years is not None and AGES_YEARS[0] <= age_years < AGES_YEARS[1] + 1


class Norms(Stored):
    #: This program's median volume over the published one.
    left_level: float = Field(gt=0)
    right_level: float = Field(gt=0)
    #: The standard deviation of the logarithm of healthy volumes around their median.
    spread: float = Field(gt=0)
    people: int
    #: Whether the spread is one site's own, and so holds no differences between sites.
    of_site: bool = True
    #: The network that measured them.
    model: str | None = None

    def volume_mm3(self, side: Side, person: Person, percentile: float = 50) -> np.ndarray:
        level = self.left_level if side == "left" else self.right_level
        return level * person.published_mm3(side) * np.exp(self.spread * NormalDist().inv_cdf(percentile / 100))

    def percentile(self, side: Side, person: Person, volume_mm3: float) -> float:
        return 100 * NormalDist(0, self.spread).cdf(float(np.log(volume_mm3 / self.volume_mm3(side, person))))


Control = tuple[Person, float, float]


def fit_norms(sites: Sequence[Sequence[Control]], between_sites: float = 0.0) -> Norms:
    """From each site's healthy people, with their left and right volumes. Every site has one vote on the level."""
    people = sum(map(len, sites))
    if people < FEWEST_CONTROLS or not all(sites):
        raise HippoError(
            f"Norms need at least {FEWEST_CONTROLS} whole heads with both sides and an age from {AGES_YEARS[0]} to "
            f"{AGES_YEARS[1]}, and some from every folder. There are {people}."
        )
    ratios = [
        np.log(
            [
                [mm3 / person.published_mm3(side) for side, mm3 in zip(SIDES, both, strict=True)]
                for person, *both in site
            ]
        )
        for site in sites
    ]
    levels = [np.median(site) for site in ratios]
    within = np.concatenate([site - level for site, level in zip(ratios, levels, strict=True)])
    sides = within.mean(0) - within.mean()
    variance = (people * (within - sides).var() + _PUBLISHED_WEIGHT * _PUBLISHED_SPREAD**2) / (
        people + _PUBLISHED_WEIGHT
    )
    left, right = np.exp(np.mean(levels) + sides).round(4).tolist()
    spread = round(float(np.sqrt(variance + between_sites**2)), 4)
    return Norms(left_level=left, right_level=right, spread=spread, people=people, of_site=not between_sites)


def load_norms(path: Path) -> Norms:
    """What `train norms` wrote, or the ages and adjusted volumes that `train reference` did."""
    if path.suffix.lower() != ".npz":
        return load_record(path, Norms, "a file of norms")
    arrays = load_arrays(path, REFERENCE_KIND, ("age_years", "adjusted_mm3"))
    rows = zip(arrays["age_years"].tolist(), arrays["adjusted_mm3"].tolist(), strict=True)
    return fit_norms([[(Person(age, None, 1.0), left, right) for age, (left, right) in rows if covers(age)]])


@cache
def shipped_norms() -> Norms:
    return load_norms(NORMS_FILE)
