"""Names of sides, structures and planes, and the label values that masks use."""

from typing import Literal

Side = Literal["left", "right"]
Structure = Literal["hippocampus", "amygdala", "horn"]
Plane = Literal["sagittal", "coronal", "axial"]

SIDES: tuple[Side, Side] = ("left", "right")
STRUCTURES: tuple[Structure, ...] = ("hippocampus", "amygdala", "horn")

#: In the order of the RAS axis that each plane cuts across.
PLANES: tuple[Plane, Plane, Plane] = ("sagittal", "coronal", "axial")

#: FreeSurfer's values.
LABELS: dict[Side, dict[Structure, int]] = {
    "left": {"hippocampus": 17, "amygdala": 18, "horn": 5},
    "right": {"hippocampus": 53, "amygdala": 54, "horn": 44},
}
HIPPOCAMPI = tuple(LABELS[side]["hippocampus"] for side in SIDES)


def other_side(side: Side) -> Side:
    return "right" if side == "left" else "left"
