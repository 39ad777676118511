"""What a reader adds to a result."""

from datetime import date
from typing import Any

from pydantic import Field

from napari_hippo.anatomy import SIDES, Side
from napari_hippo.measure.norms import Norms
from napari_hippo.measure.scheltens import AgeRule
from napari_hippo.records.report import Grade, MovedCalipers, Report
from napari_hippo.scan.person import Sex, Visit
from napari_hippo.storage.versioned import Record


class Review(Record):
    """What the user says of a case, beyond its mask."""

    age_years: float | None = Field(default=None, ge=0, le=120)
    sex: Sex | None = None
    #: The date and the person, where a table or a BIDS name gives them.
    scan_date: date | None = None
    person: str | None = None
    rating_offset_mm: float = 0.0
    moved_calipers: MovedCalipers = Field(default_factory=dict)
    grades: dict[Side, Grade] = Field(default_factory=dict)
    #: The sides whose grade is a confirmed estimate, and so falls with that estimate.
    confirmed: list[Side] = Field(default_factory=list)
    #: Grades given before any estimate of this case was shown.
    blind_grades: dict[Side, Grade] = Field(default_factory=dict)
    estimate_seen: bool = False
    accepted: bool = False
    reader: str | None = None
    age_rule: AgeRule = "classic"
    #: None stands for the shipped ones.
    norms: Norms | None = None

    @classmethod
    def of_visit(cls, visit: Visit, **others: Any) -> "Review":
        return cls(age_years=visit.age_years, sex=visit.sex, scan_date=visit.date, person=visit.person, **others)

    @classmethod
    def as_in(cls, report: Report, *, with_grades: bool) -> "Review":
        shared = "age_years", "sex", "scan_date", "person", "rating_offset_mm", "moved_calipers", "age_rule"
        review = cls(**{name: getattr(report, name) for name in shared})
        review.norms = report.norms if report.norms and report.norms.of_site else None
        for name in SIDES if with_grades else ():
            if (side := report.side(name)) and side.reviewed_grade is not None:
                review.grades[name], review.estimate_seen = side.reviewed_grade, True
                review.confirmed += [name] * side.is_confirmation
                review.blind_grades |= {} if side.blind_grade is None else {name: side.blind_grade}
        if with_grades:
            review.accepted, review.reader = report.accepted, report.reader
        return review
