"""From a segmentation to its report: sizes, grades and quality."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from napari_hippo.anatomy import LABELS, SIDES, Side
from napari_hippo.measure import quality, scheltens
from napari_hippo.measure.calipers import Calipers, RatingPlane, measure
from napari_hippo.measure.reference import adjusted_volume, relative_head_size
from napari_hippo.pipeline.evidence import Evidence
from napari_hippo.pipeline.segmentation import Segmentation
from napari_hippo.records.report import AgeVerdict, Quality, Report, Scheltens, SideReport, Source
from napari_hippo.records.review import Review


@dataclass(frozen=True, eq=False)
class Assessment:
    segmentation: Segmentation
    report: Report
    #: The rating slice and what was measured on it, for each side that has a grade.
    ratings: dict[Side, tuple[RatingPlane, Calipers]] = field(default_factory=dict)


def _rating(
    segmentation: Segmentation, mask: np.ndarray, side: Side, flat: int | None, offset_mm: float
) -> tuple[RatingPlane, Calipers] | None:
    volume, pose = segmentation.scan.ras, segmentation.head.pose
    if flat not in (None, 1):
        return None
    if flat is None and pose is not None:
        plane = RatingPlane.in_head(pose).moved(offset_mm)
    else:
        plane = RatingPlane.through(volume.with_data(mask)).moved(offset_mm)
    calipers = measure(volume, mask, side, plane)
    return None if calipers is None else (plane, calipers)


def _estimate(calipers: Calipers, head_size: float | None) -> Scheltens:
    score = scheltens.score(calipers, (head_size or 1.0) ** (1 / 3))
    measures = {name: round(getattr(calipers, name), 2) for name in scheltens.RULE}
    return Scheltens(grade=scheltens.grade(score), score=score, **measures)


def _age_verdicts(sides: list[SideReport], age_years: float | None) -> list[AgeVerdict]:
    grades = [grade for side in sides if (grade := side.final_grade) is not None]
    if age_years is None or not grades:
        return []
    for side in sides:
        if side.final_grade is not None:
            side.abnormal_for_age = scheltens.abnormal_by_classic_rule(side.final_grade, age_years)
    verdicts = [AgeVerdict(rule=scheltens.CLASSIC_RULE, abnormal=any(side.abnormal_for_age for side in sides))]
    if len(grades) == 2 and (abnormal := scheltens.abnormal_by_ferreira(sum(grades) / 2, age_years)) is not None:
        verdicts.append(AgeVerdict(rule=scheltens.FERREIRA_RULE, abnormal=abnormal))
    return verdicts


def _assess_side(
    segmentation: Segmentation, review: Review, side: Side
) -> tuple[SideReport | None, tuple[RatingPlane, Calipers] | None, list[str]]:
    """One side's figures, its rating slice, and the reasons to doubt them."""
    head, volume, mask = segmentation.head, segmentation.scan.ras, segmentation.mask(side)
    reasons = list(segmentation.doubts.get(side, []))
    if not mask.any():
        return None, None, reasons
    evidence = Evidence(head, volume, mask, side)
    head_size, size, flat = relative_head_size(head.pose), evidence.size, evidence.flat_axis
    found = SideReport(reviewed_grade=review.grades.get(side))
    if flat is None:
        found.volume_mm3, found.table4_grade = round(size, 1), scheltens.grade_by_volume(size)
        found.adjusted_volume_mm3 = round(adjusted_volume(size, head_size), 1) if head_size else None
        if head.pose is not None:  # A crop shows only part of these.
            found.amygdala_mm3, found.horn_mm3 = (
                round(np.count_nonzero(segmentation.labels == LABELS[side][name]) * volume.voxel_mm3, 1) or None
                for name in ("amygdala", "horn")
            )
    else:
        found.area_mm2 = round(size, 1)
    if rating := _rating(segmentation, mask, side, flat, review.rating_offset_mm):
        found.scheltens = _estimate(rating[1], head_size)
    elif flat in (None, 1):
        reasons.append(f"The {side} side has no grade: the rating slice misses its outline, or shows no contrast.")
    reasons += quality.mask_doubts(volume, mask, side, size, flat is not None)
    reasons += quality.outline_doubts(side, evidence.agreement, evidence.csf_share)
    reasons += quality.side_doubts(side, head.leftness_mm(evidence.voxels))
    return found, rating, reasons


def assess(segmentation: Segmentation, review: Review | None = None, source: Source | None = None) -> Assessment:
    review, scan, head = review or Review(), segmentation.scan, segmentation.head
    head_size = relative_head_size(head.pose)
    with ThreadPoolExecutor(2) as pool:
        both = dict(zip(SIDES, pool.map(partial(_assess_side, segmentation, review), SIDES), strict=True))
    sides = {side: found for side, (found, _, _) in both.items() if found}
    ratings = {side: rating for side, (_, rating, _) in both.items() if rating}
    reasons = [*scan.warnings, *quality.scan_doubts(scan.ras, head.attempt)]
    reasons += [reason for *_, own in both.values() for reason in own]

    last = segmentation.last_run
    age_years = scan.age_years if review.age_years is None else review.age_years
    report = Report(
        scan=scan.stem,
        left=sides.get("left"),
        right=sides.get("right"),
        qc=Quality(status="failed", reasons=[*reasons, "No hippocampus has been outlined."]),
        relative_head_size=round(head_size, 3) if head_size else None,
        age_years=age_years,
        age_verdicts=_age_verdicts(list(sides.values()), age_years),
        rating_offset_mm=review.rating_offset_mm,
        accepted=review.accepted,
        method=last.method if last else None,
        parameters=(last.changes[max(last.changes)] if last.changes else last.parameters) if last else {},
        source=source or Source(path=str(scan.path) if scan.path else None),
        doubts=segmentation.doubts,
        steps=list(segmentation.steps),
    )
    if report.left and report.right and (left := report.left.volume_mm3) and (right := report.right.volume_mm3):
        report.asymmetry_percent = round(100 * (right - left) / max(left, right), 1)
        reasons += quality.asymmetry_doubts(report.asymmetry_percent)
    if sides:
        report.qc = Quality(status="review" if reasons else "ok", reasons=list(dict.fromkeys(reasons)))
    return Assessment(segmentation, report, ratings)
