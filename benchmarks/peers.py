"""Other libraries' active contours, tuned by the same swarm on the same starts as the product's."""

from collections.abc import Callable, Sequence

import numpy as np
import SimpleITK
from scipy import ndimage
from skimage.segmentation import morphological_geodesic_active_contour

from napari_hippo.measure.overlap import dice
from napari_hippo.scan.filters import signed_distance_mm
from napari_hippo.training.swarm import minimise

#: A normalised 1 mm image, a start and the truth, all without a flat axis.
Case = tuple[np.ndarray, np.ndarray, np.ndarray]
Method = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def edge_map(image: np.ndarray, sigma: float, gamma: float) -> np.ndarray:
    slopes = np.gradient(ndimage.gaussian_filter(image, sigma))
    return (1 / (1 + sum(slope**2 for slope in slopes) / gamma**2)).astype(np.float32)


def itk_filter(curvature: float, advection: float, iterations: int) -> SimpleITK.ImageFilter:
    contour = SimpleITK.GeodesicActiveContourLevelSetImageFilter()
    contour.SetNumberOfThreads(1)
    contour.SetPropagationScaling(1.0)
    contour.SetCurvatureScaling(curvature)
    contour.SetAdvectionScaling(advection)
    contour.SetMaximumRMSError(0.0)
    contour.SetNumberOfIterations(iterations)
    return contour


def itk_geodesic(image: np.ndarray, start: np.ndarray, values: np.ndarray) -> np.ndarray:
    sigma, gamma, curvature, advection, iterations = values
    inputs = signed_distance_mm(start, np.ones(start.ndim)), edge_map(image, sigma, gamma)
    result = itk_filter(curvature, advection, round(iterations)).Execute(*map(SimpleITK.GetImageFromArray, inputs))
    return SimpleITK.GetArrayFromImage(result) < 0


def morphological_snake(image: np.ndarray, start: np.ndarray, values: np.ndarray) -> np.ndarray:
    sigma, gamma, threshold, smoothing, iterations = values
    options = {"smoothing": round(smoothing), "threshold": threshold, "balloon": 1}
    return morphological_geodesic_active_contour(edge_map(image, sigma, gamma), round(iterations), start, **options) > 0


PEERS: dict[str, tuple[Method, list[tuple[float, float]]]] = {
    "SimpleITK geodesic contour": (itk_geodesic, [(0.3, 1.2), (0.02, 0.2), (0, 1.5), (0, 2), (10, 100)]),
    "scikit-image morphological snake": (morphological_snake, [(0.3, 1.2), (0.02, 0.2), (0.05, 0.8), (0, 1.4), (1, 7)]),
}


def scores(method: Method, cases: Sequence[Case], values: np.ndarray) -> list[float]:
    return [dice(method(image, start, values), truth) for image, start, truth in cases]


def tuned(name: str, cases: Sequence[Case], rounds: int) -> np.ndarray:
    method, bounds = PEERS[name]
    *_, best = minimise(lambda v: -float(np.mean(scores(method, cases, v))), bounds, np.mean(bounds, axis=1), 8, rounds)
    return best.best
