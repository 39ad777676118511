"""The one-page report."""

import io
import textwrap
import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from napari_hippo.export import wording
from napari_hippo.export.plots import plot_age
from napari_hippo.export.views import CALIPER_COLOURS, LABEL_COLOURS, View
from napari_hippo.measure.reference import LIMITS
from napari_hippo.records.report import Report
from napari_hippo.records.steps import ClickStep, EditStep

_A4_INCHES = (8.27, 11.69)
_LEFT, _WIDTH = 0.07, 0.86
_STATUS = {"ok": "OK", "review": "REVIEW NEEDED", "failed": "FAILED"}


_ROWS = {
    "Hippocampus": wording.size_text,
    "Scheltens grade, estimate": wording.estimate_text,
    "Grade as reviewed": wording.reviewed_text,
    **wording.DETAILS,
}


def _text(figure: Figure, x: float, y: float, text: str, size: float = 8.5, **style: Any) -> None:
    # Without parse_math, dollar signs in a file's name would be typeset as a formula.
    figure.text(x, y, text, fontsize=size, va="top", parse_math=False, **style)


def _paragraphs(figure: Figure, y: float, paragraphs: list[str], most_lines: int, **style: Any) -> float:
    lines = [line for paragraph in paragraphs if paragraph for line in textwrap.wrap(paragraph, 122)]
    if len(lines) > most_lines:
        lines[most_lines - 1 :] = ["More is in the JSON report."]
    _text(figure, _LEFT, y, "\n".join(lines), 8, linespacing=1.35, **style)
    return y - 0.0128 * len(lines) - 0.006


def _picture(figure: Figure, place: tuple[float, float, float, float], title: str, view: View) -> None:
    axes = figure.add_axes(place)
    axes.imshow(view.rgb(520), extent=(0, view.size_mm[0], view.size_mm[1], 0))
    for name, line in view.lines:
        axes.plot(*line.T, color=CALIPER_COLOURS[name], linewidth=1.1, marker=".", markersize=3)
    for x, letter in zip((0.03, 0.97), view.letters, strict=True):
        box = {"facecolor": "k", "pad": 1.2, "linewidth": 0}
        axes.text(
            x,
            0.9,
            letter,
            color="w",
            weight="bold",
            ha="center",
            fontsize=9,
            transform=axes.transAxes,
            bbox=box,
        )
    axes.set_title(title, fontsize=8, pad=3)
    axes.set_axis_off()


def _method_line(report: Report) -> str:
    clicks = sum(isinstance(step, ClickStep) for step in report.steps)
    parts = [f"Method: {report.method or 'mask made elsewhere'}"]
    if report.method not in (None, "asm"):
        parts.append(", ".join(f"{name} {report.parameters[name]:g}" for name in ("alpha", "beta", "lambda")))
    parts += [f"{clicks} correction(s) by click"] * bool(clicks)
    parts += ["edited by hand"] * (report.method is not None and any(isinstance(s, EditStep) for s in report.steps))
    return "; ".join(parts) + f". napari-hippo {report.version}."


def write_pdf(path: Path, report: Report, title: str, views: dict[str, View], rating: View | None) -> None:
    figure = Figure(figsize=_A4_INCHES)
    _text(figure, _LEFT, 0.965, "Hippocampus report", 16, weight="bold")
    _text(figure, _LEFT + _WIDTH, 0.96, report.notice, 9, ha="right", weight="bold", color="#B34700")
    age = "" if report.age_years is None else f", age {report.age_years:.0f}"
    _text(figure, _LEFT, 0.938, (title if len(title) < 80 else title[:77] + "...") + age, 10)

    for number, (name, view) in enumerate(views.items()):
        _picture(figure, (_LEFT + 0.44 * (number % 2), 0.765 - 0.155 * (number // 2), 0.42, 0.135), name, view)
    if rating is not None:
        legend = "Rating slice. Yellow: choroid fissure. Green: temporal horn. White: hippocampal height."
        _picture(figure, (_LEFT, 0.43, _WIDTH, 0.155), legend, rating)

    for x, name, value in ((0.33, "Right", 53), (0.47, "Left", 17)):
        _text(
            figure,
            x,
            0.412,
            name,
            weight="bold",
            bbox={"facecolor": LABEL_COLOURS[value], "pad": 1.5, "lw": 0},
        )
    for row, (label, describe) in enumerate(_ROWS.items(), 1):
        y, weight = 0.41 - 0.0165 * row, "bold" if row <= 2 else "normal"
        _text(figure, _LEFT, y, label, 8, weight=weight)
        for x, side in ((0.33, report.right), (0.47, report.left)):
            _text(figure, x, y, describe(side) if side else wording.NOTHING, 8, weight=weight)
    axes = figure.add_axes((0.685, 0.262, 0.245, 0.15))
    plot_age(axes, report)
    axes.tick_params(labelsize=7)
    for label_text in (axes.xaxis.label, axes.yaxis.label):
        label_text.set_fontsize(7)

    y = _paragraphs(figure, 0.215, [wording.asymmetry_text(report), *wording.age_lines(report)], 3)
    accepted = " Accepted by the reviewer." if report.accepted else ""
    y = _paragraphs(figure, y, [f"Quality: {_STATUS[report.qc.status]}.{accepted}"], 1, weight="bold")
    _paragraphs(figure, y + 0.004, report.qc.reasons, 6)
    _paragraphs(figure, 0.068, [wording.ESTIMATE, LIMITS, _method_line(report)], 4, color="0.3")
    content = io.BytesIO()  # On a full disk, matplotlib hides the cause behind an error of its own.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A script that the font lacks prints as boxes.
        figure.savefig(content, format="pdf", dpi=200, metadata={"Title": "Hippocampus report", "CreationDate": None})
    path.write_bytes(content.getvalue())
