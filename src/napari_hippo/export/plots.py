"""Plots that the panel and the files share."""

from typing import Any

import numpy as np

from napari_hippo.anatomy import LABELS, SIDES
from napari_hippo.export.views import LABEL_COLOURS
from napari_hippo.measure.reference import reference, trend
from napari_hippo.records.report import Report


def plot_age(axes: Any, report: Report) -> None:
    """The scan's adjusted volumes among the reference: as points, or as lines if the age is unknown."""
    ages, volumes = reference()
    span, middle, spread = trend()
    axes.fill_between(span, middle - 1.96 * spread, middle + 1.96 * spread, color="0.5", alpha=0.18, linewidth=0)
    axes.plot(np.repeat(ages, 2), volumes.ravel(), ".", color="0.55", markersize=3, label="IXI")
    for name, marker in zip(SIDES, "sD", strict=True):
        side, colour = report.side(name), LABEL_COLOURS[LABELS[name]["hippocampus"]]
        if side is None or side.adjusted_volume_mm3 is None:
            continue
        if report.age_years is None:
            axes.axhline(side.adjusted_volume_mm3, color=colour, label=name, linestyle="-" if name == "left" else "--")
        else:
            axes.plot(report.age_years, side.adjusted_volume_mm3, marker, color=colour, mec="k", label=name)
    axes.set(xlabel="Age (years)", ylabel="Adjusted volume (mm³)")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 0.98), fontsize=7, ncols=3, columnspacing=0.8, frameon=False)
