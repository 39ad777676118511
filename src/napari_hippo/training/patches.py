"""Labelled hippocampi cut out for the network, with a record of which labels can be trusted where."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import ndimage

from napari_hippo.prior.network import OUTPUTS
from napari_hippo.scan.filters import signed_distance_mm
from napari_hippo.training.atrophy import synthesise_atrophy
from napari_hippo.training.dataset import Example

MARGIN = 8
#: Channels of `Patch.data`: the image, the field of view, the brain, then a target and its weight
#: for each of the network's outputs.
IMAGE, SEEN, BRAIN = 0, 1, 2
TARGETS = slice(3, 3 + len(OUTPUTS))
WEIGHTS = slice(TARGETS.stop, TARGETS.stop + len(OUTPUTS))
TRACED, ROUGH, AMYGDALA, HORN = range(4)


@dataclass(frozen=True, eq=False)
class Patch:
    data: torch.Tensor
    #: Whether people traced its hippocampus in the protocol that the network should follow.
    traced: bool
    #: Whether it was cut from a larger scan, and so has surroundings.
    whole: bool
    voxel_mm: float
    labelled: tuple[int, ...]


def _pack(image: np.ndarray, seen: np.ndarray, brain: np.ndarray, shares: dict[int, np.ndarray]) -> torch.Tensor:
    targets, weights = np.zeros((2, len(OUTPUTS), *image.shape), np.float32)
    hippocampus = shares[TRACED if TRACED in shares else ROUGH]
    distance = signed_distance_mm(hippocampus > 0.5, np.ones(3))
    for output in range(len(OUTPUTS)):
        if output in shares:
            targets[output], weights[output] = shares[output], 1
        elif output in (TRACED, ROUGH):  # Protocols differ only near the outline.
            targets[output], weights[output] = hippocampus, (distance > 3) | (distance < -2)
        else:
            weights[output] = (distance < -1) | (distance > 18)
    if AMYGDALA in shares and TRACED not in shares:
        weights[TRACED][ndimage.minimum_filter(shares[AMYGDALA], 3) > 0.5] = 1
    return torch.from_numpy(np.stack([image, seen, brain, *targets, *weights]).astype(np.float16))


def cut_patch(example: Example, traced: bool) -> Patch:
    frame = example.frame
    image, seen = frame.sample(example.scan.ras, MARGIN)
    outputs = {"hippocampus": TRACED if traced else ROUGH, "amygdala": AMYGDALA, "horn": HORN}
    shares = {outputs[name]: example.in_frame(mask, frame, MARGIN) for name, mask in example.masks.items()}
    brain = seen if example.brain is None else example.in_frame(example.brain, frame, MARGIN)
    # Grey matter is 1 in every patch, so that one can be set into another.
    image = image / max(float(np.median(image[shares[outputs["hippocampus"]] > 0.5])), 1e-12)
    data = _pack(image.clip(-1, 8), seen, brain, shares)
    return Patch(data, traced, seen.mean() > 0.8, float(example.scan.ras.spacing_mm.max()), tuple(shares))


def atrophied(patch: Patch, rng: np.random.Generator) -> Patch:
    data = patch.data.float().numpy()
    own = TRACED if patch.traced else ROUGH
    severity = rng.uniform(0.05, 1)
    thinning, widening = 0.5 * severity * rng.uniform(0.5, 1.1), 5 * severity * rng.uniform(0.2, 1.2)
    new = synthesise_atrophy(data[IMAGE], data[TARGETS][own], thinning, widening, rng)
    shares = {output: data[TARGETS][output] * (1 - new.csf) for output in patch.labelled}
    shares[own] = new.hippocampus
    if HORN in shares:
        shares[HORN] = np.maximum(data[TARGETS][HORN], new.horn) * (1 - new.hippocampus)
    packed = _pack(new.image, data[SEEN], data[BRAIN], shares)
    # Whatever the protocol, the new fluid is no grey matter, and its lateral part is horn.
    fluid = torch.from_numpy(new.csf > 0.7)
    packed[TARGETS][:, fluid] = 0
    packed[TARGETS][HORN][fluid] = torch.from_numpy(new.horn).half()[fluid]
    packed[WEIGHTS][:, fluid] = 1
    return replace(patch, data=packed)
