import tracemalloc

import equations
import numpy as np
import pytest
from helpers import ball

from napari_hippo import HippoError
from napari_hippo.levelset.coupled import CoupledEvolution, boundary_width_mm
from napari_hippo.levelset.front import effective_epsilon, substeps
from napari_hippo.levelset.mixed import MixedEvolution
from napari_hippo.levelset.parameters import Parameters
from napari_hippo.levelset.start import prepared_start
from napari_hippo.levelset.window import WindowedEvolution
from napari_hippo.measure.overlap import dice
from napari_hippo.prior.profile import StructurePrior
from napari_hippo.scan.filters import smoothed


def parameters(**changes):
    return Parameters().changed({"tolerance": 0, **changes})


def phantom(shape, spacing, radius, noise=0.0, seed=0):
    # Off the lattice, or whole shells of voxels would cross the outline at once.
    centre = np.multiply(spacing, np.subtract(shape, 1) / 2 + (0.13, 0.29, 0.37) * (np.array(shape) > 1))
    distance, grid = ball(shape, spacing, radius, centre)
    image = (
        0.3 + 0.7 * np.clip(0.5 + distance / min(spacing), 0, 1) + np.random.default_rng(seed).normal(0, noise, shape)
    )
    return grid.with_data(image.astype(np.float32)), distance


@pytest.mark.parametrize(
    ("shape", "spacing", "blur"),
    [
        ((20, 22, 24), (1, 1, 1), 0),
        ((26, 20, 12), (0.5, 0.8, 2), 0),
        ((1, 30, 26), (3, 1, 0.7), 0.8),
        ((24, 1, 26), (1, 1, 1), 0),
        ((10, 11, 1), (1, 1, 5), 0),
    ],
)
def test_kernels_follow_the_plain_equations(shape, spacing, blur):
    image, distance = phantom(shape, spacing, 7, noise=0.05)
    chosen = parameters(blur=blur, beta=0.5, gamma=0.1, time_step=1.5)
    evolution = CoupledEvolution(image, distance + 2, chosen)
    front, h = evolution.front, np.array(spacing, float)[np.array(shape) > 1]
    phi, y = front.distance_mm.squeeze().astype(float), image.data.squeeze()
    f, first = smoothed(image, chosen.sigma).data.squeeze(), phi.copy()
    count = substeps(chosen, evolution.lattice)
    for iteration in range(4):
        evolution.move()
        evolution.iteration += 1
        f = equations.restore(f, y, phi, h, chosen, boundary_width_mm(iteration))
        for _ in range(count):
            moved = equations.move(phi, f, h, chosen, chosen.time_step / count, effective_epsilon(chosen.epsilon, h))
            phi = np.where(equations.in_band(phi, front.band), moved, phi).clip(-front.plateau, front.plateau)
    assert np.abs(phi - first).max() > 0.5
    np.testing.assert_allclose(evolution.maps()["restored"].squeeze(), f, atol=1e-4)
    np.testing.assert_allclose(front.distance_mm.squeeze(), phi, atol=5e-3)


@pytest.mark.parametrize(("spacing", "blur"), [((1, 1, 1), 0), ((0.6, 0.8, 1.2), 0.5)])
def test_a_window_that_grows_with_the_contour_gives_what_the_whole_region_gives(spacing, blur):
    image, distance = phantom((80, 72, 64), spacing, 12, noise=0.05)
    chosen = parameters(alpha=-1.5, beta=0.2, gamma=0.2, blur=blur, iterations=40, tolerance=0)
    whole, windowed = (kind(image, distance < -8, chosen) for kind in (CoupledEvolution, WindowedEvolution))
    first = windowed.snapshot()
    assert whole.run().sum() > 5 * (distance < -8).sum()
    mask = windowed.run()
    assert first.arrays[1].size < windowed.snapshot().arrays[1].size < whole.lattice.size
    np.testing.assert_allclose(windowed.level_set(), whole.level_set(), atol=0.01)
    assert windowed.energy() == pytest.approx(whole.energy(), rel=1e-3)
    np.testing.assert_allclose(windowed.maps()["restored"], whole.maps()["restored"], atol=0.02)
    windowed.rewind(first)
    assert np.array_equal(windowed.run(), mask)


@pytest.mark.parametrize(("shape", "spacing"), [((44, 44, 44), (1, 1, 1)), ((62, 48, 30), (0.7, 0.9, 1.5))])
def test_a_sphere_has_its_volume_within_one_percent(shape, spacing):
    image, distance = phantom(shape, spacing, 15)
    chosen = parameters(alpha=-1, beta=0.2, lambda_=2, gamma=0.2, time_step=0.5, iterations=400)
    mask = CoupledEvolution(image, distance + 3, chosen).run()
    assert mask.sum() * image.voxel_mm3 == pytest.approx(4 / 3 * np.pi * 15**3, rel=0.01)


def test_curvature_shrinks_a_sphere_twice_as_fast_as_a_circle_of_its_radius():
    lost = []
    for shape in ((1, 41, 41), (41, 41, 41)):
        distance, blank = ball(shape, (1, 1, 1), 14)
        evolution = CoupledEvolution(
            blank, distance, parameters(alpha=0, lambda_=1, mu=0.3, time_step=0.5, iterations=50)
        )
        evolution.run()
        ray = evolution.front.distance_mm[shape[0] // 2, 20, 20:]
        lost.append(14**2 - np.interp(0, ray[np.abs(ray) < 2], np.flatnonzero(np.abs(ray) < 2)) ** 2)
    assert lost[0] > 10
    assert lost[1] / lost[0] == pytest.approx(2, rel=0.1)


def test_the_regulariser_restores_a_distance_function():
    distance, blank = ball((1, 50, 50), (0.8, 0.8, 0.8), 12)
    evolution = CoupledEvolution(blank, distance * 2.5, parameters(alpha=0, lambda_=0, iterations=200))
    evolution.run()
    phi = evolution.front.distance_mm[0]
    assert np.hypot(*np.gradient(phi, 0.8))[np.abs(phi) < 0.8] == pytest.approx(1, abs=0.2)


def test_the_coupled_model_beats_drlse_on_noise():
    def best(restoring, name, values):
        scores = []
        for value in values:
            for alpha in (-0.4, -0.8):
                chosen = parameters(alpha=alpha, lambda_=1.5, gamma=0.06, iterations=300, **{name: value})
                found = []
                for seed in range(4):
                    image, distance = phantom((1, 60, 60), (1, 1, 1), 14, noise=0.25, seed=seed)
                    try:
                        found.append(
                            dice(CoupledEvolution(image, distance + 7, chosen, restoring=restoring).run(), distance < 0)
                        )
                    except HippoError:
                        found.append(0)
                scores.append(np.mean(found))
        return max(scores)

    assert best(True, "beta", (1, 2, 4)) > max(0.95, best(False, "sigma", (0.45, 1, 1.5, 2)))


def test_a_run_converges_repeats_exactly_and_can_be_rewound():
    image, distance = phantom((30, 30, 30), (1, 1, 1), 9, noise=0.02)
    one, other = (CoupledEvolution(image, distance + 3, Parameters()) for _ in range(2))
    snapshots = [state.snapshot() for state in one.states()]
    assert one.converged and one.iteration < one.parameters.iterations
    other.rewind(snapshots[6])
    other.run()
    assert np.array_equal(one.front.phi, other.front.phi)


def test_a_step_allocates_no_arrays():
    image, distance = phantom((40, 56, 48), (1, 1, 1), 12)
    evolution = CoupledEvolution(image, distance + 2, parameters(iterations=5))
    evolution.run()
    tracemalloc.start()
    for _ in range(10):
        evolution.step()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < image.data.nbytes / 20


@pytest.mark.parametrize(
    ("changes", "cause"), [({"alpha": 3}, "shrank to nothing"), ({"alpha": -3}, "flooded"), ({"mu": 0.1}, "unstable")]
)
def test_a_lost_contour_names_its_cause(changes, cause):
    distance, blank = ball((20, 20, 20), (1, 1, 1), 4)
    with pytest.raises(HippoError, match=cause):
        CoupledEvolution(blank, distance, parameters(**changes)).run()


def test_held_voxels_hold_against_any_force():
    distance, blank = ball((1, 40, 40), (1, 1, 1), 6)
    held = np.zeros(distance.shape, np.int8)
    held[0, 20, 20], held[0, 20, 27] = 1, -1
    for alpha, iterations in ((2, 50), (-1, 8)):
        mask = CoupledEvolution(blank, distance, parameters(alpha=alpha, iterations=iterations), held=held).run()
        assert mask[0, 20, 20] and not mask[0, 20, 27]


def test_a_thin_start_is_widened_and_leaves_white_matter_out():
    image = ball((9, 30, 30), (1, 1, 1), 1)[1]
    image.data[:] = 0.4
    image.data[:, 22:] = 1
    line = np.zeros(image.shape, bool)
    line[4, 3:27, 15] = True
    start = prepared_start(line, image)
    assert start[3:6, 10, 14:17].all() and start[:, 10].sum() == 25
    assert not start[:, 22:].any()


@pytest.mark.parametrize("depth", [1, 24])
def test_two_structures_meet_but_never_overlap(depth):
    shape, priors = (depth, 44, 26), {}
    for name, y in (("hippocampus", 17), ("amygdala", 27)):
        distance, grid = ball(shape, (1, 1, 1), 7, ((depth - 1) / 2, y, 13))
        priors[name] = StructurePrior(
            1 / (1 + np.exp(distance)), np.full(shape, 0.3, np.float32), np.array([0.2, 0.3, 0.5])
        )
    image = grid.with_data(
        np.where(sum(prior.probability for prior in priors.values()) > 0.5, 0.4, 1).astype(np.float32)
    )
    evolution = MixedEvolution(image, priors, parameters(iterations=40, time_step=1))
    for state in evolution.states():
        hippocampus, amygdala = state.masks().values()
        assert not (hippocampus & amygdala).any()
    assert (np.roll(hippocampus, 1, axis=1) & amygdala).any()
    assert dice(hippocampus | amygdala, image.data < 0.5) > 0.9
    assert np.isfinite(evolution.energy())
