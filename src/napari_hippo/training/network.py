"""Training the network priors. Needs the `train` extra."""

import copy
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import onnx
import torch
from torch.nn import functional

from napari_hippo.prior.runtime import FORMAT, INPUT_SHAPES, OUTPUTS, Kind, network_input
from napari_hippo.storage.files import atomic_path
from napari_hippo.training.augment import plain_sample
from napari_hippo.training.curriculum import Curriculum, Sources
from napari_hippo.training.open_labels import fill_open_labels
from napari_hippo.training.patches import SEEN, Patch
from napari_hippo.training.planar import make_planar
from napari_hippo.training.unet import UNet

_OUTPUT_WEIGHTS = {
    "traced": 1,
    "rough": 0.3,
    "wide": 0.5,
    "amygdala": 0.2,
    "horn": 0.3,
    "head": 0.1,
    "csf": 0.04,
    "white": 0.04,
}
_LEARNING_RATE, _WEIGHT_DECAY, _WARM_UP_STEPS = 3e-3, 0.05, 100
#: The parts of the training after which the volume network labels what the scans' own labels leave open.
_FILL_AT = (0.3, 0.55, 0.8)
#: A batch mixes contrasts and is small, so the last part trains with the statistics that the network will use.
_FREEZE_NORMS_AT = 0.8
_CHECKPOINT_STEPS = 250


def _forward(model: torch.nn.Module, inputs: np.ndarray) -> torch.Tensor:
    channels_last = torch.from_numpy(inputs).movedim(1, -1).contiguous().movedim(-1, 1)
    with torch.autocast("cpu", torch.bfloat16, enabled=torch.cpu._is_avx512_bf16_supported()):
        return model(channels_last).float().contiguous()


def _size_error(logits: torch.Tensor, targets: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    """How wrong each output's size is, sample by sample. Dice alone lets a mask shrink where the image is unclear."""
    voxels = tuple(range(2, logits.ndim))
    drawn, true = ((values * weights).sum(voxels) for values in (torch.sigmoid(2 * logits), targets))
    return functional.huber_loss(drawn / (true + 500), true / (true + 500), reduction="none", delta=0.1).mean(0)


def _loss(logits: torch.Tensor, targets: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    """Cross-entropy, soft Dice and the error of size, over the voxels whose labels are known."""
    entropy = functional.binary_cross_entropy_with_logits(logits, targets, weights, reduction="none")
    predicted, voxels = torch.sigmoid(logits) * weights, (0, *range(2, logits.ndim))
    sizes = (predicted + targets * weights).sum(voxels)
    dice = (2 * (predicted * targets).sum(voxels) + 200) / (sizes + 200)
    losses = 10 * entropy.mean(voxels) + 1 - dice + 4 * _size_error(logits, targets, weights)
    return losses @ torch.tensor([_OUTPUT_WEIGHTS[name] for name in OUTPUTS])


@torch.no_grad()
def _fill_open_labels(model: UNet, patch: Patch, learned: list[str]) -> None:
    sample = plain_sample(patch)
    inputs = network_input(sample.image, sample.shares[SEEN] > 0.5)
    fill_open_labels(patch, _forward(model, inputs[None])[0].numpy(), learned)


class _Optimiser:
    """Muon for the inner convolutions, which it trains in far fewer steps, and AdamW for the rest."""

    def __init__(self, model: UNet) -> None:
        inner = [p for name, p in model.named_parameters() if p.ndim > 1 and not name.startswith(("stem", "head"))]
        others = [p for p in model.parameters() if not any(p is q for q in inner)]
        # Muon takes matrices. These share their memory with the kernels.
        self._matrices = {p: p.detach().movedim(1, -1).view(len(p), -1) for p in inner}
        self.parts = {
            "muon": torch.optim.Muon(
                list(self._matrices.values()), weight_decay=_WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw"
            ),
            "adam": torch.optim.AdamW(others, betas=(0.9, 0.99), weight_decay=0.0),
        }

    def step(self, learning_rate: float) -> None:
        for kernel, matrix in self._matrices.items():
            matrix.grad = kernel.grad.movedim(1, -1).reshape(matrix.shape)
        for part in self.parts.values():
            part.param_groups[0]["lr"] = learning_rate
            part.step()


def export_network(model: UNet, kind: Kind, learned: list[str], path: Path) -> None:
    model = copy.deepcopy(model).to(memory_format=torch.contiguous_format).eval()
    example = (torch.zeros(1, *INPUT_SHAPES[kind]),)
    with atomic_path(path) as partial, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The newer exporter needs a further package.
        torch.onnx.export(model, example, partial, input_names=["image"], output_names=["logits"], dynamo=False)
        stored = onnx.load(partial)
        if kind == "volume":
            make_planar(stored)
        onnx.helper.set_model_props(stored, {"format": str(FORMAT), "learned": ",".join(learned)})
        onnx.save(stored, partial)


def _resume(checkpoint: Path, parts: dict) -> int:
    if not checkpoint.exists():
        return 0
    saved = torch.load(checkpoint, weights_only=True)
    if saved.keys() - {"step"} != parts.keys():  # An earlier release trained another network.
        return 0
    for name, part in parts.items():
        part.load_state_dict(saved[name])
    return saved["step"]


def train_network(sources: Sources, kind: Kind, path: Path, steps: int, seed: int = 0) -> Iterator[tuple[int, float]]:
    """Yield each step with its loss. A checkpoint beside `path` lets an interrupted run go on."""
    torch.manual_seed(seed)
    curriculum = Curriculum.of(sources, np.random.default_rng(seed))
    learned = curriculum.learned
    model = UNet(kind).to(memory_format=torch.channels_last_3d if kind == "volume" else torch.channels_last)
    averaging = torch.optim.swa_utils.get_ema_multi_avg_fn(0.995 if steps > 2000 else 0.9 if steps > 100 else 0.5)
    average = torch.optim.swa_utils.AveragedModel(model, multi_avg_fn=averaging, use_buffers=True).eval()
    optimiser = _Optimiser(model)
    parts = {"model": model, "average": average, **optimiser.parts}
    checkpoint = path.with_suffix(".checkpoint")
    first = _resume(checkpoint, parts)

    fills = {int(share * steps) for share in _FILL_AT}
    for step in range(first, steps):
        if kind == "volume" and (step in fills or step == first > min(fills)):
            for patch in curriculum.centred:
                _fill_open_labels(average.module, patch, learned)
        model.train(step < _FREEZE_NORMS_AT * steps)
        inputs, targets, weights = curriculum.batch(kind, np.random.default_rng([seed, step]))
        loss = _loss(_forward(model, inputs), torch.from_numpy(targets), torch.from_numpy(weights))
        model.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 2.0)
        optimiser.step(_LEARNING_RATE * min((step + 1) / _WARM_UP_STEPS, 1, 0.01 + 1.25 * (1 - step / steps)))
        average.update_parameters(model)
        if (step + 1) % _CHECKPOINT_STEPS == 0:
            with atomic_path(checkpoint) as partial:
                torch.save({"step": step + 1, **{name: part.state_dict() for name, part in parts.items()}}, partial)
            export_network(average.module, kind, learned, path)
        yield step + 1, loss.item()
    export_network(average.module, kind, learned, path)
    checkpoint.unlink(missing_ok=True)
