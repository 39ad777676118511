"""The contents of a report: what was measured, and every step that led there."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from napari_hippo._version import __version__
from napari_hippo.anatomy import Plane, Side
from napari_hippo.records.steps import Step
from napari_hippo.storage.versioned import Record, Stored

NOTICE = "Research use only. Not a medical device."
Status = Literal["ok", "review", "failed"]
Grade = Annotated[int, Field(ge=0, le=4)]


class Source(Record):
    path: str | None = None
    series: str | None = None
    pixel_mm: float | None = None
    plane: Plane = "coronal"
    #: Of the file's or folder's bytes.
    digest: str | None = None


class Scheltens(Record):
    grade: Grade
    score: float
    estimate: bool = True
    fissure_mm: float
    horn_mm: float
    height_mm: float
    csf_ratio: float


class SideReport(Record):
    volume_mm3: float | None = None
    area_mm2: float | None = None
    adjusted_volume_mm3: float | None = None
    amygdala_mm3: float | None = None
    horn_mm3: float | None = None
    scheltens: Scheltens | None = None
    #: The grade whose example volume in the paper's table 4 is nearest.
    table4_grade: Grade | None = None
    #: The grade that the user confirmed or gave instead.
    reviewed_grade: Grade | None = None
    abnormal_for_age: bool | None = None

    @property
    def final_grade(self) -> int | None:
        estimate = self.scheltens.grade if self.scheltens else None
        return estimate if self.reviewed_grade is None else self.reviewed_grade


class AgeVerdict(Record):
    rule: str
    abnormal: bool


class Quality(Record):
    status: Status
    reasons: list[str] = Field(default_factory=list)


class Report(Stored):
    version: str = __version__
    notice: str = NOTICE
    scan: str
    left: SideReport | None = None
    right: SideReport | None = None
    qc: Quality
    #: Right minus left, over the larger.
    asymmetry_percent: float | None = None
    relative_head_size: float | None = None
    age_years: float | None = None
    age_verdicts: list[AgeVerdict] = Field(default_factory=list)
    rating_offset_mm: float = 0.0
    accepted: bool = False
    method: str | None = None
    parameters: dict[str, float] = Field(default_factory=dict)
    source: Source = Source()
    #: Identifies the settings of a command, so that a cohort can skip what is done.
    settings_digest: str | None = None
    #: Doubts that the methods raised, for each side.
    doubts: dict[Side, list[str]] = Field(default_factory=dict)
    steps: list[Step] = Field(default_factory=list)

    def side(self, side: Side) -> SideReport | None:
        return self.left if side == "left" else self.right
