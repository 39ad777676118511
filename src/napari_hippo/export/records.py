"""The contents of a report: what was measured, and every step that led there."""

from __future__ import annotations

import base64
import binascii
import math
import zlib
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from napari_hippo._version import __version__
from napari_hippo.anatomy import Plane, Side
from napari_hippo.errors import HippoError
from napari_hippo.levelset.parameters import Method
from napari_hippo.scan.volume import bounding_box
from napari_hippo.storage.versioned import Record, Stored

NOTICE = "Research use only. Not a medical device."
Status = Literal["ok", "review", "failed"]
Grade = Annotated[int, Field(ge=0, le=4)]
Voxel = tuple[int, int, int]


class PackedArray(Record):
    """The non-zero part of a uint8 array on a scan's RAS-ordered grid."""

    corner: Voxel
    shape: Voxel
    zlib_base64: str

    @classmethod
    def of(cls, array: np.ndarray) -> PackedArray:
        box = bounding_box(array) if array.any() else (slice(0, 0),) * 3
        part = np.ascontiguousarray(array[box], dtype=np.uint8)
        packed = base64.b64encode(zlib.compress(part.tobytes())).decode()
        x, y, z = (axis.start for axis in box)
        return cls(corner=(x, y, z), shape=part.shape, zlib_base64=packed)

    def unpacked(self, shape: tuple[int, ...]) -> np.ndarray:
        if min(*self.corner, *self.shape) < 0 or (np.add(self.corner, self.shape) > shape).any():
            raise HippoError("A stored mask does not fit this scan.")
        array = np.zeros(shape, np.uint8)
        box = tuple(slice(first, first + size) for first, size in zip(self.corner, self.shape, strict=True))
        try:
            raw = zlib.decompressobj().decompress(base64.b64decode(self.zlib_base64), math.prod(self.shape) + 1)
            array[box] = np.frombuffer(raw, np.uint8).reshape(self.shape)
        except (binascii.Error, zlib.error, ValueError):
            raise HippoError("A stored mask is damaged.") from None
        return array


class Pin(Record):
    """A point of a shape model that the user dragged into place."""

    iteration: int
    side: Side
    point: int = Field(ge=0)
    ras_mm: tuple[float, float, float]


class RunStep(Record):
    """One run of a method. It is both the request for the run and, once filled in, its record."""

    kind: Literal["run"] = "run"
    method: Method = "auto"
    side: Side | None = None
    parameters: dict[str, float] = Field(default_factory=dict)
    start: PackedArray | None = None
    #: Whether the start is a finished mask, to be taken as it is, rather than a drawing.
    start_is_mask: bool = False
    #: The axis and index of the one slice to work on.
    slice: tuple[Annotated[int, Field(ge=0, le=2)], int] | None = None
    #: A network, profile or shape model in place of the shipped one.
    model: str | None = None
    #: Parameters changed during the run, under the iteration from which they held.
    changes: dict[int, dict[str, float]] = Field(default_factory=dict)
    pins: list[Pin] = Field(default_factory=list)
    #: The iteration at which the result was taken.
    stopped_at: int | None = None

    def forget_from(self, iteration: int) -> None:
        """Drop the changes and pins that would act from an iteration on."""
        self.changes = {at: values for at, values in self.changes.items() if at < iteration}
        self.pins = [pin for pin in self.pins if pin.iteration < iteration]


class ClickStep(Record):
    kind: Literal["click"] = "click"
    side: Side
    inside: bool
    voxels: list[Voxel] = Field(min_length=1)


class EditStep(Record):
    """Labels that no method made: brushed, fitted by hand, or loaded from elsewhere."""

    kind: Literal["edit"] = "edit"
    labels: PackedArray


Step = Annotated[RunStep | ClickStep | EditStep, Field(discriminator="kind")]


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
    method: Method | None = None
    parameters: dict[str, float] = Field(default_factory=dict)
    source: Source = Source()
    #: Identifies the settings of a command, so that a cohort can skip what is done.
    settings_digest: str | None = None
    #: Doubts that the methods raised, for each side.
    doubts: dict[Side, list[str]] = Field(default_factory=dict)
    steps: list[Step] = Field(default_factory=list)

    def side(self, side: Side) -> SideReport | None:
        return self.left if side == "left" else self.right
