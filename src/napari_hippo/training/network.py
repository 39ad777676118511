"""Training the network prior. Needs the `train` extra."""

import copy
import math
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import onnx
import torch
from torch.nn import functional

from napari_hippo.errors import HippoError
from napari_hippo.prior.frame import SHAPE
from napari_hippo.prior.network import FORMAT, OUTPUTS, network_input
from napari_hippo.storage.files import atomic_path
from napari_hippo.training.augment import coarsened, draw_sample
from napari_hippo.training.dataset import Pair, load_examples
from napari_hippo.training.patches import IMAGE, MARGIN, SEEN, TARGETS, WEIGHTS, Patch, atrophied, cut_patch
from napari_hippo.training.unet import UNet

_LAYOUT = torch.channels_last_3d
_OUTPUT_WEIGHTS = torch.tensor([1.0, 0.4, 0.3, 0.15])
_LEARNING_RATE = 3e-3
#: The parts of the training after which the network labels what the traced scans leave open.
_FILL_AT = (0.4, 0.7)
_CHECKPOINT_STEPS = 250


def _loss(logits: torch.Tensor, targets: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    """Cross-entropy plus soft Dice, over the voxels whose labels are known."""
    entropy = functional.binary_cross_entropy_with_logits(logits, targets, weights, reduction="none")
    predicted, voxels = torch.sigmoid(logits) * weights, (0, 2, 3, 4)
    sizes = (predicted + targets * weights).sum(voxels)
    dice = (2 * (predicted * targets).sum(voxels) + 200) / (sizes + 200)
    return ((10 * entropy.mean(voxels) + 1 - dice) * _OUTPUT_WEIGHTS).sum()


@torch.no_grad()
def _fill_open_labels(model: UNet, patches: Sequence[Patch], bfloat16: bool) -> None:
    """Model-label the structures that traced scans lack, from a coarse copy like the scans that have them.

    Without this the amygdala would never be seen at full sharpness.
    """
    inner = (slice(None), *(slice(MARGIN, -MARGIN),) * 3)
    for patch in patches:
        data = patch.data[inner]
        image = coarsened(data[IMAGE].float(), (1.8, 1.8, 1.8), 0.2)
        inputs = torch.from_numpy(network_input(image.numpy(), (data[SEEN] > 0.5).numpy()))
        with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
            predicted = torch.sigmoid(model(inputs[None].contiguous(memory_format=_LAYOUT))[0] * 1.5).half()
        unknown = data[WEIGHTS] < 0.9
        data[TARGETS][unknown] = predicted[unknown]
        data[WEIGHTS][unknown] = 0.3


def _batch(
    healthy: list[list[Patch]], thinned: list[list[Patch]], rng: np.random.Generator
) -> tuple[torch.Tensor, ...]:
    """Three samples: a traced one as it is, a traced one made hard, and a rough or a traced one."""
    hosts = [patch for patch in healthy[1] if patch.whole]
    samples = []
    for rough, gentle in ((False, True), (False, False), (rng.random() < 0.7, rng.random() < 0.4)):
        kind = int(rough and bool(healthy[1]))
        pool = (thinned if not gentle and rng.random() < 0.35 else healthy)[kind]
        host = hosts[rng.integers(len(hosts))] if hosts and rng.random() < 0.85 else None
        samples.append(draw_sample(pool[rng.integers(len(pool))], host, rng, gentle))
    inputs, targets, weights = torch.stack(samples).split([2, len(OUTPUTS), len(OUTPUTS)], 1)
    return inputs.contiguous(memory_format=_LAYOUT), targets, weights


def export_network(model: UNet, path: Path, has_rough: bool) -> None:
    model = copy.deepcopy(model).to(memory_format=torch.contiguous_format).eval()
    with atomic_path(path) as partial, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The newer exporter needs a further package.
        torch.onnx.export(
            model,
            (torch.zeros(1, 2, *SHAPE),),
            partial,
            input_names=["image"],
            output_names=["logits"],
            dynamo=False,
        )
        stored = onnx.load(partial)
        onnx.helper.set_model_props(stored, {"format": str(FORMAT), "has_rough": str(int(has_rough))})
        onnx.save(stored, partial)


def train_network(
    traced: Sequence[Pair], rough: Sequence[Pair], path: Path, steps: int, seed: int = 0
) -> Iterator[tuple[int, float]]:
    """Yield each step with its loss. A checkpoint beside `path` lets an interrupted run go on."""
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    healthy = [
        [cut_patch(example, is_traced) for pair in pairs for example in load_examples(pair)]
        for pairs, is_traced in ((traced, True), (rough, False))
    ]
    if not healthy[0]:
        raise HippoError("Training needs at least one traced scan.")
    thinned = [[atrophied(patch, rng) for patch in healthy[kind] * (2 - kind)] for kind in (0, 1)]
    # Sharp heads are scarce, and the only place where a real amygdala is seen at 1 mm.
    healthy[1] += [patch for patch in healthy[1] if patch.voxel_mm < 1.3] * 3

    model = UNet().to(memory_format=_LAYOUT)
    average = torch.optim.swa_utils.AveragedModel(
        model,
        multi_avg_fn=torch.optim.swa_utils.get_ema_multi_avg_fn(0.995 if steps > 2000 else 0.5),
        use_buffers=True,
    ).eval()
    optimiser = torch.optim.AdamW(model.parameters(), _LEARNING_RATE, (0.9, 0.99), weight_decay=0.05, fused=True)
    parts = {"model": model, "average": average, "optimiser": optimiser}
    bfloat16 = torch.cpu._is_avx512_bf16_supported()
    checkpoint, first = path.with_suffix(".checkpoint"), 0
    if checkpoint.exists():
        saved = torch.load(checkpoint, weights_only=True)
        first = saved["step"]
        for name, part in parts.items():
            part.load_state_dict(saved[name])

    fills = {int(share * steps) for share in _FILL_AT}
    for step in range(first, steps):
        if rough and (step in fills or step == first > min(fills)):
            _fill_open_labels(average.module, healthy[0] + thinned[0], bfloat16)
        cosine = 0.5 * (1 + math.cos(math.pi * step / steps))
        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * min((step + 1) / 100, 0.01 + cosine)
        inputs, targets, weights = _batch(healthy, thinned, np.random.default_rng([seed, step]))
        with torch.autocast("cpu", torch.bfloat16, enabled=bfloat16):
            logits = model(inputs)
        loss = _loss(logits.float().contiguous(), targets, weights)
        optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 2.0)
        optimiser.step()
        average.update_parameters(model)
        if (step + 1) % _CHECKPOINT_STEPS == 0:
            with atomic_path(checkpoint) as partial:
                torch.save({"step": step + 1, **{name: part.state_dict() for name, part in parts.items()}}, partial)
            export_network(average.module, path, bool(rough))
        yield step + 1, loss.item()
    export_network(average.module, path, bool(rough))
    checkpoint.unlink(missing_ok=True)
