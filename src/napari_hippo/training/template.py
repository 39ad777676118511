"""Making the template points that `prior.locate` fits to a head."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy import ndimage

from napari_hippo.errors import HippoError
from napari_hippo.prior.locate import BRAIN_CENTRE_MM, TEMPLATE_KIND, Template, fit, pyramid
from napari_hippo.scan.filters import shrunk, signed_distance_mm
from napari_hippo.scan.read import load_mask, load_scan
from napari_hippo.scan.sample import sample_path
from napari_hippo.scan.volume import Volume
from napari_hippo.storage.versioned import save_arrays
from napari_hippo.training.dataset import Pair


def _levels(volume: Volume, name: Path) -> dict[str, Volume]:
    levels = pyramid(volume)
    if levels is None:
        raise HippoError(f"{name} is blank.")
    return levels


def _points(image: Volume, allowed: np.ndarray, count: int) -> np.ndarray:
    candidates = np.argwhere(allowed)
    voxels = candidates[np.sort(np.random.default_rng(0).choice(len(candidates), count, replace=False))]
    columns = [array[tuple(voxels.T)] for array in (image.data, *np.gradient(image.data, *image.spacing_mm))]
    return np.column_stack([image.to_world(voxels) - BRAIN_CENTRE_MM, *columns]).astype(np.float32)


def make_template(heads: Iterable[Pair], path: Path) -> None:
    """`heads` have skulls, and labels that cover the whole brain."""
    mni = load_scan(sample_path()).ras
    grid = shrunk(mni, 2.0)
    outside_mm = signed_distance_mm(ndimage.binary_fill_holes(grid.data > 0), grid.spacing_mm)
    brain = {
        level: image.resampled(grid.shape, grid.affine, order=3, fill=None)
        for level, image in _levels(mni, sample_path()).items()
    }
    template: Template = {
        "brain_coarse": _points(brain["coarse"], outside_mm < 2, 600),
        "brain_middle": _points(brain["middle"], outside_mm < 2, 2500),
        # Without the outline, this level's correlation speaks of tissue contrast alone.
        "fine": _points(brain["fine"], outside_mm < -4, 8000),
    }
    aligned: dict[str, list[np.ndarray]] = {"coarse": [], "middle": []}
    for pair in heads:
        scan = load_scan(pair.image)
        stripped = scan.ras.with_data(scan.ras.data * (load_mask(pair.labels, scan) > 0))
        to_world = fit(_levels(stripped, pair.labels), template, "brain").mni_to_world
        levels = _levels(scan.ras, pair.image)
        for level, images in aligned.items():
            images.append(levels[level].resampled(grid.shape, to_world @ grid.affine, fill=None).data)
    for level, count in (("coarse", 700), ("middle", 2500)):
        template[f"head_{level}"] = _points(grid.with_data(np.mean(aligned[level], 0)), outside_mm < 8, count)
    save_arrays(path, TEMPLATE_KIND, template)
