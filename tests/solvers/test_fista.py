"""Joint edges, against the paper's equations in dense double precision."""

import numpy as np
import pytest

from mrrecon.operators.cartesian import Cartesian
from mrrecon.operators.edge_fidelity import WEIGHT_FLOOR, difference, edge_fidelity
from mrrecon.scan import Slice
from mrrecon.solvers.assembly import assemble
from tests.support import answers
from tests.support.answers import MATRIX_NORMS, centred_fft, centred_ifft, random_complex, relative_error
from tests.support.commands import recon
from tests.support.scans import write_plain

SHAPE, WEIGHT = (7, 8), 0.3
FREQUENCIES = np.meshgrid(*((np.arange(size) - size // 2) / size for size in SHAPE), indexing="ij")
# The spectrum D̂ of each difference, as (directions, 1, rows, cols).
RESPONSE = np.exp(2j * np.pi * np.array(FREQUENCIES))[:, None] - 1


def proximal_map(jacobian, norm, alpha):
    """Shrink each pixel's matrix B by Moreau's identity: B minus its projection on the dual norm's ball."""
    left, values, right = np.linalg.svd(np.moveaxis(jacobian, (0, 1), (2, 3)), full_matrices=False)
    if norm == "frobenius":
        inside = values * np.minimum(1, alpha / np.linalg.norm(values, axis=-1, keepdims=True).clip(1e-30))
    elif norm == "nuclear":
        inside = values.clip(max=alpha)
    else:
        level = ((np.cumsum(values, -1) - alpha) / np.arange(1, values.shape[-1] + 1)).max(-1, keepdims=True)
        inside = (values - level.clip(min=0)).clip(min=0)
    return np.moveaxis((left * (values - inside)[..., None, :]) @ right, (2, 3), (0, 1))


def papers_algorithm(kspace, masks, norm, weighted, iterations):
    psi = masks / np.maximum(np.abs(RESPONSE) ** 2, WEIGHT_FLOOR) if weighted else masks * 1.0
    edges = ahead = centred_ifft(RESPONSE * kspace)
    t, step, costs = 1, 1 / psi.max(), []
    for _ in range(iterations):
        gradient = centred_ifft(psi * (centred_fft(ahead) - RESPONSE * kspace))
        before, edges = edges, proximal_map(ahead - step * gradient, norm, step * WEIGHT)
        last_t, t = t, (1 + np.sqrt(1 + 4 * t**2)) / 2
        ahead = edges + (last_t - 1) / t * (edges - before)
        misfit = np.sum(psi * np.abs(centred_fft(edges) - RESPONSE * kspace) ** 2) / 2
        costs.append(misfit + WEIGHT * np.linalg.norm(edges, MATRIX_NORMS[norm], (0, 1)).sum())
    spectrum = (RESPONSE.conj() * centred_fft(edges)).sum(axis=0) + 1e-3 * kspace
    return centred_ifft(spectrum / ((np.abs(RESPONSE) ** 2).sum(axis=0) + 1e-3 * masks)), costs


def write_contrasts(count, rng):
    masks = rng.random((count, *SHAPE)) < 0.6
    masks[:, 3, :] = masks[:, :, 4] = True
    kspace = random_complex(rng, count, *SHAPE) * masks
    for number in range(count):
        write_plain(f"{number}.h5", kspace=kspace[number], mask=masks[number])
    return kspace, masks


def joint(count, options):
    others = " ".join(f"{number}.h5" for number in range(1, count))
    common = f"-c joint-edges --set lambda={WEIGHT} --set scale=1 --set tolerance=0 --set data_weight=1e-3"
    return recon(f"{others} {common} {options}", "0.h5")


@pytest.mark.parametrize("norm", MATRIX_NORMS)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("contrasts", [1, 3])
def test_iterates_costs_and_images_are_those_of_the_paper(norm, weighted, contrasts, rng):
    images, costs = papers_algorithm(*write_contrasts(contrasts, rng), norm, weighted, 40)
    output = joint(contrasts, f"--set norm={norm} --set weighted={weighted} --set iterations=40")
    assert output.column("cost") == pytest.approx(costs, rel=1e-4)
    assert relative_error(output.image.reshape(*SHAPE, -1), np.abs(images).transpose(1, 2, 0)) < 1e-3


@pytest.mark.parametrize("norm", MATRIX_NORMS)
def test_without_momentum_the_cost_never_rises(norm, rng):
    write_contrasts(2, rng)
    costs = joint(2, f"--set norm={norm} --set momentum=false").column("cost")
    assert np.diff(costs).max() < 1e-6 * costs[0] < costs[0] - costs[-1]


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("weighted", [False, True])
def test_with_maps_the_true_edges_fit_the_data_when_the_pilot_is_true(axis, weighted, rng):
    image, maps, mask = random_complex(rng, *SHAPE), random_complex(rng, 3, *SHAPE), rng.random(SHAPE) < 0.6
    kspace = (centred_fft(maps * image) * mask).astype(np.complex64)
    operator, data = edge_fidelity(Slice(kspace, mask, maps), image, axis, weighted)
    assert relative_error(operator.forward(difference(image, axis)), data) < 1e-5
    matrix = answers.dense(operator.forward, SHAPE, np.complex64)
    assert relative_error(operator.normal(image).ravel(), matrix.conj().T @ matrix @ image.ravel()) < 1e-5
    assert np.linalg.norm(matrix, 2) ** 2 <= operator.upper_spectrum.max()


@pytest.mark.parametrize("coils", [1, 3])
def test_assembly_solves_its_least_squares_problem(coils, rng):
    maps, mask = 0.4 * random_complex(rng, 3, *SHAPE) if coils > 1 else None, rng.random(SHAPE) < 0.6
    mask[3, 4] = True
    jacobian, kspace = random_complex(rng, 2, *SHAPE), random_complex(rng, coils, *SHAPE) * mask
    differences = answers.dense(lambda x: np.stack([np.roll(x, -1, axis) - x for axis in (0, 1)]), SHAPE)
    matrix = np.vstack([differences, 0.5 * answers.dense_sampling(mask, maps)])
    expected = np.linalg.lstsq(matrix, np.r_[jacobian.ravel(), 0.5 * kspace.ravel()])[0]
    assert relative_error(assemble(jacobian, Cartesian(mask, maps), kspace, 0.25).ravel(), expected) < 1e-3
