"""The parameters of every method, their meanings and their defaults."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from typing import Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from napari_hippo.errors import HippoError

Method = Literal["auto", "mixed", "coupled", "drlse", "asm"]
METHODS: tuple[Method, ...] = get_args(Method)
_ALIASES = {"lambda_": "lambda", "dt": "time_step", "h": "blur"}


def _number(default: float, low: float, high: float, meaning: str, **options: Any) -> Any:
    return Field(default, ge=low, le=high, description=meaning, **options)


class Parameters(BaseModel):
    """Lengths are in millimetres. Intensities run from 0 (CSF) to 1 (white matter)."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    alpha: float = _number(-0.39, -50, 50, "Pressure. Below zero the contour grows; above zero it shrinks.")
    beta: float = _number(0.14, 0, 50, "How strongly noise is smoothed away on each side of the contour.")
    lambda_: float = _number(
        0.6, 0, 50, "How smooth the contour is kept, and how firmly edges hold it.", alias="lambda"
    )
    trust: float = _number(1.0, 0, 20, "How far the learned prior is believed. At zero only the image counts.")
    mu: float = _number(0.05, 0, 50, "Keeps the level-set function regular. Too high a value is unstable.")
    gamma: float = _number(0.059, 1e-4, 100, "The slope of brightness that counts as an edge. Lower sees more edges.")
    epsilon: float = _number(1.5, 0.3, 6, "How far from the contour the forces act, in mm.")
    sigma: float = _number(0.45, 0, 10, "Smoothing of the image before the run, in mm.")
    time_step: float = _number(2.0, 1e-3, 50, "How far one iteration goes. Larger is faster and rougher.")
    blur: float = _number(0.0, 0, 5, "H: the scanner's blur that the restoration undoes, in mm. Zero is none.")
    iterations: int = _number(150, 0, 100_000, "The run stops here at the latest.")
    tolerance: float = _number(
        0.003, 0, 1, "The run stops once less than this share of the mask changes in an iteration."
    )

    def changed(self, changes: Mapping[str, Any]) -> Parameters:
        values = self.as_dict() | {canonical_name(name): value for name, value in changes.items()}
        try:
            return Parameters.model_validate(values)
        except ValidationError as error:
            problem = error.errors()[0]
            reason = problem["msg"].removeprefix("Input ")
            raise HippoError(f"{problem['loc'][0]} cannot be {problem['input']!r}: it {reason}.") from None

    def as_dict(self) -> dict[str, float]:
        return self.model_dump(by_alias=True)


MEANINGS = {field.alias or name: field.description or "" for name, field in Parameters.model_fields.items()}
RANGES: dict[str, tuple[float, float]] = {
    field.alias or name: (field.metadata[0].ge, field.metadata[1].le) for name, field in Parameters.model_fields.items()
}


def canonical_name(name: str) -> str:
    name = name.strip().lower().replace("-", "_")
    name = _ALIASES.get(name, name)
    if name not in MEANINGS:
        close = difflib.get_close_matches(name, MEANINGS, 1)
        hint = f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(MEANINGS)}."
        raise HippoError(f"There is no parameter called '{name}'. {hint}")
    return name


_DRAWN_2D = {"beta": 0.07, "sigma": 0.37, "mu": 0.1, "tolerance": 0.005}
_DRAWN_3D = {"alpha": -3.2, "lambda": 3.0, "gamma": 0.02, "mu": 0.07, "iterations": 120}
_AUTO = {"alpha": 0.0, "lambda": 0.25, "gamma": 0.08, "time_step": 0.5, "iterations": 60}
_MIXED = {"alpha": -1.5, "gamma": 0.1, "lambda": 2.0, "time_step": 1.0, "iterations": 60}

#: Departures from the field defaults, for each method in 2D and 3D.
_DEFAULTS: dict[tuple[Method, int], dict[str, float]] = {
    ("coupled", 2): _DRAWN_2D,
    ("coupled", 3): _DRAWN_3D,
    ("drlse", 2): _DRAWN_2D,
    ("drlse", 3): _DRAWN_3D,
    ("auto", 2): _AUTO,
    ("auto", 3): _AUTO,
    ("mixed", 2): _MIXED,
    ("mixed", 3): _MIXED,
    ("asm", 2): {"iterations": 30},
    ("asm", 3): {"iterations": 30},
}


#: A finished mask needs little pressure and little time: with the values above it would leak.
_FROM_MASK = {"alpha": -0.15, "lambda": 0.4, "gamma": 0.043, "iterations": 20}


def default_parameters(method: Method, dimensions: int = 3, from_mask: bool = False) -> Parameters:
    refining = from_mask and method in ("coupled", "drlse")
    return Parameters().changed(_FROM_MASK if refining else _DEFAULTS[method, dimensions])
