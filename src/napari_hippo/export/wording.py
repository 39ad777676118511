"""A report's numbers in words, the same in the panel, the PDF and the terminal."""

from collections.abc import Callable

from napari_hippo.records.report import Report, SideReport

ESTIMATE = "The grade is an estimate from measurements. It was not fitted to radiologists' grades."
NOTHING = "\N{EN DASH}"


def size_text(side: SideReport | None) -> str:
    if side is None:
        return NOTHING
    return f"{side.area_mm2:.0f} mm²" if side.volume_mm3 is None else f"{side.volume_mm3:.0f} mm³"


def estimate_text(side: SideReport | None) -> str:
    return f"{side.scheltens.grade} (score {side.scheltens.score:.1f})" if side and side.scheltens else NOTHING


def reviewed_text(side: SideReport | None) -> str:
    if side is None or side.reviewed_grade is None:
        return "not reviewed" if side else NOTHING
    same = side.scheltens is not None and side.scheltens.grade == side.reviewed_grade
    return f"{side.reviewed_grade} ({'confirmed' if same else 'overridden'})"


def number_text(value: float | None, unit: str = "", digits: int = 0) -> str:
    return NOTHING if value is None else f"{value:.{digits}f} {unit}".strip()


def _measure(name: str, unit: str, digits: int) -> Callable[[SideReport], str]:
    return lambda side: number_text(getattr(side.scheltens, name, None), unit, digits)


DETAILS: dict[str, Callable[[SideReport], str]] = {
    "Grade by volume (table 4)": lambda side: number_text(side.table4_grade),
    "Adjusted for head size": lambda side: number_text(side.adjusted_volume_mm3, "mm³"),
    "Choroid fissure width": _measure("fissure_mm", "mm", 1),
    "Temporal horn width": _measure("horn_mm", "mm", 1),
    "Hippocampal height": _measure("height_mm", "mm", 1),
    "CSF / hippocampal area": _measure("csf_ratio", "", 2),
    "Amygdala": lambda side: number_text(side.amygdala_mm3, "mm³"),
}


def asymmetry_text(report: Report) -> str:
    if report.asymmetry_percent is None:
        return ""
    if report.asymmetry_percent == 0:
        return "Asymmetry: none."
    smaller = "left" if report.asymmetry_percent > 0 else "right"
    return f"Asymmetry: {smaller} smaller by {abs(report.asymmetry_percent):.1f} %."


def age_lines(report: Report) -> list[str]:
    return [
        f"{'Abnormal' if verdict.abnormal else 'Normal'} for age {report.age_years:.0f} ({verdict.rule})."
        for verdict in report.age_verdicts
    ]


def one_line(report: Report) -> str:
    sides = [
        f"{name} {size_text(side)}" + (f", estimated grade {side.scheltens.grade}" if side.scheltens else "")
        for name, side in (("left", report.left), ("right", report.right))
        if side
    ]
    return f"{report.scan}: {'; '.join([*sides, report.qc.status])}. {' '.join(report.qc.reasons)}".strip()
