"""Equations 15a and 15b in plain NumPy: what the kernels are tested and timed against."""

import numpy as np
from scipy import ndimage


def _padded(array, width=1):
    return np.pad(array, width, mode="edge")


def _inner(array, width=1):
    return array[(slice(width, -width),) * array.ndim]


def _divergence(field, spacing):
    return sum(np.gradient(part, h, axis=axis) for axis, (part, h) in enumerate(zip(field, spacing, strict=True)))


def _neighbours(array, axis):
    return [_inner(np.roll(_padded(array), shift, axis)) for shift in (-1, 1)]


def restore(f, y, phi, spacing, parameters, e):
    """15b: f_t = H*(y - Hf) + beta div(k(phi) grad f)."""

    def blur(image):
        return ndimage.gaussian_filter(image, parameters.blur / spacing) if parameters.blur else image

    flow = 0
    for axis, h in enumerate(spacing):
        for next_f, next_phi in zip(_neighbours(f, axis), _neighbours(phi, axis), strict=True):
            k = np.interp(np.abs(phi + next_phi) / 2, [0, e], [1 - 1 / e, 1])  # Equation 14.
            flow = flow + k * (next_f - f) / h**2
    dt = 1 / (1 + 2 * parameters.beta * np.sum(spacing**-2.0))
    return f + dt * (blur(y - blur(f)) + parameters.beta * flow)


def move(phi, f, spacing, parameters, dt, epsilon):
    """15a: phi_t = mu div(d_p grad phi) + dirac(phi) (lambda div(g grad phi / |grad phi|) + alpha g)."""
    g = 1 / (1 + sum(part**2 for part in np.gradient(_padded(f, 2), *spacing)) / parameters.gamma**2)
    gradient = np.array(np.gradient(_padded(phi, 2), *spacing))
    slope = np.sqrt((gradient**2).sum(0))
    d_p = np.where(slope < 1, np.sinc(2 * slope), 1 - 1 / np.maximum(slope, 1))
    laplacian = sum((sum(_neighbours(phi, axis)) - 2 * phi) / h**2 for axis, h in enumerate(spacing))
    regulariser = _inner(_divergence((d_p - 1) * gradient, spacing), 2) + laplacian
    force = _inner(parameters.lambda_ * _divergence(g * gradient / (slope + 1e-4), spacing) + parameters.alpha * g, 2)
    dirac = np.where(np.abs(phi) < epsilon, (1 + np.cos(np.pi * phi / epsilon)) / (2 * epsilon), 0)
    return phi + dt * (parameters.mu * regulariser + dirac * force)


def in_band(phi, band):
    return ndimage.binary_dilation(np.abs(phi) < band)
