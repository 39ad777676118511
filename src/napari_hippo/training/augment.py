"""Random changes of pose, contrast and resolution that the network must see through."""

import numpy as np
import torch
from torch.nn import functional

from napari_hippo.prior.frame import SHAPE
from napari_hippo.prior.locate import rotation
from napari_hippo.prior.network import network_input
from napari_hippo.training.patches import BRAIN, IMAGE, MARGIN, SEEN, TARGETS, WEIGHTS, Patch

_VOXELS = torch.stack(torch.meshgrid(*[torch.arange(n) - (n - 1) / 2 for n in SHAPE], indexing="ij"), -1)
_PATCH_HALF = (torch.tensor(SHAPE) + 2 * MARGIN - 1) / 2


def _field(rng: np.random.Generator, channels: int, knots: int) -> torch.Tensor:
    coarse = torch.from_numpy(rng.standard_normal((1, channels, knots, knots + 1, knots), np.float32))
    return functional.interpolate(coarse, SHAPE, mode="trilinear", align_corners=True)[0]


def _blur(image: torch.Tensor, sigmas: tuple[float, ...]) -> torch.Tensor:
    for axis, sigma in enumerate(sigmas):
        if sigma > 0:
            index = torch.arange(image.shape[axis])
            kernel = torch.exp(-0.5 * ((index[:, None] - index) / sigma) ** 2)
            image = (image.movedim(axis, -1) @ (kernel / kernel.sum(0))).movedim(-1, axis)
    return image


def _window(data: torch.Tensor, shift: np.ndarray) -> torch.Tensor:
    box = [slice(MARGIN + s, MARGIN + s + n) for s, n in zip(shift, SHAPE, strict=True)]
    return data[:, box[0], box[1], box[2]].float().clone()


def _posed(data: torch.Tensor, rng: np.random.Generator, strength: float) -> torch.Tensor:
    shift = np.clip(rng.normal(0, 4.0 if rng.random() < 0.2 else 1.5, 3), -MARGIN, MARGIN)
    if strength == 0:
        return _window(data, np.rint(shift).astype(int))
    scale = np.exp(strength * (rng.normal(0, 0.06) + rng.normal(0, 0.05, 3)))
    matrix = rotation(*(strength * rng.normal(0, (9, 6, 6))))[:3, :3] * scale
    points = _VOXELS @ torch.from_numpy(matrix.T).float() + torch.from_numpy(shift).float()
    points += _field(rng, 3, 5).movedim(0, -1) * (strength * rng.uniform(0, 1.4))
    grid = (points / _PATCH_HALF).flip(-1)[None]
    data = functional.grid_sample(data.float()[None], grid, padding_mode="border", align_corners=True)[0]
    # Interpolation blurs, and real scans are sharp.
    data[IMAGE] += rng.uniform(0.3, 1.0) * (data[IMAGE] - _blur(data[IMAGE], (0.7, 0.7, 0.7)))
    data[TARGETS] = ((data[TARGETS] - 0.5) * 1.5 + 0.5).clamp(0, 1)
    return data


def _set_into(crop: torch.Tensor, host: torch.Tensor) -> torch.Tensor:
    """Give a tight crop real surroundings from another scan, so that its edges betray nothing."""
    inside = (2 * _blur((crop[SEEN] > 0.5).float(), (1.2, 1.2, 1.2)) - 1).clamp(0, 1)
    near = crop[SEEN] > 0.5
    white = [float(np.percentile(data[IMAGE][near][::7].numpy(), 90)) for data in (crop, host)]
    gain = np.clip((white[0] - 1) / max(white[1] - 1, 0.05), 0.5, 3)
    around = torch.where(host[IMAGE] > 1, 1 + (host[IMAGE] - 1) * gain, host[IMAGE])
    crop[IMAGE] = inside * crop[IMAGE] + (1 - inside) * around
    crop[WEIGHTS][2:] *= near
    crop[SEEN] = host[SEEN]
    return crop


def _cut(data: torch.Tensor, rng: np.random.Generator) -> None:
    """Narrow the field of view to a box around the hippocampus, from tight to loose."""
    inside = data[TARGETS][:2].amax(0) > 0.5
    reach = rng.uniform(4, 14)
    for axis in range(3):
        used = inside.movedim(axis, 0).flatten(1).any(1).nonzero()
        if len(used):
            low, high = rng.uniform(1, reach, 2).astype(int)
            seen = data[SEEN].movedim(axis, 0)
            seen[: max(int(used[0]) - low, 0)] = 0
            seen[int(used[-1]) + 1 + high :] = 0


def coarsened(image: torch.Tensor, voxel_mm: tuple[float, ...], averaging: float) -> torch.Tensor:
    """As if scanned with larger voxels, then interpolated to 1 mm."""
    image = _blur(image, tuple(averaging * (mm - 1) ** 0.5 for mm in voxel_mm))
    small = [max(round(n / mm), 2) for n, mm in zip(image.shape, voxel_mm, strict=True)]
    coarse = functional.interpolate(image[None, None], small, mode="trilinear")
    fine = functional.interpolate(coarse, image.shape, mode="trilinear")[0, 0]
    return fine + 0.8 * (fine - _blur(fine, tuple(0.45 * mm if mm > 1.2 else 0 for mm in voxel_mm)))


def _recontrasted(image: torch.Tensor, rng: np.random.Generator, strength: float) -> torch.Tensor:
    if rng.random() < 0.7 * strength:
        # Grey matter is 1: scale the steps to white matter and to CSF separately.
        knee = rng.uniform(0.95, 1.1)
        up, down = np.exp(rng.uniform(-1.2, 0.5)), np.exp(rng.uniform(-0.4, 0.3))
        image = knee + (image - knee) * torch.where(image > knee, up, down)
    image = image.clamp(min=0) ** float(np.exp(rng.normal(0, 0.2 * strength)))
    return image * torch.exp(_field(rng, 1, 3)[0] * rng.uniform(0, 0.09 * strength))


def _degraded(image: torch.Tensor, rng: np.random.Generator, sharp: bool) -> torch.Tensor:
    draw = rng.random()
    spread = float(image[::3, ::3, ::3].std())
    if rng.random() < 0.6:
        image = image + torch.from_numpy(rng.standard_normal(SHAPE, np.float32)) * rng.uniform(0, 0.3 * spread)
    if sharp and draw < 0.35:
        return coarsened(image, (rng.uniform(1.3, 2.2),) * 3, rng.uniform(0, 0.5))
    if draw > 0.85:
        voxel = [1.0, 1.0, 1.0]
        voxel[rng.choice(3, p=(0.2, 0.55, 0.25))] = rng.uniform(1.5, 5)
        return coarsened(image, tuple(voxel), 0.65)
    return _blur(image, (rng.uniform(0.3, 1.0),) * 3) if draw > 0.65 else image


def draw_sample(patch: Patch, host: Patch | None, rng: np.random.Generator, gentle: bool) -> torch.Tensor:
    """The two input channels, the targets and their weights. A `gentle` sample stays near its source."""
    data = _posed(patch.data, rng, 0.0 if rng.random() < 0.12 else 0.7 if gentle else 1.0)
    if host is not None and not patch.whole and not gentle:
        data = _set_into(data, _window(host.data, np.zeros(3, int)))
    elif patch.whole and rng.random() < 0.3:
        data[IMAGE] *= (_blur(data[BRAIN], (1.0, 1.0, 1.0)) > rng.uniform(0.1, 0.5)).float()
    if rng.random() < 0.15:
        _cut(data, rng)
    image = _recontrasted(data[IMAGE], rng, 0.4 if gentle else 1.0)
    if not gentle:
        image = _degraded(image, rng, patch.voxel_mm < 1.3)
    seen = data[SEEN] > 0.5
    inputs = torch.from_numpy(network_input(image.numpy(), seen.numpy()))
    inputs[0] *= float(np.exp(rng.normal(0, 0.1)))
    inputs[0] += seen * rng.normal(0, 0.1)
    return torch.cat([inputs, data[TARGETS] * seen, data[WEIGHTS] * seen])
