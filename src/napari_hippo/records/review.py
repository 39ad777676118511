"""What a reader adds to a result."""

from pydantic import Field

from napari_hippo.anatomy import Side
from napari_hippo.records.report import Grade
from napari_hippo.storage.versioned import Record


class Review(Record):
    """What the user says of a case, beyond its mask."""

    age_years: float | None = Field(default=None, ge=0, le=120)
    rating_offset_mm: float = 0.0
    grades: dict[Side, Grade] = Field(default_factory=dict)
    accepted: bool = False
