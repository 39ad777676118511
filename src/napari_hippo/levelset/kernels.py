"""The inner loops of every level set. `Lattice` describes the arrays that they take.

Each loop runs over a stretch of a flat array with unsigned indices, which lets LLVM vectorise it.
`strides` is the step to a neighbour along each axis, and `inv_h` is 1 / spacing. Both are 0 for the
missing axis of a slice, so the same code serves 2D and 3D. Nothing here allocates.

All kernels share this file because numba's cache does not notice changes to helpers in other files.
"""

import math

import numpy as np
from numpy import float32 as f32
from numpy import uint64 as u64

from napari_hippo.jit import inlined, kernel

Array = np.ndarray
Triple = tuple[f32, f32, f32]
Strides = tuple[u64, u64, u64]

# Taylor series in x squared, highest power first. Calls to sin and cos would not vectorise.
_SINC = tuple(f32((-1) ** n * (2 * math.pi) ** (2 * n) / math.factorial(2 * n + 1)) for n in range(12, -1, -1))
_COS = tuple(f32((-1) ** n * (math.pi / 2) ** (2 * n) / math.factorial(2 * n)) for n in range(5, -1, -1))
#: A stretch is a multiple of this long, so that its loop leaves no voxels to be done one by one.
_VECTOR = 16
ZERO, HALF, ONE, TWO = f32(0), f32(0.5), f32(1), f32(2)


@inlined
def _least(a: f32, b: f32) -> f32:
    return a if a < b else b


@inlined
def _clip(value: f32, low: f32, high: f32) -> f32:
    return _least(value if value > low else low, high)


@inlined
def _double_well_rate(slope: f32) -> f32:
    """d_p of equation 7."""
    x, c = _least(slope * slope, ONE), _SINC
    low = (((((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]) * x + c[5]) * x + c[6]
    low = (((((low * x + c[7]) * x + c[8]) * x + c[9]) * x + c[10]) * x + c[11]) * x + c[12]
    return low if slope < ONE else ONE - ONE / slope


@inlined
def _dirac(phi: f32, inv_epsilon: f32) -> f32:
    x, c = phi * phi * inv_epsilon * inv_epsilon, _COS
    cosine = ((((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]) * x + c[5]
    return cosine * cosine * inv_epsilon if x < ONE else ZERO


@inlined
def _gradient(a: Array, p: u64, s: Strides, inv_h: Triple) -> Triple:
    return (
        (a[p + s[0]] - a[p - s[0]]) * (HALF * inv_h[0]),
        (a[p + s[1]] - a[p - s[1]]) * (HALF * inv_h[1]),
        (a[p + s[2]] - a[p - s[2]]) * (HALF * inv_h[2]),
    )


@inlined
def _divergence(x: Array, y: Array, z: Array, p: u64, s: Strides, inv_h: Triple) -> f32:
    return HALF * (
        (x[p + s[0]] - x[p - s[0]]) * inv_h[0]
        + (y[p + s[1]] - y[p - s[1]]) * inv_h[1]
        + (z[p + s[2]] - z[p - s[2]]) * inv_h[2]
    )


@inlined
def _laplacian(a: Array, p: u64, s: Strides, inv_h: Triple) -> f32:
    return (
        (a[p + s[0]] + a[p - s[0]] - TWO * a[p]) * (inv_h[0] * inv_h[0])
        + (a[p + s[1]] + a[p - s[1]] - TWO * a[p]) * (inv_h[1] * inv_h[1])
        + (a[p + s[2]] + a[p - s[2]] - TWO * a[p]) * (inv_h[2] * inv_h[2])
    )


@kernel
def fill_ghosts(padded: Array) -> None:
    """Repeat the outermost voxels twice outwards: no flow crosses the region's border."""
    nx, ny, nz = padded.shape
    first = 2 if nx > 1 else 0
    for i in range(first, nx - first):
        for j in range(2, ny - 2):
            padded[i, j, 0] = padded[i, j, 1] = padded[i, j, 2]
            padded[i, j, nz - 1] = padded[i, j, nz - 2] = padded[i, j, nz - 3]
        for k in range(nz):
            padded[i, 0, k] = padded[i, 1, k] = padded[i, 2, k]
            padded[i, ny - 1, k] = padded[i, ny - 2, k] = padded[i, ny - 3, k]
    for ghost in range(first):
        for j in range(ny):
            for k in range(nz):
                padded[ghost, j, k] = padded[2, j, k]
                padded[nx - 1 - ghost, j, k] = padded[nx - 3, j, k]


@kernel
def _widen(extents: Array, wider: Array, border: int, runs: Array, row_length: int) -> int:
    """Widen each row's extent by one voxel in every direction, and list the stretches that cover them."""
    nx, ny, _ = extents.shape
    step, first = (1, border) if nx > 1 else (0, 0)
    count = 0
    for i in range(first, nx - first):
        before, here, after = extents[i - step], extents[i], extents[i + step]
        for j in range(border, ny - border):
            low = min(here[j - 1, 0], here[j, 0], here[j + 1, 0], before[j, 0], after[j, 0])
            high = max(here[j - 1, 1], here[j, 1], here[j + 1, 1], before[j, 1], after[j, 1])
            if low < high:
                low, high = max(low - 1, 0), min(high + 1, row_length)
                length = min(-((low - high) // _VECTOR) * _VECTOR, row_length)
                start = (i * ny + j) * row_length + min(low, row_length - length)
                if count == 0 or start > runs[count - 1, 1] + _VECTOR // 2 or j == border:
                    runs[count, 0] = start
                    count += 1
                runs[count - 1, 1] = start + length
            wider[i, j, 0], wider[i, j, 1] = low, high
    return count


@kernel
def find_band(phi: Array, band: f32, extents: Array, runs: Array, counts: Array) -> None:
    """List the stretches that may change (`runs[0]`), and those whose gradients they need (`runs[1]`).

    `extents` holds where each row begins and ends: in the band, beside it, and beside that. Only what could change
    last time is looked at again.
    """
    nx, ny, nz = phi.shape
    for i in range(nx):
        for j in range(ny):
            low, high = int(extents[1, i, j, 0]), int(extents[1, i, j, 1])
            while low < high and abs(phi[i, j, low]) >= band:
                low += 1
            while low < high and abs(phi[i, j, high - 1]) >= band:
                high -= 1
            extents[0, i, j, 0], extents[0, i, j, 1] = (low, high) if low < high else (nz, 0)
    counts[0] = _widen(extents[0], extents[1], 2, runs[0], nz)
    counts[1] = _widen(extents[1], extents[2], 1, runs[1], nz)


@kernel
def restore(
    f: Array, y: Array, phi: Array, out: Array, span: Array, s: Strides, inv_h: Triple, beta: f32, e: f32, dt: f32
) -> None:
    """One step of 15b, where y - f stands for H*(y - Hf). k of equation 14 is taken between voxels."""
    inv_e = ONE / e
    base, slope = ONE - inv_e, HALF * inv_e * inv_e
    for p in range(span[0], span[1]):
        flow = ZERO
        for axis in range(3):
            ahead, behind = p + s[axis], p - s[axis]
            k_ahead = _least(base + slope * abs(phi[p] + phi[ahead]), ONE)
            k_behind = _least(base + slope * abs(phi[p] + phi[behind]), ONE)
            flow += (k_ahead * (f[ahead] - f[p]) + k_behind * (f[behind] - f[p])) * (inv_h[axis] * inv_h[axis])
        out[p] = f[p] + dt * (y[p] - f[p] + beta * flow)


@kernel
def restore_evenly(f: Array, y: Array, out: Array, spans: Array, s: Strides, inv_h: Triple, rate: f32, dt: f32) -> None:
    """`restore` far from the contour, where beta k is one `rate`."""
    for span in range(len(spans)):
        for p in range(spans[span, 0], spans[span, 1]):
            out[p] = f[p] + dt * (y[p] - f[p] + rate * _laplacian(f, p, s, inv_h))


@kernel
def edge_map(f: Array, g: Array, runs: Array, s: Strides, inv_h: Triple, gamma: f32) -> None:
    """g = 1 / (1 + |grad f / gamma|^2)."""
    weight = ONE / (gamma * gamma)
    for run in range(len(runs)):
        for p in range(runs[run, 0], runs[run, 1]):
            x, y, z = _gradient(f, p, s, inv_h)
            g[p] = ONE / (ONE + weight * (x * x + y * y + z * z))


@kernel
def unit_normals(phi: Array, work: Array, runs: Array, s: Strides, inv_h: Triple) -> None:
    """Fill `work` with grad phi / |grad phi| and with (d_p - 1) |grad phi|."""
    nx, ny, nz, excess = work[0], work[1], work[2], work[3]
    for run in range(len(runs)):
        for p in range(runs[run, 0], runs[run, 1]):
            x, y, z = _gradient(phi, p, s, inv_h)
            slope = np.sqrt(x * x + y * y + z * z)
            inverse = ONE / (slope + f32(1e-4))
            nx[p], ny[p], nz[p] = x * inverse, y * inverse, z * inverse
            excess[p] = (_double_well_rate(slope) - ONE) * (slope + f32(1e-4))


@kernel
def weighted_divergence(weight: Array, work: Array, out: Array, runs: Array, s: Strides, inv_h: Triple) -> None:
    """div(weight x normal): the edge term for the weight g."""
    nx, ny, nz = work[0], work[1], work[2]
    for run in range(len(runs)):
        for p in range(runs[run, 0], runs[run, 1]):
            out[p] = HALF * (
                (weight[p + s[0]] * nx[p + s[0]] - weight[p - s[0]] * nx[p - s[0]]) * inv_h[0]
                + (weight[p + s[1]] * ny[p + s[1]] - weight[p - s[1]] * ny[p - s[1]]) * inv_h[1]
                + (weight[p + s[2]] * nz[p + s[2]] - weight[p - s[2]] * nz[p - s[2]]) * inv_h[2]
            )


@kernel
def coupled_force(force: Array, g: Array, prior: Array, runs: Array, lam: f32, alpha: f32) -> None:
    """Turn div(g N) in `force` into the bracket of 15a, with the prior's pull added."""
    for run in range(len(runs)):
        for p in range(runs[run, 0], runs[run, 1]):
            force[p] = lam * force[p] + alpha * g[p] + prior[p]


@kernel
def tissue_force(force: Array, f: Array, runs: Array, band: Array, weight: f32) -> None:
    """Add the tissue term, which the paper lacks: inwards where f leaves the band of grey matter.

    `band` holds the lowest and highest level, and the inverse of the step over which the force sets in.
    """
    low, high, steepness = band[0], band[1], band[2]
    for run in range(len(runs)):
        for p in range(runs[run, 0], runs[run, 1]):
            beyond = -_least(f[p] - low, high - f[p])
            force[p] += weight * _clip(beyond * steepness, ZERO, ONE)


@kernel
def region_means(phi: Array, image: Array, atlas: Array, counted: Array, runs: Array, means: Array) -> None:
    """c1, c2, d1 and d2 of the mixed model: each image's mean inside and outside the contour."""
    inside = outside = c1 = c2 = d1 = d2 = 0.0
    for run in range(len(runs)):
        for p in range(runs[run, 0], runs[run, 1]):
            if counted[p] > ZERO:
                if phi[p] < ZERO:
                    inside, c1, d1 = inside + 1, c1 + image[p], d1 + atlas[p]
                else:
                    outside, c2, d2 = outside + 1, c2 + image[p], d2 + atlas[p]
    inside, outside = max(inside, 1.0), max(outside, 1.0)
    means[0], means[1], means[2], means[3] = c1 / inside, c2 / outside, d1 / inside, d2 / outside


@inlined
def _chan_vese(value: f32, inside: f32, outside: f32) -> f32:
    """(value - inside)^2 - (value - outside)^2, scaled so that the two means give -1 and 1."""
    gap = (inside - outside) * (inside - outside) + f32(1e-4)
    return _clip(((value - inside) ** 2 - (value - outside) ** 2) / gap, -TWO, TWO)


@kernel
def mixed_force(
    force: Array,
    work: Array,
    maps: Array,
    means: Array,
    weights: Triple,
    runs: Array,
    s: Strides,
    inv_h: Triple,
    lam: f32,
    alpha: f32,
    length: f32,
) -> None:
    """Turn div(g N) in `force` into equation 8. `maps` holds g, the image, the probability map and GDB."""
    nx, ny, nz = work[0], work[1], work[2]
    g, image, atlas, gdb = maps[0], maps[1], maps[2], maps[3]
    c1, c2, d1, d2 = means[0], means[1], means[2], means[3]
    for run in range(len(runs)):
        for p in range(runs[run, 0], runs[run, 1]):
            smoothing = length * _divergence(nx, ny, nz, p, s, inv_h)
            geodesic = lam * force[p] + alpha * g[p]
            region = smoothing + _chan_vese(image[p], c1, c2)
            prior = smoothing + _chan_vese(atlas[p], d1, d2)
            force[p] = gdb[p] * (weights[0] * geodesic + weights[1] * region) + weights[2] * (ONE - gdb[p]) * prior


@kernel
def advance(
    phi: Array,
    force: Array,
    regulariser: Array,
    runs: Array,
    s: Strides,
    inv_h: Triple,
    mu: f32,
    epsilon: f32,
    dt: f32,
    band: f32,
) -> None:
    """Replace `force` by the next phi: phi + dt (mu div(d_p grad phi) + dirac(phi) force), in the band.

    `regulariser` is div((d_p - 1) grad phi). The band is the voxels at or beside |phi| < `band`.
    """
    inv_epsilon = ONE / epsilon
    for run in range(len(runs)):
        for p in range(runs[run, 0], runs[run, 1]):
            nearest = abs(phi[p])
            for axis in range(3):
                nearest = _least(nearest, _least(abs(phi[p + s[axis]]), abs(phi[p - s[axis]])))
            rate = mu * (regulariser[p] + _laplacian(phi, p, s, inv_h)) + _dirac(phi[p], inv_epsilon) * force[p]
            force[p] = phi[p] + (dt * rate if nearest < band else ZERO)


@kernel
def reach_ahead(phi: Array, force: Array, runs: Array, s: Strides, epsilon: f32, least: f32, dt: f32) -> None:
    """Let an outward force act on the voxels that touch the inside as if the Dirac function were at least `least`.

    Across thick slices they lie beyond its reach, and the contour would never leave the slice that it was drawn on.
    """
    inv_epsilon = ONE / epsilon
    for run in range(len(runs)):
        for p in range(runs[run, 0], runs[run, 1]):
            deepest = phi[p]
            for axis in range(3):
                deepest = _least(deepest, _least(phi[p + s[axis]], phi[p - s[axis]]))
            if deepest < ZERO < phi[p] and force[p] < ZERO:
                change = dt * force[p] * _clip(least - _dirac(phi[p], inv_epsilon), ZERO, least)
                phi[p] = _clip(phi[p] + change, HALF * phi[p], phi[p])


@kernel
def repel(following: Array, phi: Array, other: Array, runs: Array) -> None:
    """Equations 9 and 10 of the mixed model: phi stands still inside the other structure."""
    for run in range(len(runs)):
        for p in range(runs[run, 0], runs[run, 1]):
            following[p] = phi[p] if other[p] < ZERO else following[p]


@kernel
def commit(phi: Array, following: Array, lowest: Array, highest: Array, runs: Array) -> None:
    for run in range(len(runs)):
        for p in range(runs[run, 0], runs[run, 1]):
            phi[p] = _clip(following[p], lowest[p], highest[p])


@kernel
def progress(phi: Array, earlier: Array, inv_width: f32) -> tuple[float, float, int]:
    """The inside's size and its change since `earlier`, both to part of a voxel, and its voxel count.

    `earlier` is updated. Both arrays are padded.
    """
    nx, ny, nz = phi.shape
    first = 2 if nx > 1 else 0
    size, change, count = 0.0, 0.0, 0
    for i in range(first, nx - first):
        for j in range(2, ny - 2):
            reached = 0
            for k in range(nz):
                reached += (phi[i, j, k] * inv_width < HALF) | (earlier[i, j, k] > ZERO)
            for k in range(2, nz - 2 if reached else 2):
                share = _clip(HALF - phi[i, j, k] * inv_width, ZERO, ONE)
                if share > ZERO or earlier[i, j, k] > ZERO:
                    size += share
                    change += abs(share - earlier[i, j, k])
                    count += phi[i, j, k] < ZERO
                    earlier[i, j, k] = share
    return size, change, count
