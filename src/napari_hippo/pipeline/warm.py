"""Compiling and loading ahead of the first click."""

from contextlib import suppress
from functools import cache

import numpy as np

from napari_hippo.errors import HippoError
from napari_hippo.levelset.coupled import CoupledEvolution
from napari_hippo.levelset.mixed import MixedEvolution
from napari_hippo.levelset.parameters import Parameters
from napari_hippo.prior.network import load_network
from napari_hippo.prior.profile import StructurePrior
from napari_hippo.scan.volume import Volume


def _toy() -> tuple[Volume, np.ndarray, Parameters]:
    start = np.zeros((1, 16, 16), bool)
    start[:, 3:8, 3:8] = True
    return Volume(start.astype(np.float32), np.eye(4)), start, Parameters().changed({"iterations": 1})


@cache
def warm_automatic() -> None:
    CoupledEvolution(*_toy()).run()
    with suppress(HippoError):  # The run that needs the network reports its faults.
        load_network()


def warm_up() -> None:
    warm_automatic()
    image, _, parameters = _toy()
    maps = {"hippocampus": image.data, "amygdala": image.data[:, ::-1, ::-1]}
    priors = {name: StructurePrior(data, data / 2, np.full(3, 0.1)) for name, data in maps.items()}
    MixedEvolution(image, priors, parameters).run()  # type: ignore[arg-type]
